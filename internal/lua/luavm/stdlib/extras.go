package stdlib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// IsExtra reports whether the library has a module of that name which Lua 5.1 lacks.
// require finds it last, so that an app's own file wins.
func IsExtra(module string) bool { return module == "bit" || module == "utf8" }

// openExtras makes utf8 a global at once, as in Lua 5.3, and bit once it is required.
func openExtras(m *engine.Machine, packages *packageLib) {
	globals, utf8 := m.L.Env, newUTF8(m)
	engine.Set(globals, lua.LString("utf8"), utf8)
	load := func(L *lua.LState) int {
		name := L.Get(1)
		if name == lua.LString("utf8") {
			return push(L, utf8)
		}
		bit := newBit(m)
		if engine.Get(globals, lua.LString("bit")) == lua.LNil {
			m.Set(globals, lua.LString("bit"), bit)
		}
		return push(L, bit)
	}
	searchers := packages.packageTable(m.L, "loaders")
	m.SetInt(searchers, engine.Len(searchers)+1, m.L.NewFunction(func(L *lua.LState) int {
		if !IsExtra(checkString(L, 1)) {
			return 0
		}
		return push(L, L.NewFunction(load))
	}))
}
