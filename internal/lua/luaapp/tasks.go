package luaapp

import (
	"context"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

var aTimer, aTask = Handler{what: "a timer", background: true}, Handler{what: "a task", background: true}

// tasks binds timers, tasks and the other functions about when code runs.
type tasks struct{ *state }

func (t tasks) after(L *lua.LState) int {
	t.Effect(L, "luat.after")
	delay, fn := luavm.SecondsAt(L, "luat.after", 1), callback(L, "luat.after", 2)
	return luavm.Push(L, t.handle("cancel", t.actor.After(delay, func() { _, _ = t.call(aTimer, fn) }).Cancel))
}

func (t tasks) every(L *lua.LState) int {
	t.Effect(L, "luat.every")
	period, fn := luavm.SecondsAt(L, "luat.every", 1), callback(L, "luat.every", 2)
	if period == 0 {
		luavm.ArgError(L, "luat.every", 1, "a number of seconds above 0")
	}
	return luavm.Push(L, t.handle("cancel", t.actor.Every(period, func() { _, _ = t.call(aTimer, fn) }).Cancel))
}

func (t tasks) spawn(L *lua.LState) int {
	t.Effect(L, "luat.spawn")
	fn, args := callback(L, "luat.spawn", 1), luavm.Rest(L, 2)
	return luavm.Push(L, t.handle("cancel", t.actor.Spawn(func() { _, _ = t.call(aTask, fn, args...) }).Cancel))
}

func (t tasks) sleep(L *lua.LState) int {
	t.Effect(L, "luat.sleep")
	delay := luavm.SecondsAt(L, "luat.sleep", 1)
	t.beforeWait(L)
	_ = t.park(L, func() error { return t.actor.Sleep(delay) })
	return 0
}

func (t tasks) now(L *lua.LState) int {
	return luavm.Push(L, lua.LNumber(t.seconds()))
}

func (t tasks) deferCall(L *lua.LState) int {
	t.Effect(L, "luat.defer")
	t.deferred = append(t.deferred, callback(L, "luat.defer", 1))
	return 0
}

func (t tasks) checkpoint(L *lua.LState) int {
	t.Effect(L, "luat.checkpoint")
	// In init and teardown there is nothing to do: a checkpoint follows either.
	if !t.app.serving.Load() {
		return 0
	}
	var err error
	t.Wait(L, func(ctx context.Context) { err = t.app.deps.Checkpoint(ctx) })
	hostlib.Check(L, "luat.checkpoint", err)
	return 0
}
