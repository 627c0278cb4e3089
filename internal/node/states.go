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
	"github.com/luat-go/luat-go/internal/wire"
)

// The records of one app. Each key is a prefix and the app's name.
const (
	prefixApp       = "app/"
	prefixState     = "state/"
	prefixQueues    = "queues/"
	prefixShared    = "shared/"
	prefixBackup    = "backup/"
	prefixBefore    = "before/"
	prefixAbandoned = "abandoned/"

	markCrash = "vigil"
)

// appRecord describes the other records of an app. A checkpoint writes them in one transaction.
type appRecord struct {
	Format  int            `msgpack:"Format"`
	Rollout rollout.Record `msgpack:"Standing"`
	// Clean says that the node stopped right after this checkpoint.
	Clean bool `msgpack:"Clean"`
	// Exited says that the app stopped it.
	Exited  bool         `msgpack:"Exited"`
	Version crdt.Version `msgpack:"Version"`
	Schema  crdt.Version `msgpack:"Shape"`   // of the state
	Backups []backup     `msgpack:"Backups"` // in rising order
	Exports []string     `msgpack:"Exports"`
}

// backup names a state that was saved before an up migration.
type backup struct {
	Version crdt.Version `msgpack:"Version"`
	Schema  crdt.Version `msgpack:"Shape"`
}

// savedApp is the last checkpoint, and what the crash marker says of the time after it.
type savedApp struct {
	appRecord
	queues, shared []byte
	marker         rollout.CrashMarker
	crashed        bool
	reached        crdt.Version
}

func readCheckpoint(e *env, app string) (saved savedApp, err error) {
	found, err := readRecord(e.store, prefixApp+app, &saved.appRecord)
	if err != nil {
		return saved, err
	}
	saved.shared, err = e.store.Get(prefixShared + app)
	if err == nil && !e.config.Cloned {
		saved.queues, err = e.store.Get(prefixQueues + app)
	}
	if err != nil {
		return saved, fmt.Errorf("the last checkpoint: %w", err)
	}
	saved.marker, saved.crashed = rollout.CrashMarker{App: app}, found && !saved.Clean || e.store.Lost()
	if marker, err := wire.Unmarshal[rollout.CrashMarker](e.store.ReadMark(markCrash)); err == nil && marker.App == app {
		saved.marker, saved.crashed = marker, true
	}
	saved.marker.Reach(saved.Rollout.Current.Version)
	saved.reached, saved.marker.Reached = saved.marker.Reached, crdt.Version{}
	if saved.crashed && found {
		e.log.Warn("the node did not stop cleanly; resuming its last checkpoint")
	}
	return saved, nil
}

const (
	keptBackups = 3
	// maxBefore is the largest state that is worth writing twice at each swap. A larger one is kept in memory.
	maxBefore = 4 << 20
)

// states are the copies of an app's state that a node keeps: the latest, the one before
// the last update, backups, and one that was abandoned. The next checkpoint writes them.
type states struct {
	*batch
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
	s.put(prefixApp+s.app, wire.Marshal(s.record))
}

func (s *states) setLatest(state luaapp.State) {
	s.record.Version, s.record.Schema = state.Version, state.Schema
	s.put(prefixState+s.app, state.Data)
}

func (s *states) latest() luaapp.State {
	return luaapp.State{Data: s.get(prefixState + s.app), Version: s.record.Version, Schema: s.record.Schema}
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
	s.put(prefixBefore+s.app, encoded)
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
			s.put(s.backupKey(b.Schema), nil)
		} else {
			kept = append(kept, b)
		}
	}
	s.record.Backups = append(kept, backup{state.Version, state.Schema})
	s.put(s.backupKey(state.Schema), state.Data)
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
	s.put(prefixAbandoned+s.app, wire.Marshal(state))
	return "the store"
}
