package mesh

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/net/link"
)

const directoryBeats = 3 // for which a new link's directory is waited for

// peer is a link and what the mesh knows of it.
type peer struct {
	link.Peer
	link    *link.Link
	direct  route
	relayed bool
	used    atomic.Bool // a routed frame crossed it since the last beat

	// Guarded by the loop's lock.
	number         uint64 // its place among the links that the deciding end has admitted
	admitted       time.Time
	age, unused    int  // beats since it came up, and since it was retired or last used
	ready          bool // LinkUp has returned
	synced         bool // its directory has arrived
	retired        bool // no new route may use it
	dropped        bool
	wants, answers int // how many wants it was sent, and has answered
}

// sendControl sends a frame that stays on this link. If the queue is full it
// breaks the link, since only the exchange on a new one would make up for the loss.
func (p *peer) sendControl(kind, flags byte, body []byte) {
	if !p.link.Send(Urgent, kind, []byte{flags}, body) {
		_ = p.link.Break(errBacklog)
	}
}

// sendRouted reports whether the frame was queued. It needs no lock.
func (p *peer) sendRouted(priority Priority, kind byte, head, body []byte) bool {
	p.markUsed()
	return p.link.Send(priority, kind, head, body)
}

func (p *peer) markUsed() {
	if !p.used.Load() {
		p.used.Store(true)
	}
}

// linkSet is the links that are up. Only the linker changes it.
type linkSet struct {
	byID map[string]*peer
	// active are those that routes may use: not retired, and not to a client. Relayed
	// ones come last, because of two routes of one length the search takes the earlier.
	active []*peer
}

// awaitingDirectory is true while a new link may yet show that everyone is in reach.
func (s *linkSet) awaitingDirectory() bool {
	for _, p := range s.byID {
		if !p.synced && !p.Client && p.age < directoryBeats {
			return true
		}
	}
	return false
}

func (s *linkSet) anySlow() bool {
	return slices.ContainsFunc(s.active, func(p *peer) bool { return p.link.Slow() })
}

// direct returns the active links that cross no relay.
func (s *linkSet) direct() []*peer {
	if at := slices.IndexFunc(s.active, func(p *peer) bool { return p.relayed }); at >= 0 {
		return s.active[:at]
	}
	return s.active
}
