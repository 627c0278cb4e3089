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
	maxPartners   = 12
	savedFormat   = 1
)

type directory struct {
	members    *discovery.Membership[*entry]
	tombstones int
	asked      map[string]asked
	unflooded  map[string]*peer // with the neighbour that each came from
	flooded    time.Time
	unrest     int // floods in close succession
	stepped    time.Time
	touched    map[string]*entry // merged or removed since the last refresh
	unreported map[string]*entry
	changes    uint64
	settled    bool
}

func newDirectory(id string) directory {
	return directory{
		members: discovery.NewMembership[*entry](id), asked: map[string]asked{},
		unflooded: map[string]*peer{}, touched: map[string]*entry{}, unreported: map[string]*entry{},
	}
}

// entry is what this node knows of another.
type entry struct {
	record   *record // nil for a tombstone
	lastSeen time.Time
	online   bool

	reportedOnline bool
	reported       *record // what MembersChanged last heard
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
	member := Member{ID: id, Grant: r.Grant, Description: r.description(), Addrs: r.Addrs, LastSeen: e.lastSeen}
	if e.online {
		member.Online, member.Links, member.LastSeen = true, r.Links, now
	}
	return member
}

// merge takes a record or a tombstone if it is newer than what is known. from is nil for this node's own doing.
func (m *Mesh) merge(in envelope, from *peer, now time.Time) {
	known, e := m.members.Get(in.id)
	if in.version <= version(known) {
		return
	}
	var r *record
	var links []string
	if in.version.standing() < forgotten {
		var err error
		if r, err = m.decode(in.raw); err != nil || in.id != m.id && m.config.Revoked(r.Grant) {
			return
		}
		if in.version.standing() == live {
			links = r.Links
		}
	}
	if in.id == m.id {
		m.contest(in.version, r)
		return
	}
	if e == nil {
		if !m.makeRoom(r == nil, in.absent == 0) {
			return
		}
		if e = cmp.Or(m.touched[in.id], m.unreported[in.id]); e == nil {
			e = &entry{}
		}
	} else if e.record == nil {
		m.tombstones--
	}
	if r == nil || e.record == nil || !r.sameNode(e.record) {
		m.changes++
	}
	if seen := now.Add(-in.absent); seen.After(e.lastSeen) {
		e.lastSeen = seen
	}
	e.record = r
	m.members.Merge(in.id, uint64(in.version), links, e)
	m.touched[in.id] = e
	if !m.config.Client || from == nil {
		m.unflooded[in.id] = from
	}
	if r == nil {
		if m.tombstones++; m.tombstones > maxTombstones {
			m.evict(true)
		}
	}
	if len(m.touched) == 1 {
		m.stepSoon()
	}
}

// makeRoom never lets in what a neighbour may just have evicted, or the two would trade it for ever.
func (m *Mesh) makeRoom(tombstone, present bool) bool {
	if tombstone {
		return m.tombstones < maxTombstones
	}
	return m.members.Len() < maxMembers || present && m.evict(false)
}

// evict drops the tombstone, or the offline member, that was seen longest ago.
func (m *Mesh) evict(tombstone bool) bool {
	var oldest *entry
	var oldestID string
	for id, e := range m.members.All() {
		if (e.record == nil) == tombstone && !e.online && (oldest == nil || e.lastSeen.Before(oldest.lastSeen)) {
			oldest, oldestID = e, id
		}
	}
	if oldest != nil {
		m.remove(oldestID, oldest)
	}
	return oldest != nil
}

func (m *Mesh) remove(id string, e *entry) {
	if e.record == nil {
		m.tombstones--
	}
	m.members.Remove(id)
	e.record, m.touched[id] = nil, e
	m.changes++
}

// refresh brings who is online, the routes and the dials up to date with the records.
func (m *Mesh) refresh() {
	flipped, rerouted := m.members.Update()
	for _, id := range flipped {
		if _, e := m.members.Get(id); e != nil {
			m.touched[id] = e
		}
	}
	if rerouted {
		m.checkRoutes()
	}
	if len(m.touched) == 0 {
		return
	}
	now := m.clock.Now()
	for id, e := range m.touched {
		online := e.record != nil && m.members.Online(id)
		if e.online && !online {
			e.lastSeen = now
			m.changes++
			delete(m.returns, id)
		}
		e.online, m.unreported[id] = online, e
		m.trackAbsence(id, e.record != nil && !online)
	}
	m.touched = map[string]*entry{}
	signal(m.news)
}

// report has a goroutine of its own, so that a slow handler delays no heartbeat.
func (m *Mesh) report() {
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-m.news:
			if changed, gone := m.takeNews(); len(changed)+len(gone) > 0 {
				m.config.Handler.MembersChanged(changed, gone)
			}
		}
	}
}

func (m *Mesh) takeNews() (changed []Member, gone []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil, nil
	}
	now := m.clock.Now()
	for id, e := range m.unreported {
		switch r, was := e.record, e.reported; {
		case r == nil && was != nil:
			gone = append(gone, id)
		case r == nil:
		case was == nil || e.online != e.reportedOnline || !r.sameNode(was) || e.online && !slices.Equal(r.Links, was.Links):
			changed = append(changed, e.member(id, now))
		}
		e.reported, e.reportedOnline = e.record, e.online
	}
	m.unreported = map[string]*entry{}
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
	m.mu.Lock()
	m.refresh()
	out, now := saved{Format: savedFormat}, m.closedAt
	if !m.closed {
		now = m.clock.Now()
	}
	for id, e := range m.members.All() {
		each := e.envelope(id, m.versionOf(id), now)
		out.Members = append(out.Members, savedMember{id, uint64(each.version), now.Add(-each.absent).Unix(), each.raw})
	}
	m.mu.Unlock()
	return wire.Marshal(out)
}

func (m *Mesh) restore(snapshot []byte) error {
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
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.clock.Now()
	for _, each := range in.Members {
		v := version(each.Version)
		if badID(each.ID) || v.sequence() > maxSequence {
			return errBadRecord
		}
		if v.standing() == live {
			v = v.as(remembered)
		}
		m.merge(envelope{each.ID, v, max(now.Sub(time.Unix(each.LastSeen, 0)), 0), each.Record}, nil, now)
	}
	clear(m.unflooded) // digests will carry them
	m.changes = 0
	return nil
}
