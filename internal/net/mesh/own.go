package mesh

import (
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	maxRivals = 16
	// A new version is flooded after a second or two, and in a large fleet later still:
	// there it costs more than the update itself, and one flood can then tell of several.
	promptReach   = 8
	lazyPerMember = 500 * time.Millisecond
	laziest       = 30 * time.Second
)

// ownRecord is what this node floods about itself.
type ownRecord struct {
	description Description
	addrs       []string
	rivals      []rival
	sequence    uint64
	version     version
	raw         []byte
	stale       bool
	stopLazy    func() bool
	cloned      bool // it has yielded its id, and issues no more records
}

// rival is another process that issued a record under this node's id: an
// earlier run, or a clone.
type rival struct {
	Boot uint64 `msgpack:"b"`
	// Uptime is how long this process had run when it first heard of the other.
	// It is fixed then, so that both compare the same two numbers.
	Uptime time.Duration `msgpack:"u"`
}

// Describe changes what this node says of itself. A change of only Version and
// Hash spreads after a random delay, since in an update every node makes one.
func (m *Mesh) Describe(d Description) {
	m.mu.Lock()
	defer m.mu.Unlock()
	old := m.own.description
	m.own.description = d.clone()
	switch {
	case m.closed || m.config.Client:
	case !d.sameRole(old), old.Version == "" && d.Version != "":
		m.reissue()
	case (d.Version != old.Version || d.Hash != old.Hash) && m.own.stopLazy == nil:
		delay := time.Second + m.upTo(time.Second) + min(lazyPerMember*time.Duration(max(0, m.members.Reach()-promptReach)), laziest)
		m.own.stopLazy = m.clock.AfterFunc(delay, func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.reissue()
		})
	}
}

func (m *Mesh) upTo(limit time.Duration) time.Duration {
	return time.Duration(m.random.Int64N(int64(limit) + 1))
}

// reissue has a new record made at the next flood.
func (m *Mesh) reissue() {
	m.own.stale = !m.config.Client
	m.stepSoon()
}

func (m *Mesh) issue() {
	own := &m.own
	own.stale = false
	if own.stopLazy != nil {
		own.stopLazy()
		own.stopLazy = nil
	}
	if m.config.Client || own.cloned {
		return
	}
	d := own.description
	r := record{
		Format: recordFormat, Boot: m.boot, Grant: m.config.Membership.Grant.ID,
		Name: d.Name, App: d.App, Tags: d.Tags, Exports: d.Exports, Version: d.Version, Hash: d.Hash,
		Addrs: own.addrs, Rivals: own.rivals,
	}
	for _, p := range m.standing {
		r.Links, r.Relayed = append(r.Links, p.ID), r.Relayed || p.relayed
	}
	if m.relay != nil {
		r.Relay = m.relayName
	}
	if own.raw = wire.Marshal(r); len(own.raw) > maxRecord {
		m.complain("this node's tags and exports take over 256 KiB, so other nodes are not told of them", "")
		r.Tags, r.Exports = nil, nil
		own.raw = wire.Marshal(r)
	}
	own.sequence = min(own.sequence+1, maxSequence)
	own.version = newVersion(own.sequence, m.boot)
	m.unflooded[m.id] = nil
}

// contest answers a record or a tombstone under this node's own id.
//
// A record of another process proves nothing, for it may be left from an
// earlier run. One that names this process as a rival does: its author was
// alive after this one started.
func (m *Mesh) contest(v version, theirs *record) {
	own := &m.own
	if own.cloned || m.config.Client {
		return
	}
	outbid := v > own.version
	if theirs != nil && v.standing() == live && theirs.Boot != m.boot {
		ours, first := m.meetRival(theirs.Boot)
		outbid = outbid || first
		if at := slices.IndexFunc(theirs.Rivals, func(r rival) bool { return r.Boot == m.boot }); at >= 0 {
			if other := theirs.Rivals[at].Uptime; ours < other || ours == other && m.boot < theirs.Boot {
				m.yield()
				return
			}
		}
	}
	if outbid {
		own.sequence = max(own.sequence, v.sequence())
		m.issue()
		m.stepSoon()
	}
}

func (m *Mesh) meetRival(boot uint64) (uptime time.Duration, first bool) {
	rivals := m.own.rivals
	if at := slices.IndexFunc(rivals, func(r rival) bool { return r.Boot == boot }); at >= 0 {
		return rivals[at].Uptime, false
	}
	uptime = m.clock.Now().Sub(m.born)
	m.own.rivals = append(rivals[max(0, len(rivals)+1-maxRivals):], rival{boot, uptime})
	return uptime, true
}

func (m *Mesh) yield() {
	m.own.cloned = true
	m.log.Warn("another running node has this node's key; its disk may have been copied", "id", m.id)
	// Not one of the workers, so that the handler may call Close.
	go m.config.Handler.Cloned()
}

// meetTwin trades records with another process that holds this node's key.
func (m *Mesh) meetTwin(p *peer) {
	m.mu.Lock()
	if _, first := m.meetRival(p.Boot); first {
		m.issue()
		m.stepSoon()
	}
	if !m.own.cloned {
		m.sendRecords(p, []string{m.id}, 0)
	}
	m.mu.Unlock()
	p.link.Finish()
	if frame, _, err := p.link.Receive(); err == nil && frame[0] == kindRecords {
		_ = m.hear(p, kindRecords, frame[1:]) // the link ends here anyway
		_, _, _ = p.link.Receive()            // until the twin has read this one's record and hung up
	}
}
