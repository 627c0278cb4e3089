package luaspec

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

type fields map[string]lua.LValue

// bound makes methods of a T, which see their own arguments from 1 on.
func bound[T any](kind string, all hostlib.Functions) hostlib.Functions {
	for name, fn := range all {
		all[name] = func(L *lua.LState) int {
			hostlib.Receiver[T](L, kind, name)
			L.Remove(1)
			return fn(L)
		}
	}
	return all
}

// maker receives values from another Lua state. What is not plain data arrives as text.
type maker struct {
	L    *lua.LState
	null lua.LValue
}

func (maker) Table(items, fields int) *lua.LTable { return luavm.NewTable(items, fields) }
func (m maker) Null() lua.LValue                  { return m.null }
func (maker) Ref(actor.Ref) lua.LValue            { return lua.LString("reference") }
func (maker) Export(string, string) actor.Ref     { return actor.Ref{} }
func (maker) Version(v crdt.Version) lua.LValue   { return lua.LString(v.String()) }
func (maker) Shared(s luaval.Shared) lua.LValue   { return lua.LString(s.Kind + " " + s.Name) }

func (m maker) unpack(values actor.Values) []lua.LValue {
	list, err := (&luaval.Decoder{Maker: m}).Decode(nil, values)
	if err != nil {
		m.L.RaiseError("%v", err)
	}
	return list
}

func pack(L *lua.LState, fn string, values ...lua.LValue) actor.Values {
	packed, fault := new(luaval.Encoder).Encode(values...)
	if fault != nil {
		L.RaiseError("%s: %s", fn, fault.Describe("a value"))
	}
	return packed
}
