package luaapp

import (
	"context"

	"github.com/luat-go/luat-go/actor"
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

// Promise implements hostlib.Turns. A script does not end before it is settled.
func (s *state) Promise() (lua.LValue, func(*actor.Error)) {
	inner, settle := s.actor.Promise()
	if s.app.standalone {
		s.actor.Spawn(func() { _, _ = s.actor.Await(inner) })
	}
	return (&futures{state: s}).value(&future{Future: inner, own: new([]lua.LValue)}), func(failure *actor.Error) { settle(actor.Values{}, failure) }
}

// Save implements hostlib.Turns.
func (s *state) Save(ctx context.Context) error {
	if s.app.standalone {
		return nil
	}
	return s.app.deps.Checkpoint(ctx)
}

// Owner implements hostlib.Turns.
func (s *state) Owner() string {
	if s.app.standalone {
		return ""
	}
	return s.app.deps.Env.ID + " " + s.app.Name
}
