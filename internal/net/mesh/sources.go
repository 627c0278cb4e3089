package mesh

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/relay"
)

const (
	headStart     = 100 * time.Millisecond // of known addresses over mDNS
	handshakeWait = 3 * time.Second        // or this, once one of them has connected
	askPerMember  = 3 * time.Second
	smallFleet    = 12                     // up to this size a fleet can afford a question from every newcomer
	directFirst   = 500 * time.Millisecond // that the LAN has to answer before a token's relay is used
	// What each gets to find someone. A node answers by multicast at most once a second.
	mdnsSearchTime  = 1250 * time.Millisecond
	relaySearchTime = 500 * time.Millisecond
)

// sources decides when to search by mDNS and on the relay, and gives the dialer what they find.
type sources struct {
	loop   *loop
	links  *linkSet
	dir    *directory
	dialer *dialer

	mdns      *discovery.MDNS // nil if it is off
	mdnsAsked time.Time

	relay         *relay.Relay // nil if none is known
	relayRequired bool         // it is Config.Relay, and not a hint
	relayStarted  bool
	relayAnswered time.Time
}

func (s *sources) follow(run func(context.Context, func(discovery.Peer)), from source) {
	s.loop.workers.Go(func() { run(s.loop.ctx, func(found discovery.Peer) { s.dialer.consider(found, from) }) })
}

// startMDNS searches, and announces this node if it listens.
func (s *sources) startMDNS(listener net.Listener) {
	if s.mdns == nil {
		return
	}
	if listener != nil {
		bound, _ := netip.ParseAddrPort(listener.Addr().String()) // a simulated address is not announced
		if bound.Addr().IsUnspecified() {
			s.mdns.Port = int(bound.Port())
		} else if bound.IsValid() {
			s.mdns.Port, s.mdns.IP = int(bound.Port()), bound.Addr()
		}
	}
	s.follow(s.mdns.Run, sourceMDNS)
}

// beforeAsking keeps nodes that join by one token from asking by mDNS all at
// once, which would cost the square of their number in answers. It locks the loop.
func (s *sources) beforeAsking(ctx context.Context) {
	s.loop.Lock()
	defer s.loop.Unlock()
	waitWhile := func(limit time.Duration, waiting func() bool) {
		ctx, cancel := clock.WithTimeout(ctx, s.loop.clock, limit)
		defer cancel()
		_ = s.loop.await(ctx, func() bool { return !waiting() }) // running out of time is as good
	}
	waitWhile(headStart, func() bool {
		return len(s.links.active) == 0 && (s.loop.stepped.IsZero() || s.dialer.dials != [sourceCount]int{})
	})
	waitWhile(handshakeWait, func() bool {
		return len(s.links.active) == 0 && s.dialer.handshaking > 0 || s.links.awaitingDirectory()
	})
	waitWhile(s.loop.jitter(askPerMember*time.Duration(s.dir.refresh().Reach())), func() bool { return s.dir.graph.Reach() > smallFleet })
	s.mdnsAsked = s.loop.now()
	s.loop.progress.Broadcast()
}

// startRelayIfDue reports whether it has just connected to the relay. It does so at once if that
// was asked for, and to one from a hint only if no node in reach already uses it.
func (s *sources) startRelayIfDue() bool {
	if s.relay == nil || s.relayStarted {
		return false
	}
	if !s.relayRequired {
		if !s.loop.reached(s.loop.started.Add(directFirst)) || s.links.awaitingDirectory() {
			return false
		}
		for _, e := range s.dir.graph.All() {
			if e.online && e.record != nil && e.record.Relay == s.relay.Name() {
				return false
			}
		}
	}
	s.relayStarted = true
	s.follow(s.relay.Run, sourceRelay)
	return true
}

// exhausted is true once mDNS and the relay have each failed, or had time to find someone.
func (s *sources) exhausted() bool {
	if s.mdns != nil && (s.mdnsAsked.IsZero() || !s.loop.reached(s.mdnsAsked.Add(mdnsSearchTime))) {
		return false
	}
	if s.relay == nil {
		return true
	}
	if err := s.relay.Err(); err != nil {
		return !errors.Is(err, relay.ErrConnecting)
	}
	if s.relayAnswered.IsZero() {
		s.relayAnswered = s.loop.now()
	}
	return s.loop.now().Sub(s.relayAnswered) >= relaySearchTime
}
