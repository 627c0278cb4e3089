package node

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	keptBackups = 3
	// maxBefore is the largest state from before an update that is worth a record of its own. A larger one is kept in memory.
	maxBefore = 4 << 20
)

// states are the copies of an app's state that a node keeps: the latest, the one before
// the last update, backups, and one that was abandoned. The next checkpoint writes them.
type states struct {
	records     *store.Staging
	latestChain chain
	app, dir    string
	record      appRecord
	largeBefore luaapp.State
	noBefore    bool // it is known that none is kept
}

// describe completes the record for a checkpoint. The end of a probation frees the state from before the update.
func (s *states) describe(r rollout.Record, faults rollout.KnownFaults, exports []string) {
	if r.Proven && !s.record.Rollout.Proven {
		s.dropBefore()
	}
	s.record.Format, s.record.Rollout, s.record.Faults, s.record.Exports = recordFormat, r, faults, exports
	s.records.Replace(prefixApp+s.app, wire.Marshal(s.record))
}

// setLatest takes a state that has no journal yet.
func (s *states) setLatest(state luaapp.State) {
	s.record.Version, s.record.Schema, s.record.Migrated = state.Version, state.Schema, state.Migrated
	s.put(luaval.Update{Data: state.Data, Whole: true})
}

func (s *states) put(update luaval.Update) {
	if update.Whole && s.record.Before != nil {
		s.storeBefore(s.before())
	}
	s.latestChain.put(update.Data, update.Whole)
}

// update brings the latest state up to that of a running version.
func (s *states) update(running *version, update luaval.Update) {
	s.record.Version, s.record.Schema, s.record.Migrated = running.Version, running.Version, running.migrated
	s.record.Allowance = allowance{running.target.Content, running.allowance.Load()}
	s.put(update)
}

func (s *states) latest() (luaapp.State, error) {
	snapshot, deltas, err := s.latestChain.read()
	state := luaapp.State{Data: snapshot, Version: s.record.Version, Schema: s.record.Schema, Migrated: s.record.Migrated}
	if err == nil && snapshot != nil {
		state, err = state.Replay(deltas)
	}
	if err != nil {
		return luaapp.State{}, fmt.Errorf("the saved state cannot be read: %w", err)
	}
	return state, nil
}

// encoded returns state with its Data. One that a version has just left lacks that, and is the latest.
func (s *states) encoded(state luaapp.State) (luaapp.State, error) {
	if state.Data != nil || !state.Exists() {
		return state, nil
	}
	latest, err := s.latest()
	return luaapp.State{Data: latest.Data, Version: state.Version, Schema: state.Schema, Migrated: state.Migrated}, err
}

// confirm records that someone relies on the latest state, so that no earlier one may take its place unasked.
func (s *states) confirm() {
	s.record.Migrated.Unconfirmed = 0
	if !s.noBefore {
		s.dropBefore()
	}
}

// keepBefore keeps the latest state, which a version has left to its successor, and that may spoil for the way back.
// It needs no copy until a snapshot replaces the journal.
func (s *states) keepBefore(latest luaapp.State) {
	s.dropBefore()
	if latest.Exists() {
		s.record.Before, s.noBefore = &before{backup{latest.Version, latest.Schema, latest.Migrated}, s.latestChain.deltas}, false
	}
}

func (s *states) dropBefore() { s.storeBefore(luaapp.State{}) }

func (s *states) storeBefore(state luaapp.State) {
	var encoded []byte
	s.record.Before, s.largeBefore, s.noBefore = nil, luaapp.State{}, state.Data == nil
	if len(state.Data) > maxBefore {
		s.largeBefore = state
	} else if state.Data != nil {
		encoded = wire.Marshal(state)
	}
	s.records.Put(prefixBefore+s.app, encoded)
}

// before returns what keepBefore kept, or the zero state.
func (s *states) before() luaapp.State {
	state := s.largeBefore
	if b := s.record.Before; b != nil {
		state = luaapp.State{Version: b.State.Version, Schema: b.State.Schema, Migrated: b.State.Migrated}
		if snapshot, deltas, err := s.latestChain.read(); err == nil && b.Deltas <= len(deltas) {
			state.Data, _ = luaval.Flatten(snapshot, deltas[:b.Deltas])
		}
	} else if state.Data == nil {
		encoded, _ := s.records.Get(prefixBefore + s.app)
		state, _ = wire.Unmarshal[luaapp.State](encoded)
	}
	// One of format 1 was kept whether or not work was confirmed since.
	if state.Data == nil || !state.Migrated.Recorded() {
		return luaapp.State{}
	}
	return state
}

func (s *states) backupKey(b backup) string {
	if b.Migrated.Recorded() {
		return fmt.Sprintf("%sstep-%d/%s", prefixBackup, len(b.Migrated.Steps), s.app)
	}
	return prefixBackup + b.Schema.String() + "/" + s.app
}

// precedes reports whether the backup was made before one of the migrations that state has had.
func (b backup) precedes(state luaapp.State) bool {
	if b.Migrated.Recorded() {
		return len(b.Migrated.Steps) < len(state.Migrated.Steps)
	}
	return b.Schema.Compare(state.Schema) < 0
}

// backUp keeps a state from before an up migration, in case there is no way down.
func (s *states) backUp(state luaapp.State) {
	kept := []backup{}
	for i, b := range s.record.Backups {
		if !b.precedes(state) || i <= len(s.record.Backups)-keptBackups {
			s.records.Put(s.backupKey(b), nil)
		} else {
			kept = append(kept, b)
		}
	}
	b := backup{state.Version, state.Schema, state.Migrated}
	s.record.Backups = append(kept, b)
	s.records.Put(s.backupKey(b), state.Data)
}

// backupBefore returns the latest backup that precedes state, or the zero state.
func (s *states) backupBefore(state luaapp.State) (luaapp.State, error) {
	for _, b := range slices.Backward(s.record.Backups) {
		if b.precedes(state) {
			data, err := s.records.Get(s.backupKey(b))
			if err != nil {
				err = fmt.Errorf("the state that version %v saved cannot be read: %w", b.Version, err)
			}
			return luaapp.State{Data: data, Version: b.Version, Schema: b.Schema, Migrated: b.Migrated}, err
		}
	}
	return luaapp.State{}, nil
}

// abandon keeps a state that the app has given up, as a file that Lua can load if possible. It returns where.
func (s *states) abandon(state luaapp.State) (where string) {
	if s.dir != "" {
		path := func(suffix string) string { return filepath.Join(s.dir, "abandoned-state"+suffix+".lua") }
		where = path("")
		// Either may be absent.
		_ = os.Rename(path("-2"), path("-3"))
		_ = os.Rename(where, path("-2"))
		// O_EXCL follows no link, which a sandboxed app could have moved here.
		file, err := os.OpenFile(where, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err == nil && errors.Join(luaval.WriteSource(file, state.Data), file.Sync(), file.Close()) == nil {
			return where
		}
	}
	s.records.Put(prefixAbandoned+s.app, wire.Marshal(state))
	return "the store"
}
