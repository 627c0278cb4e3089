package stdlib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

func openCoroutine(m *engine.Machine) {
	module(m, "coroutine", functions{
		{"create", func(L *lua.LState) int { return push(L, newCoroutine(L)) }},
		{"status", func(L *lua.LState) int { return push(L, lua.LString(engine.Status(L, checkCoroutine(L)))) }},
		{"resume", resume}, {"running", running}, {"wrap", wrap}, {"yield", yield},
	})
}

func newCoroutine(L *lua.LState) *lua.LState {
	fn, ok := L.Get(1).(*lua.LFunction)
	if !ok || fn.IsG {
		argError(L, 1, "Lua function expected")
	}
	return engine.Of(L).NewCoroutine(fn)
}

func checkCoroutine(L *lua.LState) *lua.LState {
	co, ok := L.Get(1).(*lua.LState)
	if !ok {
		argError(L, 1, "coroutine expected")
	}
	return co
}

func resume(L *lua.LState) int {
	checkCoroutine(L)
	return engine.Forward(L)
}

func wrap(L *lua.LState) int { return push(L, engine.Of(L).Wrap(newCoroutine(L))) }

func running(L *lua.LState) int {
	if engine.IsCoroutine(L) {
		return push(L, L)
	}
	return push(L, lua.LNil)
}

// yield runs only where a yield is illegal; the engine does the legal ones.
func yield(L *lua.LState) int {
	if !engine.IsCoroutine(L) {
		engine.Raisef(L, "attempt to yield from outside a coroutine")
	}
	engine.Raisef(L, "attempt to yield across metamethod/C-call boundary")
	return 0
}
