// Package replica holds one node's counters, sets and maps, and keeps them equal to those of the
// app's other nodes. It does no I/O: frames leave by a function and arrive by Receive, and Unsaved says what to store.
//
// All objects live in one crdt.Store, so one short digest covers them however many there are.
package replica

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
)

// Config connects a Data to its node. Its functions are called outside locks, from any goroutine.
type Config struct {
	// Replica names this writer, and must be new in each run: a write reaches the peers before it
	// is saved, so after a crash the same name would give another write the same dot.
	Replica string
	Clock   clock.Clock
	// Joining says that the node has never run the app, so that Join waits for the fleet's data.
	Joining bool
	// Send must neither block nor change frame. It may lose, repeat or reorder frames. It is also
	// called for nodes that have this one as a partner. Only a large value makes a frame pass 1 MiB.
	Send func(to string, frame []byte)
	// Changed, if set, is called before the write, Commit or Receive that caused it returns.
	Changed func(Change)
}

// Data is one node's shared objects, which a Draft reads and writes. It is safe for concurrent use.
type Data struct {
	config Config

	mu      sync.Mutex // guards the parts, and each Draft
	table   table
	gossip  gossip
	journal journal
	sending bool
}

// New starts from what was saved: a snapshot and the deltas after it, or nothing.
func New(config Config, saved ...[]byte) (*Data, error) {
	if config.Replica == "" {
		return nil, errors.New("shared data needs a name for its replica")
	}
	d, name := &Data{config: config}, sha256.Sum256([]byte(config.Replica))
	d.journal.store = &d.table.store
	if err := d.journal.load(saved); err != nil {
		return nil, fmt.Errorf("cannot read the saved shared data: %w", err)
	}
	d.table.writer, d.table.store.Changed = crdt.Replica(binary.BigEndian.Uint64(name[:])), d.table.noteVisible
	d.table.journal, d.table.wrote = &d.journal, d.gossip.wrote
	d.gossip = gossip{table: &d.table, clock: clock.OrSystem(config.Clock), locked: d.locked, peers: map[string]*peer{}, closed: config.Send == nil}
	if config.Joining {
		d.gossip.join = &join{gossip: &d.gossip, wake: make(chan struct{}, 1), offers: map[string]offer{}}
	}
	return d, nil
}

// Changes returns a number that rises whenever Snapshot would differ. It takes no lock.
func (d *Data) Changes() uint64 { return d.table.changes.Load() }

// Writes returns a number that rises with each local write whose result may not be on disk yet. A write that
// leaves the value as it was counts only while its object has a change that is not Stored. It takes no lock.
func (d *Data) Writes() uint64 { return d.table.writes.Load() }

// Snapshot returns every object, for New. It does not affect Unsaved.
func (d *Data) Snapshot() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.table.store.Encode(d.table.store.Seen())
}

// Receive takes a frame that another node's Data sent. A frame that gives an error changes nothing.
func (d *Data) Receive(from string, data []byte) error {
	f, err := parseFrame(data)
	if err != nil {
		return fmt.Errorf("cannot read shared data from %s: %w", from, err)
	}
	d.locked(func() { d.gossip.receive(from, f, len(data)) })
	return nil
}

// SetPartners names the nodes to exchange changes with. Nodes converge as long as
// the partnerships, taken in either direction, connect them.
func (d *Data) SetPartners(ids []string) { d.locked(func() { d.gossip.setPartners(ids) }) }

// Close sends the last batch and ends replication. Reads, writes and saving still work.
func (d *Data) Close() { d.locked(d.gossip.close) }

// locked runs fn under the lock. Then it sends the frames and reports the changes that fn made.
func (d *Data) locked(fn func()) {
	d.mu.Lock()
	defer d.unlock()
	fn()
}

// unlock lets one goroutine send at a time, which keeps frames in order.
func (d *Data) unlock() {
	visible := d.table.visible
	d.table.visible = nil
	for !d.sending && len(d.gossip.outbox) > 0 {
		frames := d.gossip.outbox
		d.gossip.outbox, d.sending = nil, true
		d.mu.Unlock()
		for _, out := range frames {
			d.config.Send(out.to, out.frame)
		}
		d.mu.Lock()
		d.sending = false
	}
	d.mu.Unlock()
	if d.config.Changed != nil && len(visible) > 0 {
		visible.report(d.config.Changed)
	}
}
