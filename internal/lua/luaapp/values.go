package luaapp

import (
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// values makes the Lua values of one state.
type values struct {
	root    *lua.LState
	null    lua.LValue
	arrays  luaval.ArrayMark
	classes map[string]*lua.LTable
}

func newValues(root *lua.LState) *values {
	v := &values{root: root, classes: map[string]*lua.LTable{}}
	v.null = v.userdata(luaval.Null{}, v.record(fields{"__tostring": v.constant("null")}))
	return v
}

// Null implements hostlib.Actor and luaval.Maker.
func (v *values) Null() lua.LValue { return v.null }

type fields map[string]lua.LValue

// Table implements luaval.Maker.
func (*values) Table(items, fields int) *lua.LTable { return luavm.NewTable(items, fields) }

func (v *values) record(content fields) *lua.LTable { return luavm.Record(v.root, content) }

func (v *values) list(items []lua.LValue) *lua.LTable {
	t := v.Table(len(items), 0)
	for i, item := range items {
		luavm.Set(t, lua.LNumber(i+1), item)
	}
	return t
}

func (v *values) function(fn lua.LGFunction) *lua.LFunction { return v.root.NewFunction(fn) }

func (v *values) constant(text string) *lua.LFunction {
	return v.function(func(L *lua.LState) int { return luavm.Push(L, lua.LString(text)) })
}

func (v *values) userdata(value any, meta *lua.LTable) *lua.LUserData {
	u := v.root.NewUserData()
	u.Value, u.Metatable = value, meta
	return u
}

// class returns the metatable of one kind of userdata, which it builds on first use.
func (v *values) class(name string, build func() fields) *lua.LTable {
	meta := v.classes[name]
	if meta == nil {
		content := build()
		content["__name"] = lua.LString(name)
		if content["__tostring"] == nil {
			content["__tostring"] = v.constant(name)
		}
		meta = v.record(content)
		v.classes[name] = meta
	}
	return meta
}

func (v *values) functions(all hostlib.Functions) *lua.LTable { return all.Table(v.root) }

// handle returns userdata whose one method, under that name, calls end.
func (v *values) handle(method string, end func()) lua.LValue {
	type ending func()
	return v.userdata(ending(end), v.class("handle with "+method, func() fields {
		return fields{"__index": v.functions(hostlib.Functions{method: func(L *lua.LState) int {
			hostlib.Receiver[ending](L, "handle", method)()
			return 0
		}})}
	}))
}
