package mesh

import (
	"context"
	"net/netip"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
)

const (
	headStart     = 100 * time.Millisecond // of known addresses over mDNS
	greetingTime  = 3 * time.Second        // or this, once one of them has connected
	askPerMember  = 3 * time.Second
	talkativeSize = 12 // a fleet up to this size can afford a question from every newcomer
)

func (m *Mesh) follow(source discovery.Source, from origin) {
	m.workers.Go(func() {
		_ = source.Run(m.ctx, func(peer discovery.Peer) { // these sources end only with ctx
			m.mu.Lock()
			defer m.mu.Unlock()
			m.consider(peer, from)
		})
	})
}

func (m *Mesh) multicast() discovery.MDNS {
	source := discovery.MDNS{
		Group: m.config.Membership.Fleet.ID(), ID: m.id, BeforeAsking: m.beforeAsking, Logger: m.log, Clock: m.clock,
	}
	if m.listener == nil {
		return source
	}
	switch bound, err := netip.ParseAddrPort(m.listener.Addr().String()); {
	case err != nil:
	case bound.Addr().IsUnspecified():
		source.Port = int(bound.Port())
	case bound.Addr().Is4():
		source.Port, source.IP = int(bound.Port()), bound.Addr()
	}
	return source
}

// beforeAsking keeps a crowd that joins by one token from asking by mDNS all at
// once, which would cost the square of its number in answers.
func (m *Mesh) beforeAsking(ctx context.Context) {
	wait := func(limit time.Duration, waiting func() bool) {
		ctx, cancel := clock.WithTimeout(ctx, m.clock, limit)
		defer cancel()
		_ = m.await(ctx, func() bool { return !waiting() }) // running out of time is as good
	}
	wait(headStart, func() bool {
		return len(m.standing) == 0 && (m.stepped.IsZero() || m.dials != [origins]int{})
	})
	wait(greetingTime, func() bool { return len(m.standing) == 0 && m.greeting > 0 || m.awaitingDirectory() })
	m.mu.Lock()
	m.refresh()
	pause := m.upTo(askPerMember * time.Duration(m.members.Reach()))
	m.mu.Unlock()
	wait(pause, func() bool { return m.members.Reach() > talkativeSize })
	m.mu.Lock()
	defer m.mu.Unlock()
	m.asking = m.clock.Now()
	m.advance()
}

func (m *Mesh) triedMulticast() bool {
	if !m.config.MDNS {
		return true
	}
	if m.asking.IsZero() {
		return false
	}
	due := m.asking.Add(searchTime)
	if m.clock.Now().Before(due) {
		m.stepAt(due)
		return false
	}
	return true
}
