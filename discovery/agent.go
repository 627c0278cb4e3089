package discovery

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// agent connects the sockets to a responder and a querier for each segment. One goroutine uses it.
type agent struct {
	config   MDNS
	instance string
	found    func(Peer)
	packets  chan packet

	sockets   *sockets
	endpoints []*endpoint
	asking    bool
	failing   bool // the sockets miss some segment
}

// endpoint is this peer on one segment.
type endpoint struct {
	segment
	responder *responder
	querier   *querier
	asked     []dnsmessage.Question // this peer's last query, until the system has looped it back
}

// isEcho reports whether a query is this peer's own, which needs no answer. If it is the
// same query from another program of this machine, the echo is answered in its place.
func (e *endpoint) isEcho(query dnsmessage.Message, from netip.AddrPort) bool {
	echo := e.asked != nil && from.Port() == mdnsPort && e.isOwn(from.Addr()) && slices.Equal(query.Questions, e.asked)
	if echo {
		e.asked = nil
	}
	return echo
}

// followInterfaces starts afresh on each segment that is new or has other addresses (RFC 6762, 8 and 8.4).
func (a *agent) followInterfaces(now time.Time) {
	segments := listSegments()
	same := slices.EqualFunc(a.endpoints, segments, func(e *endpoint, s segment) bool { return e.equal(s) })
	if same && a.sockets != nil && !a.failing {
		return
	}
	// The old sockets close last, so that no packet is missed.
	opened, err := openSockets(segments, a.packets)
	a.sockets.close()
	if err != nil && !a.failing {
		a.config.Logger.Info("mDNS is not available on every interface yet; trying again", "cause", err)
	}
	old := a.endpoints
	a.sockets, a.failing, a.endpoints = opened, err != nil, nil
	for _, s := range segments {
		if at := slices.IndexFunc(old, func(e *endpoint) bool { return e.equal(s) }); at >= 0 {
			a.endpoints = append(a.endpoints, old[at])
			continue
		}
		records := a.config.records(a.instance, s.addrsToAnnounce(a.config.IP))
		a.endpoints = append(a.endpoints, &endpoint{
			segment: s, responder: newResponder(records, now), querier: newQuerier(a.config.Group, a.instance, now),
		})
	}
}

// sendDue sends what is due, and returns when to call it again.
func (a *agent) sendDue(now time.Time) time.Time {
	next, peers := now.Add(interfacePoll), 0
	for _, e := range a.endpoints {
		peers = max(peers, len(e.querier.cache))
	}
	for _, e := range a.endpoints {
		if response, ok := e.responder.due(now); ok && a.sockets.multicast(e.segment, response) == nil {
			e.responder.sent(now)
		}
		next = earliest(next, e.responder.next())
		if !a.asking {
			continue
		}
		if queries := e.querier.due(now, peers); len(queries) > 0 {
			for _, query := range queries {
				_ = a.sockets.multicast(e.segment, query) // it is asked again
			}
			e.asked = queries[0].Questions
			a.report(e.querier.peers())
		}
		next = earliest(next, e.querier.next)
	}
	return next
}

func (a *agent) receive(in packet, now time.Time) {
	at := slices.IndexFunc(a.endpoints, func(e *endpoint) bool { return e.carried(in) })
	if at < 0 {
		return
	}
	e := a.endpoints[at]
	onLink := e.onLink(in.from.Addr())
	if in.unicast && !onLink { // RFC 6762, 5.5 and 11
		return
	}
	var message dnsmessage.Message
	_ = message.Unpack(in.data) // the sections before one that is malformed still count
	switch {
	case message.OpCode != 0 || message.RCode != 0: // RFC 6762, 18.3 and 18.11
	case !message.Response:
		if e.isEcho(message, in.from) {
			return
		}
		if reply, ok := e.responder.query(message, in.from, onLink, now); ok {
			_ = a.sockets.unicast(in.from, reply) // it is asked again
		}
	case in.from.Port() == mdnsPort: // RFC 6762, 6
		a.report(e.querier.response(message, e.iface.Name, now))
	}
}

func (a *agent) report(peers []Peer) {
	for _, peer := range peers {
		a.found(peer)
	}
}

func (a *agent) close() {
	for _, e := range a.endpoints {
		if goodbye, ok := e.responder.goodbye(); ok {
			_ = a.sockets.multicast(e.segment, goodbye) // the records expire anyway
		}
	}
	a.sockets.close()
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
