package luaapp

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"weak"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// state is one Lua state of an app: the main actor's, or a child's.
type state struct {
	app   *App
	vm    *luavm.VM
	actor *actor.Actor // nil while the entry file's top level runs
	// module is that of a child actor.
	module string

	encoder luaval.Encoder
	decoder luaval.Decoder
	mark    luaval.ArrayMark

	// role is that of the turn with the baton. The watchdog reads it too.
	role atomic.Int32

	null        lua.LValue
	classes     map[string]*lua.LTable
	futureClass *lua.LTable
	refs        map[refKey]weak.Pointer[lua.LUserData]
	refsPruned  int
	callers     map[string]*lua.LFunction
	deferred    []*lua.LFunction
}

// The roles of a turn.
const (
	ordinary    = iota
	translating // updateMessage
	typed       // a line of the repl, which is not the release's fault
)

// as runs Lua code in a role.
func (s *state) as(role int32, run func()) {
	s.role.Store(role)
	defer s.role.Store(ordinary)
	run()
}

func newState(app *App) *state {
	s := &state{
		app: app, classes: map[string]*lua.LTable{},
		refs: map[refKey]weak.Pointer[lua.LUserData]{}, callers: map[string]*lua.LFunction{},
	}
	s.decoder.Maker = s
	s.vm = luavm.New(luavm.Options{
		Stdout: app.world.Stdout, Module: app.program.Module, Now: app.world.Clock.Now,
		Exit:   s.exit,
		Effect: func(L *lua.LState, what string) { s.Effect(L, what) },
	})
	s.null = s.userdata(luaval.Null{}, s.record(fields{"__tostring": s.constant("null")}))
	s.preload()
	if app.world.Rehearsal {
		s.pretend()
	}
	return s
}

func (s *state) exit(L *lua.LState, code int) {
	s.Effect(L, "os.exit")
	if update := s.app.update.Load(); s == s.app.main && update != nil && update.asking {
		L.RaiseError("os.exit in ready would keep every update out")
	}
	s.app.exiting.Store(s.app.world.Exit(code, s.role.Load() == typed))
	luavm.Abort(L, ErrExit)
}

// VM implements hostlib.Actor.
func (s *state) VM() *luavm.VM { return s.vm }

// IsMain implements hostlib.Actor.
func (s *state) IsMain() bool { return s.app.main == nil || s.app.main == s }

// Null implements hostlib.Actor and luaval.Maker.
func (s *state) Null() lua.LValue { return s.null }

// Effect implements hostlib.Actor.
func (s *state) Effect(L *lua.LState, fn string) bool {
	if s.actor == nil {
		L.RaiseError("%s has an effect, and a file's top level may only build the app table; move this into init", fn)
	}
	return !s.app.world.Rehearsal
}

// Wait implements hostlib.Actor.
func (s *state) Wait(L *lua.LState, work func(context.Context)) {
	if s.actor == nil {
		L.RaiseError("this call waits, and a file's top level may only build the app table; move this into init")
	}
	s.beforeWait(L)
	_ = s.park(L, func() error { return s.actor.Wait(work) })
}

// Spawn implements hostlib.Actor.
func (s *state) Spawn(fn func()) { s.actor.Spawn(fn) }

// Call implements hostlib.Actor. It is for a function that makes up a whole turn.
func (s *state) Call(what string, fn lua.LValue, args ...lua.LValue) ([]lua.LValue, error) {
	results, err := s.vm.Call(fn, args...)
	if err != nil {
		s.report(what, err)
	}
	s.turnEndedWith(err)
	return results, err
}

// park runs something that may give up the baton. If the turn has ended by then, it does not return.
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
	s.turnEnded()
}

func (s *state) turnEnded() {
	if s == s.app.main {
		s.app.askReady()
	}
}

// turnEndedWith leaves Lua alone after an aborted call, whose goroutine may have lost the baton.
func (s *state) turnEndedWith(err error) {
	if errors.Unwrap(err) == nil {
		s.turnEnded()
	}
}

func (s *state) report(what string, err error) {
	if !errors.Is(err, actor.ErrEnded) && !errors.Is(err, ErrExit) {
		s.app.world.Failed(what, err)
	}
	if update := s.app.update.Load(); errors.Is(err, actor.ErrTurnLimit) && update == nil {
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
			if s.report("a deferred function", err); errors.Unwrap(err) != nil {
				return
			}
		}
	}
}

type fields map[string]lua.LValue

// Table implements luaval.Maker.
func (s *state) Table(items, fields int) *lua.LTable { return s.vm.L().CreateTable(items, fields) }

func (s *state) record(content fields) *lua.LTable { return luavm.Record(s.vm.L(), content) }

func (s *state) list(items []lua.LValue) *lua.LTable {
	t := s.Table(len(items), 0)
	for i, item := range items {
		luavm.Set(t, lua.LNumber(i+1), item)
	}
	return t
}

func (s *state) function(fn lua.LGFunction) *lua.LFunction { return s.vm.L().NewFunction(fn) }

func (s *state) constant(text string) *lua.LFunction {
	return s.function(func(L *lua.LState) int { return luavm.Push(L, lua.LString(text)) })
}

func (s *state) userdata(value any, meta *lua.LTable) *lua.LUserData {
	u := s.vm.L().NewUserData()
	u.Value, u.Metatable = value, meta
	return u
}

// class returns the metatable of one kind of userdata, which it builds on first use.
func (s *state) class(name string, build func() fields) *lua.LTable {
	meta := s.classes[name]
	if meta == nil {
		content := build()
		if content["__name"] = lua.LString(name); content["__tostring"] == nil {
			content["__tostring"] = s.constant(name)
		}
		meta = s.record(content)
		s.classes[name] = meta
	}
	return meta
}

type methods map[string]lua.LGFunction

func (s *state) functions(content methods) *lua.LTable {
	values := make(fields, len(content))
	for name, fn := range content {
		values[name] = s.function(fn)
	}
	return s.record(values)
}

// handle returns userdata whose one method, under that name, calls end.
func (s *state) handle(method string, end func()) lua.LValue {
	type ending func()
	return s.userdata(ending(end), s.class("handle with "+method, func() fields {
		return fields{"__index": s.functions(methods{method: func(L *lua.LState) int {
			receiver[ending](L, "handle", method)()
			return 0
		}})}
	}))
}

func describeFault(fault *luaval.Unsendable, noun string) string {
	return fault.Describe(fmt.Sprintf("%s %d", noun, fault.Position))
}
