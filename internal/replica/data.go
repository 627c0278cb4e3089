// Package replica holds one node's counters, sets and maps, and keeps them equal to those of the
// app's other nodes. It uses no sockets: frames leave by a function and arrive by Receive.
//
// All objects live in one dots.Store, so one short digest covers them however many there are.
package replica

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/replica/dots"
)

// The kinds of object. One name used as two kinds is two objects.
const (
	Counter = "counter"
	Set     = "set"
	Map     = "map"
)

const snapshotKind = 'd'

// Change says that the visible value of an object changed.
type Change struct {
	Kind, Name string
	// Keys are the elements or keys concerned, in order; nil for a counter.
	Keys []string
}

// Config connects a Data to its node. Its functions are called outside locks, from any goroutine.
type Config struct {
	// Replica names this writer. It may stay the same only if the Data starts from a
	// Snapshot taken after the last write; after a crash it must be one never used before.
	Replica string
	Clock   clock.Clock
	// Send must neither block nor change frame. It may lose, repeat or reorder frames. It is also
	// called for nodes that have this one as a partner. Only a large value makes a frame pass 1 MiB.
	Send func(to string, frame []byte)
	// Changed, if set, is called before the write, Commit or Receive that caused it returns.
	Changed func(Change)
}

// Data is one node's shared objects. It is safe for concurrent use.
type Data struct {
	config  Config
	replica dots.Replica

	mu       sync.Mutex
	store    dots.Store
	changes  uint64
	unsent   []dots.Span // local changes since the last batch
	endBatch func() bool
	peers    map[string]*peer
	closed   bool

	// What waits for the lock's release.
	altered []dots.Slot
	outbox  []outgoing
	sending bool
}

type outgoing struct {
	to    string
	frame []byte
}

// New starts from a Snapshot, or with nothing if saved is empty.
func New(config Config, saved []byte) (*Data, error) {
	if config.Replica == "" {
		return nil, errors.New("shared data needs a name for its replica")
	}
	config.Clock = clock.OrSystem(config.Clock)
	d := &Data{config: config, replica: dots.ReplicaOf(config.Replica), peers: map[string]*peer{}}
	if len(saved) > 0 {
		var err error
		if d.store, err = dots.Decode(snapshotKind, saved); err != nil {
			return nil, fmt.Errorf("cannot read the saved shared data: %w", err)
		}
	}
	return d, nil
}

// Changes returns a number that rises whenever Snapshot would differ.
func (d *Data) Changes() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.changes
}

// Snapshot returns every object, for New.
func (d *Data) Snapshot() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.store.Encode(snapshotKind)
}

// Close sends the last batch and ends replication. Reads, writes and Snapshot still work.
func (d *Data) Close() {
	d.mu.Lock()
	defer d.unlock()
	d.flush()
	d.closed = true
	for _, p := range d.peers {
		d.drop(p)
	}
}

// unlock releases the lock, then sends and reports what piled up under it.
// One goroutine sends at a time, which keeps frames in order.
func (d *Data) unlock() {
	altered := d.altered
	d.altered = nil
	for !d.sending && len(d.outbox) > 0 {
		frames := d.outbox
		d.outbox, d.sending = nil, true
		d.mu.Unlock()
		for _, out := range frames {
			d.config.Send(out.to, out.frame)
		}
		d.mu.Lock()
		d.sending = false
	}
	d.mu.Unlock()
	if d.config.Changed != nil && len(altered) > 0 {
		d.report(altered)
	}
}

func (d *Data) report(altered []dots.Slot) {
	keys := map[string][]string{}
	for _, slot := range altered {
		keys[slot.Object] = append(keys[slot.Object], slot.Key)
	}
	for _, object := range slices.Sorted(maps.Keys(keys)) {
		kind, name, _ := strings.Cut(object, ":")
		change := Change{Kind: kind, Name: name}
		if kind != Counter {
			change.Keys = keys[object]
			slices.Sort(change.Keys)
		}
		d.config.Changed(change)
	}
}

func objectOf(kind, name string) string { return kind + ":" + name }

func slotOf(kind, name, key string) dots.Slot {
	return dots.Slot{Object: objectOf(kind, name), Key: key}
}
