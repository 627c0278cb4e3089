package mesh

import (
	"maps"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// A batch of up to maxPushed records goes whole to every neighbour. A larger
	// one goes as a digest, and each neighbour asks just one of its own for each record.
	maxPushed    = 64
	recordsFrame = 256 << 10
	gapPerMember = 2 * time.Millisecond
	maxFloodGap  = 2 * time.Second
	maxUnrest    = 4
)

// The first byte of a digest, a want or a batch of records.
const (
	flagWhole  = 1 << iota // part of the exchange of whole directories on a new link
	flagAnswer             // the last of the records that a want asked for
)

// asked is a record that is on its way from a neighbour.
type asked struct {
	version version
	from    *peer
}

// floodGap is the least time between two floods. The first change after a calm
// goes at once. While changes keep coming, as when a crowd joins, the gap widens,
// since a flood costs a wake-up at every neighbour however little it holds.
func (m *Mesh) floodGap() time.Duration {
	return min(gapPerMember*time.Duration((1+m.members.Reach())*(1+m.unrest)), maxFloodGap)
}

func (m *Mesh) stepSoon() {
	if at := m.stepped.Add(m.floodGap()); m.clock.Now().Before(at) {
		m.stepAt(at)
	} else {
		signal(m.wake)
	}
}

func (p *peer) tell(kind, flags byte, body []byte) {
	if !p.link.Send(Urgent, kind, []byte{flags}, body) {
		// Only the exchange on a new link would make up for the loss.
		_ = p.link.Break(errBacklog)
	}
}

// flood passes on what has changed since the last time.
func (m *Mesh) flood() {
	if m.own.stale {
		m.issue()
	}
	if len(m.unflooded) == 0 {
		return
	}
	now := m.clock.Now()
	if now.Sub(m.flooded) < 2*m.floodGap() {
		m.unrest = min(m.unrest+1, maxUnrest)
	} else {
		m.unrest = 0
	}
	m.flooded = now
	ids := slices.Collect(maps.Keys(m.unflooded))
	var digest []byte
	if len(ids) > maxPushed {
		for _, id := range ids {
			digest = appendStamp(digest, id, m.versionOf(id))
		}
	}
	for _, p := range m.peers {
		switch {
		case !p.ready:
		case digest != nil:
			p.tell(kindDigest, 0, digest)
		default:
			news := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return m.unflooded[id] == p })
			m.sendRecords(p, news, 0)
		}
	}
	m.unflooded = map[string]*peer{}
}

func (m *Mesh) versionOf(id string) version {
	if id == m.id {
		return m.own.version
	}
	v, _ := m.members.Get(id)
	return version(v)
}

// offerDirectory starts the exchange on a new link. A client, which knows nothing, gets the records outright.
func (m *Mesh) offerDirectory(p *peer) {
	if m.config.Client {
		return
	}
	ids := append(make([]string, 0, m.members.Len()+1), m.id)
	for id := range m.members.All() {
		ids = append(ids, id)
	}
	if p.Client {
		m.refresh()
		m.sendRecords(p, ids, flagWhole)
		return
	}
	// A clone must see its rival's record even when its own is newer.
	if _, e := m.members.Get(p.ID); e != nil && e.record != nil && e.record.Boot != p.Boot {
		m.sendRecords(p, []string{p.ID}, 0)
	}
	var digest []byte
	for _, id := range ids {
		digest = appendStamp(digest, id, m.versionOf(id))
	}
	p.tell(kindDigest, flagWhole, digest)
}

// sendRecords puts flags on the last frame, which it sends even if that is empty.
func (m *Mesh) sendRecords(p *peer, ids []string, flags byte) {
	var body []byte
	now := m.clock.Now()
	for _, id := range ids {
		if len(body) > recordsFrame {
			p.tell(kindRecords, 0, body)
			body = nil
		}
		if id == m.id {
			body = envelope{id: id, version: m.own.version, raw: m.own.raw}.appendTo(body)
		} else if v, e := m.members.Get(id); e != nil {
			body = e.envelope(id, version(v), now).appendTo(body)
		}
	}
	if len(body) > 0 || flags != 0 {
		p.tell(kindRecords, flags, body)
	}
}

// hear handles a frame that stays on its link. An error ends the link.
func (m *Mesh) hear(p *peer, kind byte, frame []byte) error {
	if len(frame) == 0 {
		return errBadFrame
	}
	flags, body := frame[0], frame[1:]
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed || p.dropped {
		return nil
	}
	switch kind {
	case kindDigest:
		return m.hearDigest(p, flags, body)
	case kindWant:
		return m.hearWant(p, flags, body)
	case kindRecords:
		return m.hearRecords(p, flags, body)
	case kindResync:
		m.offerDirectory(p)
	case kindRetire:
		m.retire(p)
	}
	return nil
}

func (m *Mesh) hearDigest(p *peer, flags byte, body []byte) error {
	if p.Client {
		return nil
	}
	var ids []string
	var want []byte
	err := readEnvelopes(body, false, func(e envelope) {
		if e.version > m.versionOf(e.id) && e.version > m.asked[e.id].version && len(m.asked) < maxMembers {
			m.asked[e.id] = asked{e.version, p}
			ids, want = append(ids, e.id), wire.AppendBytes(want, e.id)
		}
	})
	if len(ids) > 0 {
		p.wants = append(p.wants, ids)
		p.tell(kindWant, flags&flagWhole, want)
	} else if flags&flagWhole != 0 {
		m.synced(p)
	}
	return err
}

func (m *Mesh) hearWant(p *peer, flags byte, body []byte) error {
	var ids []string
	in := wire.NewReader(body)
	for len(in.Rest()) > 0 && len(ids) <= maxMembers {
		ids = append(ids, in.Text())
	}
	if m.config.Client {
		ids = nil
	}
	m.sendRecords(p, ids, flags&flagWhole|flagAnswer)
	return in.Err()
}

func (m *Mesh) hearRecords(p *peer, flags byte, body []byte) error {
	now := m.clock.Now()
	err := readEnvelopes(body, true, func(e envelope) {
		if !p.Client || e.version.standing() == forgotten {
			m.merge(e, p, now)
		}
	})
	if flags&flagAnswer != 0 && len(p.wants) > 0 {
		m.stopWaiting(p, p.wants[0])
		p.wants = slices.Delete(p.wants, 0, 1)
	}
	if flags&flagWhole != 0 {
		m.synced(p)
	} else if !m.settled {
		m.advance()
	}
	return err
}

func (m *Mesh) stopWaiting(p *peer, ids []string) {
	for _, id := range ids {
		if m.asked[id].from == p {
			delete(m.asked, id)
		}
	}
	if len(m.asked) == 0 && len(ids) > maxPushed {
		m.asked = map[string]asked{} // a map never shrinks
	}
}

// abandonWants asks the other neighbours for what a lost one did not deliver.
func (m *Mesh) abandonWants(lost *peer) {
	if len(lost.wants) == 0 {
		return
	}
	for _, ids := range lost.wants {
		m.stopWaiting(lost, ids)
	}
	for _, p := range m.standing {
		p.tell(kindResync, 0, nil)
	}
}

func (m *Mesh) synced(p *peer) {
	p.synced = true
	m.advance()
	if m.settled {
		m.stepSoon()
	} else {
		signal(m.wake)
	}
}
