package luaapp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/cron"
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
	// Args become `...` and arg. The words of Command end at arg[0].
	Command, Args  []string
	Stdout, Stderr io.Writer
	Logger         *slog.Logger
	// Machine is the real one by default.
	Machine hostlib.Machine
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
	ended context.Context
}

// OpenScript returns a script in which no code has run yet, and a context that ends with ctx or with the script.
// Its cause is then an ExitCode, or the error of a timer or task.
func OpenScript(ctx context.Context, o ScriptOptions) (context.Context, *Script, error) {
	system, err := actor.New(actor.Config{Node: actor.Node{ID: "script", Name: "script"}, TurnLimit: noTurnLimit, Logger: o.Logger})
	if err != nil {
		return nil, nil, err
	}
	ended, end := context.WithCancelCause(ctx)
	if o.Machine == nil {
		o.Machine = hostlib.NewReal(nil)
	}
	library := hostlib.New(hostlib.Config{Machine: o.Machine, Do: system.Do, Stdout: o.Stdout, Logger: o.Logger})
	app := &App{program: o.Program, library: library.Version(o.Program.Files), standalone: true, deps: Dependencies{
		System: system, Library: library, Stdout: o.Stdout, Stderr: o.Stderr, Logger: o.Logger, Clock: clock.System{},
		Cron: cron.NewTable(time.Now(), nil),
		Exit: func(code int, _ bool) bool { end(ExitCode(code)); return true },
		Failed: func(what string, err error) {
			if !o.Interactive && (what == aTimer.what || what == aTask.what || what == aCronJob.what) {
				end(err)
			} else if ended.Err() == nil {
				o.Logger.Error("error in "+what, "error", err, "traceback", Traceback(err))
			}
		},
	}}
	app.loaded = app.deps.Clock.Now()
	if app.main, err = newState(app); err != nil {
		library.Close()
		return nil, nil, errors.Join(err, system.Close())
	}
	main, s := app.main, &Script{app: app, ended: ended}
	arg := main.Table(len(o.Args), 0)
	for i, text := range slices.Concat(o.Command, o.Args) {
		luavm.Set(arg, lua.LNumber(i+1-len(o.Command)), lua.LString(text))
	}
	for _, text := range o.Args {
		s.args = append(s.args, lua.LString(text))
	}
	hostlib.SetField(main.root.Env, "arg", arg)
	app.repl.scope = main.root.Env
	app.saver = stateSaver{main: main, declared: lua.LNil}
	app.saver.findClasses()
	_ = app.saver.track(State{}, nil) // only a saved state can fail
	app.Unsaved(true)
	main.actor = system.Begin(crdt.Version{}, actor.Options{Engine: main.vm, Ended: main.runDeferred})
	app.serving.Store(true)
	system.Resume()
	return ended, s, nil
}

// Run runs a file's code, with the arguments as `...`.
func (s *Script) Run(ctx context.Context, code *luavm.Chunk) error {
	vm := s.app.main.vm
	result := make(chan error, 1)
	if err := s.app.main.actor.Run(ctx, func() { _, err := vm.Call(vm.Load(code), s.args...); result <- err }); err != nil {
		return err
	}
	return <-result
}

// Eval runs an expression or statements. What they print goes straight to Stdout.
func (s *Script) Eval(ctx context.Context, code string) (Evaluation, error) {
	result := make(chan Evaluation, 1)
	if err := s.app.main.actor.Run(ctx, func() { result <- s.app.Eval(code) }); err != nil {
		return Evaluation{}, err
	}
	return <-result, nil
}

// Wait returns when the script has ended, or has no timer, task, server or unsent write left.
func (s *Script) Wait() {
	for s.ended.Err() == nil && (!s.app.deps.System.Idle() || http.Serving(s.app.library) || s.app.library.Sending()) {
		_ = clock.Sleep(s.ended, clock.System{}, idlePoll)
	}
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
	refuse(luavm.Get(luat, lua.LString("config")).(*lua.LTable), "luat.config.", "get", "watch")
	refuse(luavm.Get(luat, lua.LString("crdt")).(*lua.LTable), "luat.crdt.", "counter", "set", "map")
	refuse(luavm.Get(luat, lua.LString("fleet")).(*lua.LTable), "luat.fleet.", "clock", "at", "elect", "nodes")
}
