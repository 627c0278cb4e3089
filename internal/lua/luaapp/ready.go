package luaapp

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	lua "github.com/yuin/gopher-lua"
)

// awaitedUpdate is a version that the app's ready hook has yet to let in.
type awaitedUpdate struct {
	next     crdt.Version
	putOff   func(reason string)
	admitted chan struct{}
	asking   bool // under the main actor's baton

	mu      sync.Mutex
	decided bool
}

// HasReady reports whether the app can put off an update.
func (app *App) HasReady() bool { return app.hooks.ready != nil }

// AwaitReady returns true once the app lets the update to next in. From that very
// turn it takes no messages, so Stop must follow. It returns false if ctx ends first.
// putOff hears the reason each time that the app says no, and must not block.
func (app *App) AwaitReady(ctx context.Context, next crdt.Version, putOff func(reason string)) bool {
	if !app.HasReady() {
		return true
	}
	update := &awaitedUpdate{next: next, putOff: putOff, admitted: make(chan struct{})}
	app.update.Store(update)
	defer app.update.Store(nil)
	for {
		if err := app.run(ctx, "ready", app.patience(), func() error { app.askReady(); return nil }); err != nil && ctx.Err() == nil {
			return true
		}
		second, stop := clock.After(app.world.Clock, time.Second)
		select {
		case <-second:
			continue
		case <-update.admitted:
		case <-ctx.Done():
		}
		stop()
		return !update.decide(func() {})
	}
}

// decide runs the first decision that is made, and reports whether this was it.
func (u *awaitedUpdate) decide(decision func()) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.decided {
		return false
	}
	u.decided = true
	decision()
	return true
}

// askReady runs in the main actor, at the end of each of its turns.
func (app *App) askReady() {
	update := app.update.Load()
	if update == nil || update.asking {
		return
	}
	update.asking = true
	results, err := app.main.vm.Call(app.hooks.ready, app.self, app.main.Version(update.next))
	if update.asking = false; errors.Unwrap(err) != nil && !errors.Is(err, actor.ErrTurnLimit) {
		return // the asking was called off, which is no answer
	} else if err != nil {
		app.main.report("ready", err)
	} else if first(results) == lua.LFalse {
		update.putOff(reasonOf(results, ""))
		return
	}
	update.asking = true
	update.decide(func() {
		app.world.System.Drain()
		close(update.admitted)
	})
}
