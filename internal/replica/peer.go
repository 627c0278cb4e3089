package replica

import (
	"time"

	"github.com/luat-go/luat-go/crdt"
)

const (
	soon      = time.Second     // from a change to the check that it arrived
	slowRetry = 8 * time.Second // between checks that keep failing
	idle      = time.Minute     // between checks of a peer that agrees

	maxPutOff     = 8 // times in a row that a check waits for writes to pause
	maxUnanswered = 4 // checks, after which a node that is not a partner is forgotten
)

// peer is a partner, or a node that has this one as a partner. Both get every change,
// and a digest now and then, which starts a repair if it differs from theirs.
type peer struct {
	gossip            *gossip
	store             *crdt.Store
	id                string
	partner, follower bool

	stopTimer  func() bool
	timer      uint64        // counts timers, so that a stale one does nothing
	wait       time.Duration // what the timer was set to
	changes    uint64        // the table's when the timer was set
	putOff     int
	failed     int  // checks since the two last agreed
	unanswered int  // checks since it was last heard
	yield      bool // if both began a repair, the peer finishes it
	refill     refill
	asked      time.Time // of the first summary that it has yet to answer
}

func (p *peer) drop() {
	p.stopTimer()
	p.timer++
	delete(p.gossip.peers, p.id)
	if p.gossip.transfer.from == p {
		p.gossip.transfer = transfer{}
	}
}

func (p *peer) send(f frame) {
	if p.partner {
		f.flags |= flagPartner
	}
	if p.gossip.join != nil {
		f.flags |= flagJoining
	}
	p.gossip.outbox = append(p.gossip.outbox, outgoing{p.id, f.encode()})
}

func (p *peer) schedule(wait time.Duration) {
	if p.stopTimer != nil {
		p.stopTimer()
	}
	p.timer++
	p.wait, p.changes = wait, p.gossip.table.changes.Load()
	timer := p.timer
	p.stopTimer = p.gossip.clock.AfterFunc(wait, func() {
		p.gossip.locked(func() {
			if p.timer == timer {
				p.due()
			}
		})
	})
}

func (p *peer) checkSoon() {
	if p.wait > soon {
		p.schedule(soon)
	}
}

func (p *peer) due() {
	switch {
	case !p.partner && p.unanswered >= maxUnanswered:
		p.drop()
	case p.changes != p.gossip.table.changes.Load() && p.putOff < maxPutOff:
		// Digests differ while changes are on their way, and a repair would only repeat those.
		p.putOff++
		p.schedule(soon)
	default:
		p.check()
	}
}

// check offers the peer a digest, and will again until the two agree.
func (p *peer) check() {
	p.gossip.flush()
	p.send(frame{kind: kindDigest, numbers: []uint64{p.store.Digest()}})
	p.schedule(min(soon<<min(p.failed, 8), slowRetry))
	p.failed++
	p.unanswered++
	p.putOff, p.yield = 0, false
}

func (p *peer) agree() {
	p.failed, p.putOff, p.yield, p.asked = 0, 0, false, time.Time{}
	p.refill = refill{}
	p.schedule(idle)
}
