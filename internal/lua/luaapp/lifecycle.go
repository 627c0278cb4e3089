package luaapp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	lua "github.com/yuin/gopher-lua"
)

// grace is how long handlers that are at work get to finish before a swap.
const grace = 2 * time.Second

// Start migrates old, runs init and opens the app to messages. No other version may be running.
// After an error none is, and nothing that init sent, shared or added to a series has taken effect.
func (app *App) Start(ctx context.Context, old State) error {
	// An init that stops the node has not failed, though the stop may have cancelled its turn.
	if err := app.setUp(ctx, old, true); err != nil && !app.exitedInInit.Load() {
		_ = app.end() // err says more
		app.deps.Series.Revert()
		return err
	}
	app.data.Commit()
	app.serving.Store(true)
	app.deps.System.Resume()
	return nil
}

func (app *App) setUp(ctx context.Context, old State, track bool) error {
	return app.begin(ctx, "the start, with its migrations and init,", func() error {
		if track {
			if err := app.saver.track(old, app.self); err != nil {
				return err
			}
			defer app.saver.follow()
		}
		previous, carried, err := app.restore(old)
		if err != nil {
			return err
		}
		if previous == nil {
			return app.initialize(nil, carried)
		}
		migrate := app.migrateUp
		if !track {
			migrate = app.rehearseUp
		}
		if err := migrate(old, previous); err != nil {
			return err
		}
		return app.initialize(previous, carried)
	})
}

func (app *App) restore(old State) (previous *lua.LTable, carried lua.LValue, err error) {
	previous, carried, err = app.saver.restore(old)
	if app.deps.Restored != nil {
		err = cmp.Or(err, app.deps.Restored())
	}
	return previous, carried, err
}

func (app *App) begin(ctx context.Context, what string, work func() error) error {
	app.data = app.deps.Shared.Begin()
	app.main.actor = app.deps.System.Begin(app.Version, actor.Options{
		Engine: engine{app.main.vm, app}, Ended: app.main.runDeferred, Changes: app.main.changes, Urgent: app.main.fleet.urgent, KeepsNoMessage: true,
	})
	if app.hooks.updateMessage != nil {
		app.deps.System.Translate(mirrors{app.main}.translate)
	}
	return app.run(ctx, what, hookLimit, work)
}

// overdue is the error of a hook that has passed its time limit.
type overdue string

func (o overdue) Error() string      { return string(o) }
func (overdue) Is(target error) bool { return target == actor.ErrTurnLimit }

// run does work as a turn of the main actor, for at most limit.
func (app *App) run(ctx context.Context, what string, limit time.Duration, work func() error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer app.deps.Clock.AfterFunc(limit, func() {
		cancel(overdue(fmt.Sprintf("%s did not finish within %v", what, limit)))
	})()
	result := make(chan error, 1)
	err := app.main.actor.Run(ctx, func() {
		err := errors.New("an internal error cut " + what + " short")
		defer func() { result <- err }()
		err = work()
	})
	if err == nil {
		return <-result
	}
	select {
	case inner := <-result:
		// It has the traceback, which shows where the code was stuck.
		if errors.Is(inner, err) {
			return inner
		}
	default:
	}
	return err
}

func (app *App) initialize(previous *lua.LTable, carried lua.LValue) error {
	old := lua.LNil
	if previous != nil {
		old = previous
	}
	app.inherit()
	if app.hooks.init == nil {
		app.endInheritance()
		return nil
	}
	s, env := app.main, app.deps.Env
	config, tags := app.envTables()
	node := s.record(fields{"id": lua.LString(env.ID), "name": lua.LString(env.Name), "tags": tags})
	_, err := s.vm.Call(app.hooks.init, app.self,
		s.record(fields{"node": node, "config": config, "dir": lua.LString(env.Dir)}), old, carried)
	app.exitedInInit.Store(app.exiting.Load())
	if err != nil {
		return fmt.Errorf("init: %w", err)
	}
	app.endInheritance()
	return nil
}

// Drain lets handlers finish, and returns when none is left. The callers of
// those that it cuts short are told cutShort. Teardown must follow.
func (app *App) Drain(cutShort actor.Kind) {
	app.stuck = app.deps.System.Pause(grace, cutShort) != nil
	app.serving.Store(false)
}

// Teardown runs the teardown hook, ends the version and returns its state, with the last update of that.
// The updates are the only copy that outlasts a Start. The app has stopped even after an error.
func (app *App) Teardown() (State, luaval.Update, error) {
	carried := lua.LNil
	if !app.stuck && app.hooks.teardown != nil {
		returned := make(chan lua.LValue, 1)
		err := app.run(context.Background(), "teardown", hookLimit, func() error {
			results, err := app.main.vm.Call(app.hooks.teardown, app.self)
			returned <- first(results)
			return err
		})
		if err != nil {
			app.deps.Logger.Warn("teardown failed; going on without it", "version", app.Version, "error", err, "traceback", Traceback(err))
		} else {
			carried = <-returned
		}
	}
	if err := app.end(); err != nil {
		return State{}, luaval.Update{}, err
	}
	state, last := app.saver.handOver(carried)
	state.Version, state.Schema = app.Version, app.Version
	return state, last, nil
}

func (app *App) end() error {
	err := app.deps.System.End()
	if err != nil {
		// Something may still use the Lua state, so that stays open.
		app.discard.Do(app.library.End)
	}
	app.Discard()
	return err
}

// Health returns why the app's health hook says that it is unwell, or nil.
func (app *App) Health(ctx context.Context) error {
	if app.hooks.health == nil {
		return nil
	}
	return app.run(ctx, "health", app.queryLimit(), func() error {
		results, err := app.main.vm.Call(app.hooks.health, app.self)
		if err != nil {
			return fmt.Errorf("health: %w", err)
		}
		if first(results) == lua.LFalse {
			return errors.New("health returned false" + reasonOf(results, ": "))
		}
		return nil
	})
}

// queryLimit bounds ready and health. It leaves them time to wait for a handler that uses its whole turn.
func (app *App) queryLimit() time.Duration { return app.deps.TurnLimit * 3 / 2 }

func first(values []lua.LValue) lua.LValue {
	if len(values) == 0 {
		return lua.LNil
	}
	return values[0]
}

func reasonOf(results []lua.LValue, prefix string) string {
	if len(results) < 2 || results[1].Type() != lua.LTString {
		return ""
	}
	return prefix + results[1].String()
}
