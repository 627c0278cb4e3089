package node

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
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

	markVigil = "vigil"
)

// appRecord describes the other records of an app. A checkpoint writes them in one transaction.
type appRecord struct {
	Format   int           `msgpack:"Format"`
	Standing rollout.State `msgpack:"Standing"`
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

func (r *runner) backupKey(shape crdt.Version) string {
	return prefixBackup + shape.String() + "/" + r.app
}

type savedApp struct {
	appRecord
	queues, shared []byte
	crashed        bool
	reached        crdt.Version
}

func (n *Node) readApp(app string) (appRecord, bool, error) {
	return readRecord(n, prefixApp+app, func(r appRecord) int { return r.Format })
}

// load reads the last checkpoint, and what the vigil says of the time after it.
func (r *runner) load() (saved savedApp, err error) {
	var found bool
	if saved.appRecord, found, err = r.readApp(r.app); err != nil {
		return saved, err
	}
	var unreadable error
	saved.shared, err = r.store.Get(prefixShared + r.app)
	if !r.config.Cloned {
		saved.queues, unreadable = r.store.Get(prefixQueues + r.app)
	}
	if err := errors.Join(err, unreadable); err != nil {
		return saved, fmt.Errorf("the last checkpoint: %w", err)
	}
	r.standing = saved.Standing
	saved.crashed = found && !saved.Clean || r.store.Notice() != ""
	r.vigil = rollout.Vigil{App: r.app}
	if vigil, err := wire.Unmarshal[rollout.Vigil](r.store.ReadMark(markVigil)); err == nil && vigil.App == r.app {
		r.vigil, saved.crashed = vigil, true
		if r.vigil.Died(); vigil.Manifest != nil {
			// Like any news it is verified, and refused if it has been outranked or revoked.
			_ = r.hear(r.ID(), catalog.Announcement{Releases: [][]byte{vigil.Manifest}})
		}
	}
	r.vigil.Reach(saved.Standing.Current.Version)
	saved.reached, r.vigil.Reached = r.vigil.Reached, crdt.Version{}
	if saved.crashed && found {
		r.log.Warn("the node did not stop cleanly; resuming its last checkpoint")
	}
	r.share(blob.Hash{})
	return saved, nil
}

// noteRelease makes sure that the next start knows of the fleet's release, without waiting for the disk if it can.
func (r *runner) noteRelease() {
	const otherFields = 1000
	if r.vigil.Manifest = r.goal().Release.Raw; len(r.vigil.Manifest) > store.MaxMark-otherFields {
		r.vigil.Manifest = nil
		_ = r.saveRecords(map[string][]byte{}) // a full disk is reported by the checkpoints
	}
}

func (r *runner) keepVigil() {
	mark := wire.Marshal(r.vigil)
	if bytes.Equal(mark, r.marked) {
		return
	}
	if err := r.store.Mark(markVigil, mark); err != nil {
		r.log.Debug("could not note which release is being tried", "error", err)
		return
	}
	r.marked = mark
}
