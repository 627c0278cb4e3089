package node

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/cron"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// The records of one app. Each key is a prefix and the app's name.
const (
	prefixApp       = "app/"
	prefixState     = "state/"
	prefixQueues    = "queues/"
	prefixShared    = "shared/"
	prefixSeries    = "series/"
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
	Exited bool `msgpack:"Exited"`
	// Answered says that the run with the crash marker of that Run has answered for a change.
	Run       uint64              `msgpack:"Run,omitempty"`
	Answered  bool                `msgpack:"Answered,omitempty"`
	Version   crdt.Version        `msgpack:"Version"`
	Schema    crdt.Version        `msgpack:"Shape"` // of the state
	Migrated  release.Migrated    `msgpack:"Migrated,omitempty"`
	Before    *before             `msgpack:"Before,omitempty"`
	Backups   []backup            `msgpack:"Backups"` // in rising order
	Faults    rollout.KnownFaults `msgpack:"Faults,omitempty"`
	Exports   []string            `msgpack:"Exports"`
	Allowance allowance           `msgpack:"Allowance,omitempty"`
	Cron      cron.LastRuns       `msgpack:"Cron,omitempty"`
	// Generation is that of the series and of the app's folder.
	Generation generation `msgpack:"Generation,omitempty"`
}

// backup names a state that was saved before an up migration.
type backup struct {
	Version  crdt.Version     `msgpack:"Version"`
	Schema   crdt.Version     `msgpack:"Shape"`
	Migrated release.Migrated `msgpack:"Migrated,omitempty"`
}

// before names the state from before the last update, while that is the latest without its last deltas.
type before struct {
	State  backup `msgpack:"State"`
	Deltas int    `msgpack:"Deltas"`
}

// savedApp is the last checkpoint, and what the crash marker says of the time after it.
type savedApp struct {
	appRecord
	records                   *store.Staging
	queues                    queueRecords
	shared                    [][]byte // a snapshot and its deltas
	sharedChain               chain
	marker                    rollout.CrashMarker
	crashed, exited, answered bool // the last run
	reached                   crdt.Version
}

func readCheckpoint(e *env, app string) (saved savedApp, err error) {
	found, err := readRecord(e.store, prefixApp+app, &saved.appRecord)
	if err != nil {
		return saved, err
	}
	saved.records = store.NewStaging(e.store)
	saved.sharedChain = chain{records: saved.records, key: prefixShared + app}
	snapshot, deltas, err := saved.sharedChain.read()
	if err != nil {
		return saved, fmt.Errorf("the last checkpoint: %w", err)
	}
	saved.shared, saved.queues = append([][]byte{snapshot}, deltas...), queueRecords{saved.records, app}
	saved.marker, saved.crashed = rollout.CrashMarker{App: app}, found && !saved.Clean || e.store.Lost()
	if marker, err := wire.Unmarshal[rollout.CrashMarker](e.store.ReadMark(markCrash)); err == nil && marker.App == app {
		saved.marker, saved.crashed = marker, saved.crashed || !marker.Exited
	}
	saved.exited, saved.answered = saved.Exited && !saved.crashed, saved.Answered && saved.Run == saved.marker.Run
	saved.Run = rand.Uint64()
	saved.marker.Run, saved.marker.Exited, saved.Answered = saved.Run, false, false
	saved.marker.Reach(saved.Rollout.Current.Version)
	saved.reached, saved.marker.Reached = saved.marker.Reached, crdt.Version{}
	if saved.crashed && found {
		e.log.Warn("the node did not stop cleanly; resuming its last checkpoint")
	}
	return saved, nil
}

func queueKey(app, part string) string {
	if part == "" {
		return prefixQueues + app
	}
	return prefixQueues + app + below + part
}

// queueRecords are the records of an app's actor system.
type queueRecords struct {
	records *store.Staging
	app     string
}

func (q queueRecords) Get(part string) ([]byte, error) { return q.records.Get(queueKey(q.app, part)) }

func (q queueRecords) Keys() ([]string, error) {
	prefix := prefixQueues + q.app + below
	keys, err := q.records.Keys(prefix)
	for i, key := range keys {
		keys[i] = strings.TrimPrefix(key, prefix)
	}
	return keys, err
}
