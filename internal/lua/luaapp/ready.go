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
	asking   bool // under the main actor's run token
	// decision is either the admission or the giving up, whichever comes first.
	decision sync.Once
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
		err := app.run(ctx, "ready", app.queryLimit(), func() error { app.askReady(); return nil })
		if err != nil && ctx.Err() == nil {
			return true
		}
		second, stop := clock.After(app.deps.Clock, time.Second)
		select {
		case <-second:
			continue
		case <-update.admitted:
		case <-ctx.Done():
		}
		stop()
		admitted := true
		update.decision.Do(func() { admitted = false })
		return admitted
	}
}

// askReady runs in the main actor, at the end of each of its turns.
func (app *App) askReady() {
	update := app.update.Load()
	if update == nil || update.asking {
		return
	}
	update.asking = true
	results, err := app.main.vm.Call(app.hooks.ready, app.self, app.main.Version(update.next))
	update.asking = false
	switch {
	case errors.Unwrap(err) != nil && !errors.Is(err, actor.ErrTurnLimit):
		return // the call was cancelled, so there is no answer
	case err != nil:
		app.main.report("ready", err)
	case first(results) == lua.LFalse:
		update.putOff(reasonOf(results, ""))
		return
	}
	update.asking = true // for good: the hook is not asked again
	update.decision.Do(func() {
		app.deps.System.Drain()
		close(update.admitted)
	})
}
