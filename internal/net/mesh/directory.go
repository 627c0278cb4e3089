package mesh

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	maxMembers    = 16384
	maxTombstones = 1024
	savedFormat   = 1
)

// directory holds the newest record of every other node, and knows which are online.
type directory struct {
	self    *identity
	loop    *loop
	handler Handler

	// refresh calls these.
	onReroute func()                       // a route may have changed
	onOffline func(id string)              // a member was online, and is no longer
	onTouch   func(id string, absent bool) // an entry changed; absent means listed, but offline

	graph      *discovery.Membership[*entry]
	tombstones int
	changes    uint64            // that are worth saving
	touched    map[string]*entry // merged or removed since the last refresh
	unreported map[string]*entry // refreshed since the last MembersChanged
	toReport   chan struct{}
}

func newDirectory(self *identity, loop *loop, handler Handler) *directory {
	return &directory{
		self: self, loop: loop, handler: handler, graph: discovery.NewMembership[*entry](self.id),
		touched: map[string]*entry{}, unreported: map[string]*entry{}, toReport: make(chan struct{}, 1),
	}
}

// entry is what this node knows of another.
type entry struct {
	record   *record // nil for a tombstone
	lastSeen time.Time
	online   bool

	reportedOnline bool
	reported       *record // what MembersChanged was last told
}

func (e *entry) envelope(id string, v version, now time.Time) envelope {
	out := envelope{id: id, version: v}
	if e.record != nil {
		out.raw = e.record.raw
	}
	if !e.online {
		out.absent = now.Sub(e.lastSeen)
	}
	return out
}

func (e *entry) member(id string, now time.Time) Member {
	r := e.record
	description := Description{Name: r.Name, App: r.App, Tags: r.Tags, Exports: r.Exports, Version: r.Version, Hash: r.Hash, Pinned: r.Pinned, Platform: r.Platform}
	member := Member{ID: id, Grant: r.Grant, Key: r.Key, Description: description, Addrs: r.Addrs, LastSeen: e.lastSeen}
	if e.online {
		member.Online, member.Links, member.Roles, member.LastSeen = true, r.Links, r.Roles, now
	}
	return member
}

// record returns a member's record, or an empty one.
func (d *directory) record(id string) *record {
	if _, e := d.graph.Get(id); e != nil && e.record != nil {
		return e.record
	}
	return &noRecord
}

var noRecord record

func (d *directory) members() []Member {
	members, now := make([]Member, 0, d.graph.Len()), d.loop.now()
	for id, e := range d.refresh().All() {
		if e.record != nil {
			members = append(members, e.member(id, now))
		}
	}
	return sortMembers(members)
}

// merge takes another node's record or tombstone if it is newer than what is known, and reports whether it did.
func (d *directory) merge(in envelope) bool {
	known, e := d.graph.Get(in.id)
	if in.version <= version(known) || in.id == d.self.id {
		return false
	}
	r, err := in.decode(d.self.shared)
	switch {
	case err != nil, r != nil && d.self.revoked(r.Grant):
		return false
	case e == nil && !d.makeRoom(r == nil, in.absent == 0):
		return false
	case e == nil: // one that was just removed keeps its entry, which knows what was reported
		e = cmp.Or(d.touched[in.id], d.unreported[in.id], &entry{})
	case e.record == nil:
		d.tombstones--
	}
	if r == nil || e.record == nil || !r.sameNode(e.record) {
		d.changes++
	}
	if seen := d.loop.now().Add(-in.absent); seen.After(e.lastSeen) {
		e.lastSeen = seen
	}
	var links []string
	if in.version.state() == live {
		links = r.Links
	}
	e.record, d.touched[in.id] = r, e
	d.graph.Merge(in.id, uint64(in.version), links, e)
	if r == nil {
		d.tombstones++
	}
	if d.tombstones > maxTombstones {
		d.evict(true)
	}
	return true
}

// makeRoom evicts only for a member that is online. A neighbour may just have
// evicted any other, and the two nodes would then trade records for ever.
func (d *directory) makeRoom(tombstone, online bool) bool {
	if tombstone {
		return d.tombstones < maxTombstones
	}
	return d.graph.Len() < maxMembers || online && d.evict(false)
}

// evict drops the tombstone, or the offline member, that was seen longest ago.
func (d *directory) evict(tombstone bool) bool {
	var oldest *entry
	var oldestID string
	for id, e := range d.graph.All() {
		if (e.record == nil) == tombstone && !e.online && (oldest == nil || e.lastSeen.Before(oldest.lastSeen)) {
			oldest, oldestID = e, id
		}
	}
	if oldest != nil {
		d.remove(oldestID, oldest)
	}
	return oldest != nil
}

func (d *directory) remove(id string, e *entry) {
	if e.record == nil {
		d.tombstones--
	}
	d.graph.Remove(id)
	e.record, d.touched[id] = nil, e
	d.changes++
}

func (d *directory) removeRevoked() {
	for id, e := range d.graph.All() {
		if e.record != nil && d.self.revoked(e.record.Grant) {
			d.remove(id, e)
		}
	}
	d.refresh()
}

// refresh works out who is online from the records as they now stand, and returns the graph.
func (d *directory) refresh() *discovery.Membership[*entry] {
	flipped, rerouted := d.graph.Update()
	for _, id := range flipped {
		if _, e := d.graph.Get(id); e != nil {
			d.touched[id] = e
		}
	}
	if rerouted {
		d.onReroute()
	}
	for id, e := range d.touched {
		online := e.record != nil && d.graph.Online(id)
		if e.online && !online {
			e.lastSeen = d.loop.now()
			d.changes++
			d.onOffline(id)
		}
		e.online, d.unreported[id] = online, e
		d.onTouch(id, e.record != nil && !online)
	}
	if len(d.touched) > 0 {
		d.touched = map[string]*entry{}
		signal(d.toReport)
	}
	return d.graph
}

// report calls MembersChanged. It has a goroutine of its own, so that a slow handler delays no heartbeat, and locks the loop.
func (d *directory) report() {
	for {
		select {
		case <-d.loop.ctx.Done():
			return
		case <-d.toReport:
		}
		d.loop.Lock()
		changed, gone := d.takeUnreported()
		d.loop.Unlock()
		if len(changed)+len(gone) > 0 {
			d.handler.MembersChanged(changed, gone)
		}
	}
}

func (d *directory) takeUnreported() (changed []Member, gone []string) {
	if d.loop.closed() {
		return nil, nil
	}
	now := d.loop.now()
	for id, e := range d.unreported {
		switch r, was := e.record, e.reported; {
		case r == nil: // even if it was never reported, since Members may have listed it
			gone = append(gone, id)
		case was == nil || e.online != e.reportedOnline || !r.sameNode(was) || e.online && (!slices.Equal(r.Links, was.Links) || !r.Roles.equal(was.Roles)):
			changed = append(changed, e.member(id, now))
		}
		e.reported, e.reportedOnline = e.record, e.online
	}
	d.unreported = map[string]*entry{}
	slices.Sort(gone)
	return sortMembers(changed), gone
}

func sortMembers(members []Member) []Member {
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	return members
}

type saved struct {
	Format  int           `msgpack:"format"`
	Members []savedMember `msgpack:"members"`
}

type savedMember struct {
	ID       string `msgpack:"id"`
	Version  uint64 `msgpack:"version"`
	LastSeen int64  `msgpack:"seen"`
	Record   []byte `msgpack:"record"`
}

// Snapshot returns the known members and tombstones, for Config.Saved.
func (m *Mesh) Snapshot() []byte {
	m.loop.Lock()
	out := m.dir.save()
	m.loop.Unlock()
	return wire.Marshal(out)
}

func (d *directory) save() saved {
	out, now := saved{Format: savedFormat}, d.loop.now()
	for id, e := range d.refresh().All() {
		v, _ := d.graph.Get(id)
		each := e.envelope(id, version(v), now)
		out.Members = append(out.Members, savedMember{id, v, now.Add(-each.absent).Unix(), each.raw})
	}
	return out
}

// restore floods nothing: the digest on each new link covers what it reads.
func (d *directory) restore(snapshot []byte) error {
	if len(snapshot) == 0 {
		return nil
	}
	in, err := wire.Unmarshal[saved](snapshot)
	if err != nil {
		return err
	}
	if in.Format != savedFormat {
		return fmt.Errorf("it has format %d, and this luat-go reads %d", in.Format, savedFormat)
	}
	for _, each := range in.Members {
		v := version(each.Version)
		if badID(each.ID) || v.sequence() > maxSequence {
			return errBadRecord
		}
		if v.state() == live {
			v = v.as(remembered)
		}
		d.merge(envelope{each.ID, v, max(d.loop.now().Sub(time.Unix(each.LastSeen, 0)), 0), each.Record})
	}
	d.changes = 0
	return nil
}
