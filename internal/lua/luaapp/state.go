package luaapp

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// state is one Lua state of an app, the main actor's or a child's, and the rules of its turns.
// The bindings of the luat module are built on it, and it knows them only as its decoder's Maker.
type state struct {
	*values
	app   *App
	vm    *luavm.VM
	actor *actor.Actor // nil while the entry file's top level runs
	// module is that of a child actor.
	module string
	env    *envView // the main actor's, from its init on
	fleet  *fleet
	luat   func() *lua.LTable // makes the module once

	encoder   luaval.Encoder
	decoder   luaval.Decoder
	deferred  []*lua.LFunction
	writes    uint64  // to shared data and series
	succeeded Handler // the last of which the node was told so

	// role is that of the turn with the run token. The watchdog reads it too.
	role atomic.Int32
}

// The roles of a turn.
const (
	ordinary    = iota
	translating // updateMessage
	inRepl      // a line of the repl, which is not the release's fault
)

// as runs Lua code in a role.
func (s *state) as(role int32, run func()) {
	s.role.Store(role)
	defer s.role.Store(ordinary)
	run()
}

func newState(app *App) (*state, error) {
	s, machine := &state{app: app}, app.deps.Library.Machine()
	vm, err := luavm.Open(luavm.Options{
		Stdout: app.deps.Stdout, Stderr: app.deps.Stderr,
		Module: func(name string) (*luavm.Chunk, error) { return app.program.Module(name) },
		Now:    app.uptime, Date: app.date, OS: machine, Exit: s.exit, Effect: s.Effect,
	})
	if err != nil {
		return nil, err
	}
	s.vm, s.values, s.fleet = vm, newValues(vm.L()), &fleet{state: s}
	machine.Attach(s)
	bind(s)
	return s, nil
}

func (s *state) exit(L *lua.LState, code int) {
	s.Effect(L, "os.exit")
	if update := s.app.update.Load(); s == s.app.main && update != nil && update.asking {
		L.RaiseError("os.exit in ready would keep every update out")
	}
	s.app.exiting.Store(s.app.deps.Exit(code, s.role.Load() == inRepl))
	luavm.Abort(L, ErrExit)
}

// changes is what the output gate compares across a handler.
func (s *state) changes() uint64 {
	if s.IsMain() {
		return s.writes + s.app.Changes()
	}
	return s.writes
}

func (s *state) seconds() float64 { return float64(s.app.date().UnixMicro()) / 1e6 }

// VM implements hostlib.Actor.
func (s *state) VM() *luavm.VM { return s.vm }

// IsMain implements hostlib.Actor.
func (s *state) IsMain() bool { return s.app.main == s }

// Effect implements hostlib.Actor.
func (s *state) Effect(L *lua.LState, fn string) {
	if s.actor == nil {
		L.RaiseError("%s has an effect, and a file's top level may only build the app table; move this into init", fn)
	}
}

// Wait implements hostlib.Actor.
func (s *state) Wait(L *lua.LState, work func(context.Context)) {
	if s.actor == nil {
		L.RaiseError("this call waits, and a file's top level may only build the app table; move this into init")
	}
	s.beforeWait(L)
	_ = s.park(L, func() error { return s.actor.Wait(work) })
}

// Call implements hostlib.Actor. It is for a function that makes up a whole turn.
func (s *state) Call(what string, fn lua.LValue, args ...lua.LValue) ([]lua.LValue, error) {
	return s.call(Handler{what: what}, fn, args...)
}

func (s *state) call(h Handler, fn lua.LValue, args ...lua.LValue) ([]lua.LValue, error) {
	s.refreshEnv()
	results, err := s.vm.Call(fn, args...)
	if err != nil {
		s.report(h.what, err)
	}
	s.ended(h, fn, err)
	s.turnEnded(err)
	return results, err
}

// park runs something that may give up the run token. If the turn has ended by then, it does not return.
func (s *state) park(L *lua.LState, wait func() error) (err error) {
	role := s.role.Swap(ordinary)
	s.vm.Park(func() { err = wait() })
	s.role.Store(role)
	if errors.Is(err, actor.ErrEnded) {
		luavm.Abort(L, err)
	}
	return err
}

func (s *state) beforeWait(L *lua.LState) {
	if s.role.Load() == translating {
		L.RaiseError("updateMessage cannot wait, since later messages would overtake this one; wait in the handler")
	}
	s.turnEnded(nil)
}

// turnEnded asks the ready hook, except after an aborted call, whose goroutine may have lost the run token.
func (s *state) turnEnded(err error) {
	if s.IsMain() && errors.Unwrap(err) == nil {
		s.app.askReady()
	}
}

func (s *state) report(what string, err error) {
	if !errors.Is(err, actor.ErrEnded) && !errors.Is(err, ErrExit) && !errors.Is(err, hostlib.ErrBadRequest) {
		s.app.deps.Failed(what, err)
	}
	if errors.Is(err, actor.ErrTurnLimit) && s.app.update.Load() == nil {
		s.app.broke(err)
	}
}

// protect runs Go code that may meet metamethods.
func (s *state) protect(work func(*lua.LState) error) (err error) {
	if _, raised := s.vm.Call(s.function(func(L *lua.LState) int { err = work(L); return 0 })); raised != nil {
		return raised
	}
	return err
}

func (s *state) runDeferred() {
	for len(s.deferred) > 0 {
		last := len(s.deferred) - 1
		fn := s.deferred[last]
		s.deferred = s.deferred[:last]
		if _, err := s.vm.Call(fn); err != nil {
			s.report("a deferred function", err)
			if errors.Unwrap(err) != nil {
				return
			}
		}
	}
}

// encodeArguments makes a message of the arguments from n on.
func (s *state) encodeArguments(L *lua.LState, fn string, n int) actor.Values {
	var room [4]lua.LValue
	args := room[:0]
	for i := n; i <= L.GetTop(); i++ {
		args = append(args, L.Get(i))
	}
	values, fault := s.encoder.Encode(args...)
	if fault != nil {
		L.RaiseError("%s: %s", fn, describeFault(fault, "argument"))
	}
	return values
}

func callback(L *lua.LState, fn string, n int) *lua.LFunction {
	return luavm.Argument[*lua.LFunction](L, fn, n, "a function")
}

func describeFault(fault *luaval.Unsendable, noun string) string {
	return fault.Describe(fmt.Sprintf("%s %d", noun, fault.Position))
}
