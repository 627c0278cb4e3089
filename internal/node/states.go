package node

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	keptBackups = 3
	// maxBefore is the largest state that is worth writing twice at each swap. A larger one is kept in memory.
	maxBefore = 4 << 20
)

// states are the copies of an app's state that a node keeps: the latest, the one before
// the last update, backups, and one that was abandoned. The next checkpoint writes them.
type states struct {
	records     *store.Staging
	notice      func(string)
	latestChain chain
	app, dir    string
	record      appRecord
	largeBefore luaapp.State
}

// describe completes the record for a checkpoint. The end of a probation frees the state from before the update.
func (s *states) describe(r rollout.Record, exports []string) {
	if r.Proven && !s.record.Rollout.Proven {
		s.keepBefore(luaapp.State{})
	}
	s.record.Format, s.record.Rollout, s.record.Exports = recordFormat, r, exports
	s.records.Replace(prefixApp+s.app, wire.Marshal(s.record))
}

func (s *states) setLatest(state luaapp.State) {
	s.record.Version, s.record.Schema = state.Version, state.Schema
	s.latestChain.put(state.Data, true)
}

// update brings the latest state up to that of a running version.
func (s *states) update(running crdt.Version, update luaval.Update) {
	s.record.Version, s.record.Schema = running, running
	s.latestChain.put(update.Data, update.Whole)
}

func (s *states) latest() (luaapp.State, error) {
	snapshot, deltas, err := s.latestChain.read()
	state := luaapp.State{Data: snapshot, Version: s.record.Version, Schema: s.record.Schema}
	if err == nil && snapshot != nil {
		state, err = state.Replay(deltas)
	}
	if err != nil {
		return luaapp.State{}, fmt.Errorf("the saved state cannot be read: %w", err)
	}
	return state, nil
}

// get returns nil for a copy that cannot be read.
func (s *states) get(key string) []byte {
	value, err := s.records.Get(key)
	if err != nil {
		s.notice("an earlier state cannot be read: " + err.Error())
	}
	return value
}

// keepBefore keeps what a version left to its successor, which may spoil it for the way back. The zero state frees it.
func (s *states) keepBefore(state luaapp.State) {
	var encoded []byte
	s.largeBefore = luaapp.State{}
	if len(state.Data) > maxBefore {
		s.largeBefore = state
	} else if state.Data != nil {
		encoded = wire.Marshal(state)
	}
	s.records.Put(prefixBefore+s.app, encoded)
}

// before returns what keepBefore kept, or the zero state.
func (s *states) before() luaapp.State {
	if s.largeBefore.Data != nil {
		return s.largeBefore
	}
	state, _ := wire.Unmarshal[luaapp.State](s.get(prefixBefore + s.app))
	return state
}

func (s *states) backupKey(schema crdt.Version) string {
	return prefixBackup + schema.String() + "/" + s.app
}

// backUp keeps a state from before an up migration, in case there is no way down.
func (s *states) backUp(state luaapp.State) {
	kept := []backup{}
	for i, b := range s.record.Backups {
		// One at or above this schema was made before the node last went back.
		if b.Schema.Compare(state.Schema) >= 0 || i <= len(s.record.Backups)-keptBackups {
			s.records.Put(s.backupKey(b.Schema), nil)
		} else {
			kept = append(kept, b)
		}
	}
	s.record.Backups = append(kept, backup{state.Version, state.Schema})
	s.records.Put(s.backupKey(state.Schema), state.Data)
}

// backupBelow returns the latest backup from before schema, or the zero state.
func (s *states) backupBelow(schema crdt.Version) luaapp.State {
	for _, b := range slices.Backward(s.record.Backups) {
		if b.Schema.Compare(schema) < 0 {
			return luaapp.State{Data: s.get(s.backupKey(b.Schema)), Version: b.Version, Schema: b.Schema}
		}
	}
	return luaapp.State{}
}

// abandon keeps a state that the app has given up, as a file that Lua can load if possible. It returns where.
func (s *states) abandon(state luaapp.State) (where string) {
	if s.dir != "" {
		where = filepath.Join(s.dir, "abandoned-state.lua")
		file, err := os.Create(where)
		if err == nil && errors.Join(luaval.WriteSource(file, state.Data), file.Sync(), file.Close()) == nil {
			return where
		}
	}
	s.records.Put(prefixAbandoned+s.app, wire.Marshal(state))
	return "the store"
}
