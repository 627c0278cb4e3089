package luavm_test

import (
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

const weakTables = `local function count(t) local n = 0 for _ in pairs(t) do n = n + 1 end return n end
	local function weak(mode) return setmetatable({}, {__mode = mode}) end
	local kept = {}
	local function fill(t) t[kept], t[{}], t.a, t.b, t[1], t.text, t[function() end] = {}, kept, kept, {}, {}, "x" .. #kept, 1 return t end
	-- A collection is skipped if earlier ones have had their share of the time.
	local function collect() local probe = weak "v" probe[1] = {} repeat collectgarbage() until not probe[1] end
`

func TestACollectionClearsWeakTables(t *testing.T) {
	cases := map[string]string{
		weakTables + `local k, v, kv = fill(weak "k"), fill(weak "v"), fill(weak "kv") K = k collect()
			return count(k), count(v), count(kv), kv.a == kept, kv.text`: "5 4 2 true x0",
		weakTables + `local t, mt = {}, {} setmetatable(t, mt) mt.__mode = "v" fill(t) collect() return count(t)`: "4",
		weakTables + `local t, set = weak "v", {} t[1] = {} set[t[1]] = 1 set[t[1]] = nil collect() return t[1]`:  "nil",
		weakTables + `local t = fill(weak "k") setmetatable(t, nil) collect() return count(t)`:                    "7",
		weakTables + `local t, n = fill(weak "k"), 0 for _ in pairs(t) do n = n + 1 collect() end return n`:       "5",
	}
	expectAll(t, newVM(t, luavm.Options{}), cases)
	expectAll(t, withForeign(t), cases)
}

func TestWeakTablesClearByThemselves(t *testing.T) {
	expectAll(t, newVM(t, luavm.Options{}), map[string]string{
		weakTables + `local t = fill(weak "v") while t.b do local garbage = ("x"):rep(1e4) end return t.a == kept`: "true",
		weakTables + `local t = weak "k" for i = 1, 3e3 do t[{}] = ("x"):rep(1e5) end return count(t) < 2e3`:       "true",
	})
}
