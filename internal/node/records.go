package node

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// The records of a node that belong to no one app.
const (
	keyNode    = "node"
	keyMembers = "members"
	keyMet     = "met" // is there once the node has had a link to another
)

const recordFormat = 1

type nodeRecord struct {
	Format       int                  `msgpack:"Format"`
	App          string               `msgpack:"App"` // the one that ran last
	Announcement catalog.Announcement `msgpack:"News"`
	// Seeded are the apps whose files a command left here, though this node may not run them.
	Seeded []string `msgpack:"Seeded"`
}

func (r nodeRecord) format() int { return r.Format }
func (r appRecord) format() int  { return r.Format }

func readRecord[T interface{ format() int }](from store.Store, key string, record *T) (found bool, err error) {
	data, err := from.Get(key)
	if err == nil && data != nil {
		*record, err = wire.Unmarshal[T](data)
	}
	if format := (*record).format(); err == nil && format > recordFormat {
		err = fmt.Errorf("it has format %d, from a newer luat-go; upgrade this one", format)
	}
	if err != nil {
		return false, fmt.Errorf("the node's record %q: %w", key, err)
	}
	return data != nil, nil
}

// records saves what the node knows of the fleet, in every transaction of its store.
type records struct {
	*env
	unsaved signal // something should be on disk soon

	mu      sync.Mutex
	seeded  []string
	node    []byte // the node's record as the store has it
	members uint64
}

// load fills the catalog, and returns the app to run, if that is known, with its record.
func (r *records) load() (app string, saved appRecord, err error) {
	var record nodeRecord
	if _, err := readRecord(r.store, keyNode, &record); err != nil {
		return "", saved, err
	}
	// What was accepted once stays known, so that a revocation alone never takes a node's app away.
	for _, raw := range record.Announcement.Releases {
		if verified, err := release.Verify(raw, r.config.Membership.Fleet); err == nil {
			r.catalog.Keep(verified)
		} else {
			r.log.Warn("refused a stored release", "error", err)
		}
	}
	if _, err := r.catalog.Merge(catalog.Announcement{Revocations: record.Announcement.Revocations}); err != nil {
		return "", saved, fmt.Errorf("the node's record %q: %w", keyNode, err)
	}
	r.seeded, app = record.Seeded, cmp.Or(r.config.App, record.App)
	found, err := readRecord(r.store, prefixApp+app, &saved)
	if err == nil && record.App != "" && record.App != app && !found {
		r.log.Warn(fmt.Sprintf("this node last ran the app %q, and %q is another, with no state; if they are one app, put name = %[1]q in its table", record.App, app))
	}
	return app, saved, err
}

func (r *records) addSeeded(app string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.seeded, app) {
		r.seeded = append(r.seeded, app)
	}
}

// noteMet saves at once that the fleet has another node. The list of members follows later, and a crash may come first.
func (r *records) noteMet() {
	if !r.hasMet() {
		_ = r.store.Commit(map[string][]byte{keyMet: {1}}) // a full disk is reported by the checkpoints
	}
}

func (r *records) hasMet() bool {
	met, _ := r.store.Get(keyMet) // a store that cannot be read takes no release either
	return met != nil
}

// save makes whatever is new in the node's own records durable.
func (r *records) save() error { return r.saveWith(nil, true) }

// saveWith commits others, together with whatever is new in the node's own records.
func (r *records) saveWith(others map[string][]byte, sync bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	changes := make(map[string][]byte, len(others))
	maps.Copy(changes, others)
	status, _ := r.status.read()
	node := wire.Marshal(nodeRecord{recordFormat, status.App, r.catalog.Announcement(), r.seeded})
	if !bytes.Equal(node, r.node) {
		changes[keyNode] = node
	}
	// The list of members grows with the fleet, so nobody waits for it at a checkpoint.
	members := r.members
	if now := r.mesh.Changes(); now != members && others == nil {
		members, changes[keyMembers] = now, r.mesh.Snapshot()
	}
	written := r.signed.unsaved(changes)
	write := r.store.Write
	if sync {
		write = r.store.Commit
	}
	if err := write(changes); err != nil {
		return err
	}
	r.node, r.members = node, members
	written()
	return nil
}
