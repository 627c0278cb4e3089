package hostlib

import (
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxJSONDepth = 1000
	maxJSON      = 256 << 20
	maxIndent    = 16
)

func (b *binding) jsonEncode(L *lua.LState) int {
	const fn = "luat.json.encode"
	if L.GetTop() == 0 {
		luavm.ArgError(L, fn, 1, "a value")
	}
	e := encoder{limit: maxJSON}
	if L.Get(2) != lua.LNil {
		e.indent = readIndent(readOptions(L, fn, luavm.Argument[*lua.LTable](L, fn, 2, "a table such as {indent = 2}"), 0, "indent"))
	}
	if err := e.value(L.Get(1)); err != nil {
		check(L, fn, err.in("value"))
	}
	return luavm.Push(L, lua.LString(e.out))
}

func readIndent(o options) string {
	switch v := o.get("indent").(type) {
	case *lua.LNilType, lua.LBool:
		if v == lua.LTrue {
			return "  "
		}
		return ""
	case lua.LNumber:
		if v == 0 || isIndex(v, maxIndent) {
			return strings.Repeat(" ", int(v))
		}
	case lua.LString:
		if len(v) <= maxIndent && strings.Trim(string(v), " \t") == "" {
			return string(v)
		}
	}
	o.refuse("indent", "true, a number of spaces up to 16, or a string of spaces and tabs")
	return ""
}

// toJSON encodes v on one line of at most limit bytes. An error calls it name.
func (b *binding) toJSON(name string, v lua.LValue, limit int) (string, error) {
	e := encoder{limit: limit}
	if err := e.value(v); err != nil {
		return "", err.in(name)
	}
	return string(e.out), nil
}

func (b *binding) jsonDecode(L *lua.LState) int {
	const fn = "luat.json.decode"
	d := decoder{binding: b, text: string(luavm.Argument[lua.LString](L, fn, 1, "a string of JSON"))}
	v, err := d.document()
	check(L, fn, err)
	return luavm.Push(L, v)
}

func (b *binding) jsonArray(L *lua.LState) int {
	const fn = "luat.json.array"
	if L.Get(1) == lua.LNil {
		return luavm.Push(L, b.arrayMark.On(L.CreateTable(0, 0)))
	}
	t := luavm.Argument[*lua.LTable](L, fn, 1, "a list, or nothing")
	if t.Metatable != lua.LNil && !luaval.IsArray(t) {
		luavm.ArgError(L, fn, 1, "a list without a metatable")
	}
	return luavm.Push(L, b.arrayMark.On(t))
}
