package stdlib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

func openCoroutine(m *engine.Machine) {
	tb := module(m, "coroutine", functions{
		{"create", func(L *lua.LState) int { return push(L, newCoroutine(L)) }},
		{"status", func(L *lua.LState) int { return push(L, lua.LString(engine.Status(L, checkCoroutine(L)))) }},
		{"resume", resume}, {"running", running}, {"wrap", wrap}, {"yield", refuseYield},
	})
	m.Yield = tb.RawGetString("yield").(*lua.LFunction)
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
	co := checkCoroutine(L)
	L.Replace(1, lua.LTrue)
	n, fault := engine.Continue(L, co, L.GetTop()-1)
	if fault != nil {
		return push(L, lua.LFalse, fault.Value)
	}
	return n + 1
}

func wrap(L *lua.LState) int {
	co := newCoroutine(L)
	return push(L, L.NewFunction(func(L *lua.LState) int {
		n, fault := engine.Continue(L, co, L.GetTop())
		if fault != nil {
			if text, ok := engine.Text(fault.Value); ok {
				fault.Value = lua.LString(position(L, 1) + text)
			}
			engine.Rethrow(fault)
		}
		return n
	}))
}

func running(L *lua.LState) int {
	if engine.IsCoroutine(L) {
		return push(L, L)
	}
	return push(L, lua.LNil)
}

// refuseYield runs only where a yield is illegal; the engine does the legal ones.
func refuseYield(L *lua.LState) int {
	if !engine.IsCoroutine(L) {
		engine.Raisef(L, "attempt to yield from outside a coroutine")
	}
	engine.Raisef(L, "attempt to yield across metamethod/C-call boundary")
	return 0
}
