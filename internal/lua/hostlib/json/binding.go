package json

import (
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

const maxIndent = 16

type binding struct{ *hostlib.Binding }

// Open returns luat.json.
func Open(base *hostlib.Binding) lua.LValue {
	b := binding{base}
	module := hostlib.Functions{"encode": b.encode, "decode": b.decode, "array": b.array}.Table(b.L)
	hostlib.SetField(module, "null", b.Null())
	return module
}

func (binding) encode(L *lua.LState) int {
	const fn = "luat.json.encode"
	if L.GetTop() == 0 {
		luavm.ArgError(L, fn, 1, "a value")
	}
	indent := ""
	if L.Get(2) != lua.LNil {
		indent = readIndent(luavm.OptionsAt(L, fn, 2, "a table such as {indent = 2}", "indent"))
	}
	text, err := (&encoder{indent: indent, limit: MaxSize, poll: engine.Of(L).Poll}).encode("value", L.Get(1))
	hostlib.Check(L, fn, err)
	return luavm.Push(L, lua.LString(text))
}

func readIndent(o luavm.OptionTable) string {
	switch v := o.Get("indent").(type) {
	case *lua.LNilType, lua.LBool:
		if v == lua.LTrue {
			return "  "
		}
		return ""
	case lua.LNumber:
		if v == 0 || luavm.IsIndex(v, maxIndent) {
			return strings.Repeat(" ", int(v))
		}
	case lua.LString:
		if len(v) <= maxIndent && strings.Trim(string(v), " \t") == "" {
			return string(v)
		}
	}
	o.Refuse("indent", "true, a number of spaces up to 16, or a string of spaces and tabs")
	return ""
}

func (b binding) decode(L *lua.LState) int {
	const fn = "luat.json.decode"
	d := decoder{null: b.Null(), mark: &b.Arrays, poll: engine.Of(L).Poll}
	v, err := d.decode(hostlib.Text(L, fn, 1, "a string of JSON"))
	hostlib.Check(L, fn, err)
	return luavm.Push(L, v)
}

func (b binding) array(L *lua.LState) int {
	const fn = "luat.json.array"
	if L.Get(1) == lua.LNil {
		return luavm.Push(L, b.Arrays.On(luavm.NewTable(0, 0)))
	}
	t := luavm.Argument[*lua.LTable](L, fn, 1, "a list, or nothing")
	if t.Metatable != lua.LNil && !luaval.IsArray(t) {
		luavm.ArgError(L, fn, 1, "a list without a metatable")
	}
	luavm.SetMetatable(L, t, b.Arrays.Metatable())
	return luavm.Push(L, t)
}
