package engine

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// AttachBuiltins is called once the standard library is in the globals.
func (m *Machine) AttachBuiltins() {
	for id, b := range builtins {
		if b.name == "" {
			continue
		}
		v := m.globals.value()
		for part := range strings.SplitSeq(b.name, ".") {
			v = v.table().get(newString(part))
		}
		v.function().builtin = builtin(id)
	}
	functionOf(m.NextIndex).builtin = builtinNextIndex
}

// globalsProxy returns a plain table through which LState.GetGlobal and SetGlobal reach the globals.
func (m *Machine) globalsProxy() *lua.LTable {
	forward := m.L.CreateTable(0, 2)
	forward.RawSetString("__index", m.L.NewFunction(func(L *lua.LState) int {
		L.Push(Index(L, m.globals.public(), L.Get(2)))
		return 1
	}))
	forward.RawSetString("__newindex", m.L.NewFunction(func(L *lua.LState) int {
		Assign(L, m.globals.public(), L.Get(2), L.Get(3))
		return 0
	}))
	return &lua.LTable{Metatable: forward}
}
