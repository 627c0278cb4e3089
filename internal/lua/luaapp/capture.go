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
	s.Data, s.tables, s.journal = replayed.Data, nil, new(atomic.Pointer[luaval.Replayed])
	s.journal.Store(replayed)
	return s, nil
}

// track begins before the migrations, so that what they leave alone need not be saved again.
func (s *stateSaver) track(old State) (err error) {
	var replayed *luaval.Replayed
	if old.journal != nil {
		replayed = old.journal.Swap(nil)
	}
	if replayed != nil && old.Data != nil && bytes.Equal(replayed.Data, old.Data) {
		s.tracker, s.resumed, err = luaval.Resume(s.main.vm, replayed, s.main.decoder.Maker, s.classes)
	} else {
		s.tracker = luaval.Track(s.main.vm, s.main.Table(3, 0), s.classes)
		s.tracker.Expect(len(old.Data))
	}
	return err
}

// follow puts self in place of the old state.
func (s *stateSaver) follow(self *lua.LTable) {
	root := s.tracker.Root()
	s.main.vm.Set(root, savedSelf, self)
	s.main.vm.Set(root, savedCarried, lua.LNil)
	s.main.vm.Set(root, savedDeclaration, s.declared)
	s.changesAtStart = s.tracker.Changes()
}

func (s *stateSaver) untrack() {
	if s.tracker != nil {
		s.tracker.Close()
	}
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

// CaptureUnsaved calls Unsaved and also between two turns. After an error, the next update must be whole.
func (app *App) CaptureUnsaved(ctx context.Context, whole bool, also func()) (luaval.Update, error) {
	return betweenTurns(ctx, app, func() luaval.Update {
		update := app.Unsaved(whole)
		also()
		return update
	})
}

// Capture copies the whole state between two turns, and calls also at the same moment. It leaves what is unsaved as it is.
func (app *App) Capture(ctx context.Context, also func()) (State, error) {
	type copied struct {
		data []byte
		err  error
	}
	state, err := betweenTurns(ctx, app, func() copied {
		saved, err := app.saver.save(app.self, lua.LNil)
		also()
		return copied{saved.Data, err}
	})
	if err != nil {
		return State{}, err
	}
	return State{Data: state.data, Version: app.Version, Schema: app.Version}, state.err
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
