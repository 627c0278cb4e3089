// Package luaapp runs one version of a Lua app on an actor system: it reads the
// app table, calls its hooks, and gives its code the luat module.
package luaapp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/coord"
	"github.com/luat-go/luat-go/internal/cron"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/replica"
	"github.com/luat-go/luat-go/internal/stack"
	"github.com/luat-go/luat-go/internal/storage/series"
	lua "github.com/yuin/gopher-lua"
)

// hookLimit bounds init and teardown, waits included.
const hookLimit = 30 * time.Second

// Program is the code and files of one release.
type Program struct {
	Name  string // of the entry file
	Entry *luavm.Chunk
	// Module takes the names of a luavm.SearchPath. It returns nil, nil for a module that the release lacks.
	// Several goroutines may call it.
	Module func(name string) (*luavm.Chunk, error)
	Files  hostlib.Files
	// Stamp names the release in what it writes to shared maps.
	Stamp string
}

// Env is what an app learns of its node.
type Env struct {
	ID, Name string
	Dir      string
}

// Dependencies are what an app needs of its node. To read an app's table, Library and Clock are enough.
type Dependencies struct {
	System *actor.System
	Shared *replica.Data
	Series *series.Set
	// Cron and Coord are by default those of a node that is new and alone.
	Cron    *cron.Table
	Coord   *coord.Coordinator
	Library *hostlib.Host
	Env     Env
	Stdout  io.Writer
	Stderr  io.Writer
	Logger  *slog.Logger
	Clock   clock.Clock
	// Settings, if set, gives the same pointer until they change; see App.SettingsChanged.
	Settings func() *Settings
	// TurnLimit bounds the file's top level, ready and health.
	TurnLimit time.Duration

	// Upholds, if set, is that of the fleet's release.
	Upholds func(key crdt.Version, stamp string) bool

	// Failed hears of each error in a handler, timer or task, and must not block.
	Failed func(what string, err error)
	// Restored, if set, is called once the old state is in memory, before any Lua code sees it. Its error fails the start.
	Restored func() error
	// Ended, if set, hears of each fault of a handler, and of its first success. It must not block.
	Ended func(handler Handler, fault error)
	// Broke, if set, hears of what fails a release on probation: a turn that passes
	// the turn limit, or a child actor of init that does not start. It must not block.
	Broke func(error)
	// Exit hears of os.exit, and of whether it was typed at the repl. It reports whether
	// the node stops. If not, an init that called it fails.
	Exit func(code int, typed bool) bool
	// Checkpoint returns when the state as it is now, or a later one, is on disk.
	Checkpoint func(context.Context) error
}

// App is one version of an app in a fresh Lua state. It starts at most once.
type App struct {
	Declared

	program Program
	loaded  time.Time // zero until Load
	deps    Dependencies
	main    *state
	self    *lua.LTable
	hooks   hooks
	library *hostlib.Version
	// standalone is set for a Script, which has no app table and no node.
	standalone bool

	data         *replica.Draft
	serving      atomic.Bool // between the end of init and the start of teardown
	exitedInInit atomic.Bool
	exiting      atomic.Bool
	stuck        bool // a handler outlasted Drain, so no more Lua can run
	discard      sync.Once
	update       atomic.Pointer[awaitedUpdate]

	saver           stateSaver
	repl            repl
	watches         watches
	fleetUse        fleetUse
	settingsWatches settingsWatches
	converter       converter
	unreadable      sync.Map // the shared maps that the log has named for a value in no known schema
	series          seriesOptions
}

// ErrExit ends the Lua call that called os.exit.
var ErrExit = errors.New("the app called os.exit")

// Load is New and App.Load.
func Load(ctx context.Context, program Program, deps Dependencies) (*App, error) {
	app, err := New(deps)
	if err == nil {
		err = app.Load(ctx, program)
	}
	if err != nil {
		return nil, err
	}
	return app, nil
}

// New makes an app's Lua state, which can be done before its program is known.
func New(deps Dependencies) (*App, error) {
	if deps.Settings == nil {
		none := &Settings{}
		deps.Settings = func() *Settings { return none }
	}
	if deps.Cron == nil {
		deps.Cron = cron.NewTable(deps.Clock.Now(), nil)
	}
	if deps.Coord == nil {
		deps.Coord = coord.Alone(coord.Member{ID: deps.Env.ID, Name: deps.Env.Name, Tags: deps.Settings().Tags, Online: true}, deps.Clock)
	}
	app := &App{deps: deps, library: deps.Library.Version(nil)}
	app.library.Dir = deps.Env.Dir
	main, err := newState(app)
	if err != nil {
		return nil, err
	}
	app.main, app.saver = main, stateSaver{main: main, declared: lua.LNil}
	app.saver.findClasses()
	app.converter.app = app
	main.luat()
	return app, nil
}

// Load evaluates the entry file's top level, which may have no effects, and reads the app table. After an error the app is of no more use.
func (app *App) Load(ctx context.Context, program Program) error {
	deps, vm := app.deps, app.main.vm
	app.program, app.library.Files, app.loaded = program, program.Files, deps.Clock.Now()
	limit := error(overdue(fmt.Sprintf("%s: the top level did not finish within %v; move the work into init", program.Name, deps.TurnLimit)))
	timer, stop := clock.After(deps.Clock, deps.TurnLimit)
	defer stop()
	done := make(chan error, 1)
	go func() { done <- app.evaluate() }()
	select {
	case err := <-done:
		if err != nil {
			app.Discard()
		}
		return err
	case <-timer:
	case <-ctx.Done():
		limit = context.Cause(ctx)
	}
	vm.Interrupt(limit)
	if !vm.Abandon() {
		// The call was not blocked in a builtin. Give it a second to end, and abandon it if it has blocked since.
		late, stop := clock.After(deps.Clock, time.Second)
		defer stop()
		select {
		case err := <-done:
			if errors.Is(err, limit) {
				return err // it says where the code was
			}
		case <-late:
			vm.Abandon()
		}
	}
	return limit
}

// uptime is the clock of os.clock, which stands still until Load.
func (app *App) uptime() time.Time {
	if app.loaded.IsZero() {
		return time.Time{}
	}
	return time.Time{}.Add(app.deps.Clock.Now().Sub(app.loaded))
}

func (app *App) evaluate() error {
	stack.Reserve()
	vm := app.main.vm
	results, err := vm.Call(vm.Load(app.program.Entry))
	if err != nil {
		return err
	}
	returned := first(results)
	if app.self == nil {
		app.self, _ = returned.(*lua.LTable)
	}
	if app.self == nil {
		return fmt.Errorf("%s: the file returns %s; end it with `return { version = \"1.0.0\", ... }`", app.program.Name, describeReturn(returned))
	}
	return app.main.protect((&tableReader{app: app}).read)
}

func describeReturn(value lua.LValue) string {
	if value == lua.LNil {
		return "no table"
	}
	return luavm.Describe(value) + ", not a table"
}

// SearchPath returns package.path as the top level has left it. Call it before Start.
func (app *App) SearchPath() luavm.SearchPath { return app.main.vm.SearchPath() }

// Discard lets go of an app that never started, or that has stopped.
func (app *App) Discard() {
	app.converter.close()
	app.fleetUse.releaseClocks()
	app.discard.Do(func() {
		app.library.End()
		app.main.vm.Close()
	})
}

// engine reports a turn that passes its limit, even if the turn is blocked and never fails.
type engine struct {
	*luavm.VM
	app *App
}

// Interrupt implements actor.Engine.
func (e engine) Interrupt(reason error) {
	e.VM.Interrupt(reason)
	if errors.Is(reason, actor.ErrTurnLimit) && e.app.serving.Load() && (e.VM != e.app.main.vm || e.app.main.role.Load() != inRepl) {
		// A turn that does fail reports that sooner, and with its file and line.
		e.app.deps.Clock.AfterFunc(time.Second/4, func() { e.app.broke(reason) })
	}
}

// Resume implements actor.Engine. The interrupted turn may have been abandoned in its role.
func (e engine) Resume() {
	if e.VM == e.app.main.vm {
		e.app.main.role.Store(ordinary)
	}
	e.VM.Resume()
}

func (app *App) date() time.Time { return clock.Date(app.deps.Clock) }

func (app *App) broke(err error) {
	if app.deps.Broke != nil {
		app.deps.Broke(err)
	}
}

// Traceback returns the Lua frames of an error from this package, if it has any.
func Traceback(err error) string {
	if failure, ok := errors.AsType[*luavm.Error](err); ok {
		return failure.Traceback
	}
	return ""
}
