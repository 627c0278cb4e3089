package node

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	keptBackups = 3
	// maxBefore is the largest state that is worth writing twice at each swap. A larger one is kept in memory.
	maxBefore = 4 << 20
)

// saver takes an app's checkpoints. Its token guards the fields below it.
type saver struct {
	r      *runner
	wanted signal
	token  chan struct{}

	running *version
	record  appRecord
	before  luaapp.State
	// unwritten holds records that the store has yet to take, so that a full disk loses nothing while the node lives.
	unwritten map[string][]byte
	seed      maphash.Seed
	written   map[string]uint64 // the hash of each record as the store has it
	activity  uint64
	changes   uint64
}

func newSaver(r *runner, saved savedApp) *saver {
	saved.Format = recordFormat
	return &saver{
		r: r, wanted: newSignal(), token: make(chan struct{}, 1), record: saved.appRecord,
		unwritten: map[string][]byte{}, seed: maphash.MakeSeed(), written: map[string]uint64{},
	}
}

// pause takes the token, once any checkpoint under way is done.
func (s *saver) pause() {
	s.token <- struct{}{}
	s.running = nil
}

// resume takes a checkpoint of v, or of the kept state if v is nil, and gives the token back.
func (s *saver) resume(v *version) error {
	defer func() { <-s.token }()
	s.running = v
	return s.save(true)
}

func (s *saver) run() {
	r, wait := s.r, s.r.config.Checkpoint
	for r.ctx.Err() == nil {
		period, stop := clock.After(r.clock, wait)
		select {
		case <-period:
		case <-s.wanted:
		case <-r.ctx.Done():
		}
		stop()
		began := r.clock.Now()
		_ = s.saveNow(r.ctx) // it is reported as a trouble
		// A state so large that saving it takes long must leave the app time to run.
		wait = max(r.config.Checkpoint, min(4*r.clock.Now().Sub(began), time.Minute))
	}
}

// saveNow returns once everything that has happened so far is on disk.
func (s *saver) saveNow(ctx context.Context) error {
	if err := s.take(ctx); err != nil {
		return err
	}
	defer func() { <-s.token }()
	return s.save(false)
}

func (s *saver) take(ctx context.Context) error {
	select {
	case s.token <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.r.done:
		return errors.New("the node has stopped")
	}
}

// saveWithin takes a checkpoint if the app has done anything, and waits for it at most limit.
func (s *saver) saveWithin(limit time.Duration) {
	r, done := s.r, make(chan struct{})
	if r.running == nil {
		return
	}
	r.workers.Go(func() {
		defer close(done)
		_ = s.saveNow(r.ctx) // it is reported as a trouble
	})
	overdue, stop := clock.After(r.clock, limit)
	defer stop()
	select {
	case <-done:
	case <-overdue:
	}
}

// saveIdle saves the kept state. The caller has the saver to itself.
func (s *saver) saveIdle(clean bool) error {
	s.record.Clean, s.record.Exited = clean, s.r.exited.Load()
	return s.save(true)
}

func (s *saver) save(force bool) error {
	r := s.r
	var queues *actor.Checkpoint
	var activity, changes uint64
	var sharedData []byte
	capture := func() {
		activity, changes = r.system.Activity(), r.shared.Changes()
		checkpoint := r.system.Checkpoint()
		if queues = &checkpoint; changes != s.changes {
			sharedData = r.shared.Snapshot()
		}
	}
	switch active := force || r.system.Activity() != s.activity; {
	case active && s.running != nil:
		// A failing version is about to be stopped, which saves it in a better way.
		state, err := s.running.Capture(s.running.ctx, luaapp.NoLimit, capture)
		if err != nil {
			return err
		}
		s.keep(state)
	case active:
		capture()
	case r.shared.Changes() != s.changes:
		// No turn has run, so the state on disk still fits the shared data.
		changes, sharedData = r.shared.Changes(), r.shared.Snapshot()
		if r.system.Activity() != s.activity {
			return s.save(true)
		}
		activity = s.activity
	default:
		activity, changes = s.activity, s.changes
	}
	if queues != nil {
		s.put(prefixQueues+r.app, queues.Data)
	}
	if sharedData != nil {
		s.put(prefixShared+r.app, sharedData)
	}
	status, _ := r.board.read()
	if r.view.Load().Proven && !s.record.Standing.Proven {
		s.keepBefore(luaapp.State{})
	}
	s.record.Standing, s.record.Exports = r.view.Load().State, status.Exports
	s.put(prefixApp+r.app, wire.Marshal(s.record))
	if err := s.write(); err != nil {
		return err
	}
	if s.activity, s.changes = activity, changes; queues != nil {
		r.system.Saved(*queues)
	}
	return nil
}

// put queues a record for the next transaction, unless the store has it already.
func (s *saver) put(key string, value []byte) {
	if known, ok := s.written[key]; ok && value != nil && known == maphash.Bytes(s.seed, value) {
		delete(s.unwritten, key)
	} else {
		s.unwritten[key] = value
	}
}

func (s *saver) write() error {
	if len(s.unwritten) == 0 {
		return nil
	}
	if err := s.r.saveRecords(maps.Clone(s.unwritten)); err != nil {
		s.r.board.trouble(troubleSave, fmt.Errorf("cannot save a checkpoint: %w", err))
		return err
	}
	s.r.board.trouble(troubleSave, nil)
	for key, value := range s.unwritten {
		if s.written[key] = maphash.Bytes(s.seed, value); value == nil {
			delete(s.written, key)
		}
	}
	clear(s.unwritten)
	return nil
}

// get returns a record as the next transaction will leave it.
func (s *saver) get(key string) []byte {
	value, ok := s.unwritten[key]
	if ok {
		return value
	}
	value, err := s.r.store.Get(key)
	if err != nil {
		s.r.notice("a saved state cannot be read: " + err.Error())
	}
	return value
}

// keep makes state the one that checkpoints save until an app runs again.
func (s *saver) keep(state luaapp.State) {
	s.record.Version, s.record.Schema = state.Version, state.Schema
	s.put(prefixState+s.r.app, state.Data)
}

// state returns that of the last checkpoint, or the kept one.
func (s *saver) state() luaapp.State {
	return luaapp.State{Data: s.get(prefixState + s.r.app), Version: s.record.Version, Schema: s.record.Schema}
}

// keepBefore keeps what a version left to its successor, which may spoil it for the way back. The zero state lets go of it.
func (s *saver) keepBefore(state luaapp.State) {
	if s.before = state; state.Data != nil && len(state.Data) <= maxBefore {
		s.before = luaapp.State{}
		s.put(prefixBefore+s.r.app, wire.Marshal(state))
	} else {
		s.put(prefixBefore+s.r.app, nil)
	}
}

// stateBefore returns what keepBefore kept, or the zero state.
func (s *saver) stateBefore() luaapp.State {
	if s.before.Data != nil {
		return s.before
	}
	state, _ := wire.Unmarshal[luaapp.State](s.get(prefixBefore + s.r.app))
	return state
}

// backUp keeps a state from before an up migration, in case there is no way down.
func (s *saver) backUp(state luaapp.State) {
	kept := []backup{}
	for i, b := range s.record.Backups {
		// One at or above this shape is from a future that was abandoned.
		if b.Schema.Compare(state.Schema) >= 0 || i <= len(s.record.Backups)-keptBackups {
			s.put(s.r.backupKey(b.Schema), nil)
		} else {
			kept = append(kept, b)
		}
	}
	s.record.Backups = append(kept, backup{state.Version, state.Schema})
	s.put(s.r.backupKey(state.Schema), state.Data)
}

// backupBelow returns the latest backup from before shape, or the zero state.
func (s *saver) backupBelow(shape crdt.Version) luaapp.State {
	for _, b := range slices.Backward(s.record.Backups) {
		if b.Schema.Compare(shape) < 0 {
			return luaapp.State{Data: s.get(s.r.backupKey(b.Schema)), Version: b.Version, Schema: b.Schema}
		}
	}
	return luaapp.State{}
}

// abandon keeps a state that the app has given up, as a file that Lua can load if possible. It returns where.
func (s *saver) abandon(state luaapp.State) (where string) {
	if s.r.dir != "" {
		where = filepath.Join(s.r.dir, "abandoned-state.lua")
		file, err := os.Create(where)
		if err == nil && errors.Join(luaval.WriteSource(file, state.Data), file.Sync(), file.Close()) == nil {
			return where
		}
	}
	s.put(prefixAbandoned+s.r.app, wire.Marshal(state))
	return "the store"
}

// Snapshot returns a copy of the app's data as it is now. It saves nothing.
func (n *Node) Snapshot(ctx context.Context) (protocol.Snapshot, error) {
	r := n.runner.Load()
	if r == nil {
		return protocol.Snapshot{}, errors.New("this node has no app")
	}
	s := r.saver
	for {
		if err := s.take(ctx); err != nil {
			return protocol.Snapshot{}, err
		}
		var state luaapp.State
		var err error
		if s.running == nil {
			state = s.state()
		} else {
			state, err = s.running.Capture(ctx, luaapp.NoLimit, func() {})
		}
		// A swap cuts the copying short; the next version can be asked.
		if <-s.token; !errors.Is(err, actor.ErrEnded) {
			return protocol.Snapshot{
				State: state.Data, Shared: r.shared.Snapshot(), Version: state.Version, Schema: state.Schema, Config: r.config.Set,
			}, err
		}
	}
}
