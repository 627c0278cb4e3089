package spec

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestCallChangesNoValueInSilence(t *testing.T) {
	t.Parallel()
	m := rig.New(t).Machine("laptop")
	m.Write("app.lua", `return {name = "values", version = "1.0.0", init = function()
		require("luat").export("values", {echo = function(_, v) return v end,
			keys = function() return {[7] = "a", ["7"] = "b"} end, bytes = function() return {"\255"} end})
	end}`)
	m.Run("app.lua")
	m.AwaitVersion("1.0.0", "laptop")
	same(t, "a long id", m.Call("laptop", "values.echo", "1234567890123456789"), `"1234567890123456789"`)
	same(t, "ids in a table", m.Call("laptop", "values.echo", `{"b": [-9007199254740993, 9007199254740992, 0.5], "a": "<"}`),
		`{"a":"<","b":["-9007199254740993",9007199254740992,0.5]}`)
	m.Fail(1, "not UTF-8", "call", "values.bytes")
	m.Fail(1, `both "7"`, "call", "values.keys")
}
