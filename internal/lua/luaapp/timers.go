package luaapp

import (
	"context"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

func (s *state) after(L *lua.LState) int {
	s.Effect(L, "luat.after")
	delay, fn := seconds(L, "luat.after", 1), callback(L, "luat.after", 2)
	return luavm.Push(L, s.handle("cancel", s.actor.After(delay, func() { _, _ = s.Call("a timer", fn) }).Cancel))
}

func (s *state) every(L *lua.LState) int {
	s.Effect(L, "luat.every")
	period, fn := seconds(L, "luat.every", 1), callback(L, "luat.every", 2)
	if period == 0 {
		luavm.ArgError(L, "luat.every", 1, "a number of seconds above 0")
	}
	return luavm.Push(L, s.handle("cancel", s.actor.Every(period, func() { _, _ = s.Call("a timer", fn) }).Cancel))
}

func (s *state) spawn(L *lua.LState) int {
	s.Effect(L, "luat.spawn")
	fn, args := callback(L, "luat.spawn", 1), luavm.Rest(L, 2)
	return luavm.Push(L, s.handle("cancel", s.actor.Spawn(func() { _, _ = s.Call("a task", fn, args...) }).Cancel))
}

func (s *state) sleep(L *lua.LState) int {
	s.Effect(L, "luat.sleep")
	delay := seconds(L, "luat.sleep", 1)
	s.beforeWait(L)
	_ = s.park(L, func() error { return s.actor.Sleep(delay) })
	return 0
}

func (s *state) now(L *lua.LState) int {
	return luavm.Push(L, lua.LNumber(s.app.world.Clock.Now().UnixMicro())/1e6)
}

func (s *state) deferCall(L *lua.LState) int {
	s.Effect(L, "luat.defer")
	s.deferred = append(s.deferred, callback(L, "luat.defer", 1))
	return 0
}

func (s *state) checkpoint(L *lua.LState) int {
	// In init and teardown there is nothing to do: a checkpoint follows either.
	if !s.Effect(L, "luat.checkpoint") || !s.app.serving.Load() {
		return 0
	}
	var err error
	s.Wait(L, func(ctx context.Context) { err = s.app.world.Checkpoint(ctx) })
	if err != nil {
		L.RaiseError("luat.checkpoint: %v", err)
	}
	return 0
}
