package luaapp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/http"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	noTurnLimit = 100 * 365 * 24 * time.Hour
	idlePoll    = 5 * time.Millisecond
)

// ScriptOptions describe a Script.
type ScriptOptions struct {
	// Program gives the modules and files. Its entry is not used.
	Program Program
	// Args become arg, from arg[First] on.
	Args           []string
	First          int
	Stdout, Stderr io.Writer
	Logger         *slog.Logger
	// Interactive has an error in a timer or task logged. Otherwise it ends the script.
	Interactive bool
}

// ExitCode is the error of a script that called os.exit.
type ExitCode int

func (c ExitCode) Error() string { return fmt.Sprintf("the script called os.exit(%d)", int(c)) }

// Script is a Lua state for plain code, with no node. It runs as an app's main actor does, write barrier
// included, but it has no turn limit, and nothing is saved.
type Script struct {
	app   *App
	args  []lua.LValue
	ended context.Context // its cause is an ExitCode, or the error of a timer or task
}

// OpenScript returns a script in which no code has run yet.
func OpenScript(o ScriptOptions) (*Script, error) {
	system, err := actor.New(actor.Config{Node: actor.Node{ID: "script", Name: "script"}, TurnLimit: noTurnLimit, Logger: o.Logger})
	if err != nil {
		return nil, err
	}
	ended, end := context.WithCancelCause(context.Background())
	library := hostlib.New(hostlib.Config{Machine: hostlib.NewReal(nil), Do: system.Do, Stdout: o.Stdout, Logger: o.Logger})
	app := &App{program: o.Program, library: library.Version(o.Program.Files), standalone: true, deps: Dependencies{
		System: system, Library: library, Stdout: o.Stdout, Stderr: o.Stderr, Logger: o.Logger, Clock: clock.System{},
		Exit: func(code int, _ bool) bool { end(ExitCode(code)); return true },
		Failed: func(what string, err error) {
			if !o.Interactive && (what == aTimer.what || what == aTask.what) {
				end(err)
			} else if ended.Err() == nil {
				o.Logger.Error("error in "+what, "error", err, "traceback", Traceback(err))
			}
		},
	}}
	if app.main, err = newState(app); err != nil {
		library.Close()
		return nil, errors.Join(err, system.Close())
	}
	main, s := app.main, &Script{app: app, ended: ended}
	arg := main.Table(len(o.Args), 0)
	for i, text := range o.Args {
		luavm.Set(arg, lua.LNumber(o.First+i), lua.LString(text))
		if o.First+i > 0 {
			s.args = append(s.args, lua.LString(text))
		}
	}
	hostlib.SetField(main.root.Env, "arg", arg)
	app.saver = stateSaver{main: main, declared: lua.LNil}
	app.saver.findClasses()
	_ = app.saver.track(State{}) // only a saved state can fail
	app.Unsaved(true)
	main.actor = system.Begin(crdt.Version{}, actor.Options{Engine: main.vm, Ended: main.runDeferred})
	app.serving.Store(true)
	system.Resume()
	return s, nil
}

// Run runs a file's code, with the arguments as `...`.
func (s *Script) Run(ctx context.Context, code *luavm.Chunk) error {
	vm := s.app.main.vm
	result := make(chan error, 1)
	if err := s.turn(ctx, func() { _, err := vm.Call(vm.Load(code), s.args...); result <- err }); err != nil {
		return err
	}
	return <-result
}

// Wait returns when no timer, task or server is left.
func (s *Script) Wait(ctx context.Context) error {
	for s.ended.Err() == nil && (!s.app.deps.System.Idle() || http.Serving(s.app.library)) {
		if err := clock.Sleep(ctx, clock.System{}, idlePoll); err != nil {
			return err
		}
	}
	return context.Cause(s.ended)
}

// turn runs work in the main actor, until ctx or the script ends.
func (s *Script) turn(ctx context.Context, work func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ended, cancel)()
	err := s.app.main.actor.Run(ctx, work)
	return cmp.Or(context.Cause(s.ended), err)
}

// Close runs the deferred functions, and ends the script's tasks, servers and programs.
func (s *Script) Close() {
	_ = s.app.end() // what is still blocked ends with the process
	s.app.deps.Library.Close()
	_ = s.app.deps.System.Close()
}

// withoutFleet replaces the members of luat that need a node.
func withoutFleet(s *state, luat *lua.LTable) {
	refuse := func(t *lua.LTable, prefix string, names ...string) {
		for _, name := range names {
			hostlib.SetField(t, name, s.function(func(L *lua.LState) int {
				L.RaiseError("%s%s needs a node, and a script has none; call it from an app's init, and try that with `luat-go run --local`", prefix, name)
				return 0
			}))
		}
	}
	refuse(luat, "luat.", "export", "ref", "discover", "series", "checkpoint", "host")
	refuse(luavm.Get(luat, lua.LString("crdt")).(*lua.LTable), "luat.crdt.", "counter", "set", "map")
}
