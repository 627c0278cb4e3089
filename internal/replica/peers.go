package replica

import (
	"maps"
	"slices"
	"time"
)

const (
	soon      = time.Second     // from a change to the check that it arrived
	slowRetry = 8 * time.Second // between checks that keep failing
	idle      = time.Minute     // between checks of a peer that agrees

	maxPutOff     = 8 // times in a row that a check waits for writes to pause
	maxUnanswered = 4 // checks, after which a node that is not a partner is forgotten
)

// peer is a partner, or a node that has this one as a partner. Both get every change.
type peer struct {
	id                string
	partner, follower bool

	stopTimer  func() bool
	timer      uint64        // counts timers, so that a stale one does nothing
	wait       time.Duration // what the timer was set to
	changes    uint64        // the Data's when the timer was set
	putOff     int
	failed     int  // checks since the two last agreed
	unanswered int  // checks since it was last heard
	yield      bool // if both began a repair, the peer finishes it
}

// SetPartners names the nodes to exchange changes with. Nodes converge as long as
// the partnerships, taken in either direction, connect them.
func (d *Data) SetPartners(ids []string) {
	d.mu.Lock()
	defer d.unlock()
	if d.closed || d.config.Send == nil {
		return
	}
	lost := false
	for _, p := range d.peers {
		if p.partner && !slices.Contains(ids, p.id) {
			if p.partner, lost = false, true; !p.follower {
				d.drop(p)
			}
		}
	}
	if lost {
		// It may have gone with a change that only some had got.
		for _, p := range d.peers {
			d.checkSoon(p)
		}
	}
	for _, id := range ids {
		if p := d.peer(id); !p.partner {
			p.partner, p.failed = true, 0
			d.check(p)
		}
	}
}

func (d *Data) peer(id string) *peer {
	if d.peers[id] == nil {
		d.peers[id] = &peer{id: id}
		d.schedule(d.peers[id], idle)
	}
	return d.peers[id]
}

// sortedPeers gives a fixed order, so that a simulation replays.
func (d *Data) sortedPeers() (peers []*peer) {
	for _, id := range slices.Sorted(maps.Keys(d.peers)) {
		peers = append(peers, d.peers[id])
	}
	return peers
}

func (d *Data) drop(p *peer) {
	p.stopTimer()
	p.timer++
	delete(d.peers, p.id)
}

func (d *Data) send(p *peer, f frame) {
	if p.partner {
		f.flags |= flagPartner
	}
	d.outbox = append(d.outbox, outgoing{p.id, f.encode()})
}

func (d *Data) schedule(p *peer, wait time.Duration) {
	if p.stopTimer != nil {
		p.stopTimer()
	}
	p.timer++
	p.wait, p.changes = wait, d.changes
	timer := p.timer
	p.stopTimer = d.config.Clock.AfterFunc(wait, func() {
		d.mu.Lock()
		defer d.unlock()
		if p.timer == timer {
			d.due(p)
		}
	})
}

func (d *Data) checkSoon(p *peer) {
	if p.wait > soon {
		d.schedule(p, soon)
	}
}

func (d *Data) due(p *peer) {
	switch {
	case !p.partner && p.unanswered >= maxUnanswered:
		d.drop(p)
	case p.changes != d.changes && p.putOff < maxPutOff:
		// Digests differ while changes are on their way, and a repair would only repeat those.
		p.putOff++
		d.schedule(p, soon)
	default:
		d.check(p)
	}
}

// check offers the peer a digest, and will again until the two agree.
func (d *Data) check(p *peer) {
	d.flush()
	d.send(p, frame{kind: kindDigest, numbers: []uint64{d.store.Digest()}})
	d.schedule(p, min(soon<<min(p.failed, 8), slowRetry))
	p.failed++
	p.unanswered++
	p.putOff, p.yield = 0, false
}

func (d *Data) agree(p *peer) {
	p.failed, p.putOff, p.yield = 0, 0, false
	d.schedule(p, idle)
}
