package luaapp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	lua "github.com/yuin/gopher-lua"
)

// Replay returns the state after the deltas that follow the snapshot in s.Data.
// The first app that starts from the result continues that journal.
func (s State) Replay(deltas [][]byte) (State, error) {
	replayed, err := luaval.Replay(s.Data, deltas)
	if err != nil {
		return State{}, err
	}
	s.Data, s.handover, s.journal = replayed.Data, nil, new(atomic.Pointer[luaval.Replayed])
	s.journal.Store(replayed)
	return s, nil
}

// track begins before the migrations, so that what they leave alone need not be saved again.
func (s *stateSaver) track(old State, self *lua.LTable) (err error) {
	vm, maker := s.main.vm, s.main.decoder.Maker
	if handover := take(old.handover); handover != nil {
		s.tracker, s.resumed = handover.Resume(vm, maker, s.classes)
	} else if replayed := take(old.journal); replayed != nil && old.Data != nil && bytes.Equal(replayed.Data, old.Data) {
		if s.tracker, s.resumed, err = luaval.Resume(vm, replayed, maker, s.classes); err != nil {
			return err
		}
	} else {
		s.tracker = luaval.Track(vm, s.main.Table(3, 0), s.classes)
		s.tracker.Expect(len(old.Data))
	}
	s.tracker.Succeed(self)
	return nil
}

// take empties a place, which may be nil.
func take[T any](place *atomic.Pointer[T]) *T {
	if place == nil {
		return nil
	}
	return place.Swap(nil)
}

// follow puts self in place of the old state.
func (s *stateSaver) follow() {
	root := s.tracker.Root()
	s.main.vm.Set(root, savedCarried, lua.LNil)
	s.main.vm.Set(root, savedDeclaration, s.declared)
	s.tracker.Replace()
	s.changesAtStart = s.tracker.Changes()
}

// handOver returns the state of an app that has ended, and the last update of it.
func (s *stateSaver) handOver(carried lua.LValue) (State, luaval.Update) {
	s.main.vm.Set(s.tracker.Root(), savedCarried, carried)
	handover, last := s.tracker.HandOver(s.undelivered.Load())
	state := State{handover: new(atomic.Pointer[luaval.Handover]), size: handover.Size()}
	state.handover.Store(handover)
	return state, last
}

// Changes returns a count that rises from 0 when the state changes after init, and when a value that is not
// stored yet is written again. It is a plain load, for the holder of the main actor's run token.
func (app *App) Changes() uint64 {
	if app.saver.tracker == nil {
		return 0
	}
	return app.saver.tracker.Changes() - app.saver.changesAtStart
}

// Unsaved returns what has changed since its last call, or since the start. It gives a snapshot if whole
// is set, if that pays, or if no journal is being continued. Call it after Start, in a turn of the main actor.
func (app *App) Unsaved(whole bool) luaval.Update { return app.saver.tracker.Unsaved(whole) }

// CaptureUnsaved calls Unsaved and also between two turns.
func (app *App) CaptureUnsaved(ctx context.Context, whole bool, also func()) (luaval.Update, error) {
	update, err := betweenTurns(ctx, app, func() luaval.Update {
		// A delta is of no use without the one before it.
		update := app.Unsaved(app.saver.undelivered.Swap(true) || whole)
		also()
		return update
	})
	if err == nil {
		app.saver.undelivered.Store(false)
	}
	return update, err
}

// Capture copies the whole state between two turns, and calls also at the same moment. It leaves what is unsaved as it is.
func (app *App) Capture(ctx context.Context, also func()) (State, error) {
	data, err := betweenTurns(ctx, app, func() []byte {
		defer also()
		return app.saver.save(app.self, lua.LNil)
	})
	if err != nil {
		return State{}, err
	}
	return State{Data: data, Version: app.Version, Schema: app.Version}, nil
}

// Compact frees what has left the state and is only kept to track changes, and returns about how large a snapshot is.
// It fails unless the app serves.
func (app *App) Compact(ctx context.Context) (int, error) {
	if !app.serving.Load() {
		return 0, actor.ErrEnded
	}
	return betweenTurns(ctx, app, app.saver.tracker.Compact)
}

func betweenTurns[T any](ctx context.Context, app *App, capture func() T) (none T, err error) {
	result := make(chan T, 1)
	err = app.main.actor.Run(ctx, func() { result <- capture() })
	// A turn that was cancelled in mid-copy has still run to its end, so its result must count.
	if len(result) == 0 {
		return none, cmp.Or(err, errors.New("an internal error cut the copying of the state short"))
	}
	return <-result, nil
}
