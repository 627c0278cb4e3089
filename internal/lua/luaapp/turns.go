package luaapp

import (
	"context"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

// Spawn implements hostlib.Turns.
func (s *state) Spawn(task func()) { s.actor.Spawn(task) }

// Post implements hostlib.Turns.
func (s *state) Post(handler func()) { s.actor.After(0, handler) }

// Stay implements hostlib.Turns.
func (s *state) Stay(done <-chan struct{}) {
	s.actor.Spawn(func() { _ = s.actor.Wait(func(ctx context.Context) { hostlib.Await(ctx, done) }) })
}

// Try implements hostlib.Turns.
func (s *state) Try(what string, excused func(error) bool, fn lua.LValue, args ...lua.LValue) error {
	_, err := s.vm.Call(fn, args...)
	if err != nil && !excused(err) {
		s.report(what, err)
	}
	s.ended(Handler{what: what}, fn, err)
	s.turnEnded(err)
	return err
}
