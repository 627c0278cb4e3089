package mesh

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/link"
)

const (
	maxPeers      = 4096
	maxHandshakes = 256
	admitTimeout  = 10 * time.Second
	// minLinkAge is how long a link is safe from another process with the same key.
	// Clones that kept replacing each other would never learn of each other.
	minLinkAge = 300 * time.Millisecond
)

var (
	errBadFrame  = errors.New("it sent a malformed frame")
	errBacklog   = errors.New("it does not read what it is sent")
	errReplaced  = errors.New("a newer link replaced it")
	errDuplicate = errors.New("already linked")
	errSelf      = errors.New("it is this node itself")
	errClone     = errors.New("it has this node's own key")
	errCrowded   = errors.New("too many links")
)

// linker takes each connection from its handshake to its end.
type linker struct {
	self     *identity
	loop     *loop
	log      *logLimiter
	endpoint *link.Endpoint
	handler  Handler
	links    *linkSet
	flooder  *flooder
	router   *router
	onLink   func() // a link to a node has come up

	handshakes []net.Conn // accepted and not yet verified, oldest first
	admitted   uint64
}

// accept runs until the listener closes. It locks the loop.
func (k *linker) accept(next func() (net.Conn, error)) {
	for k.loop.ctx.Err() == nil {
		conn, err := next()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			k.log.warn("cannot accept a connection", "", "cause", err)
			_ = clock.Sleep(k.loop.ctx, k.loop.clock, 100*time.Millisecond)
			continue
		}
		k.loop.locked(func() { k.addHandshake(conn) })
		k.loop.workers.Go(func() { k.connect(conn, nil, func(*peer, error) { k.removeHandshake(conn) }) })
	}
}

// addHandshake makes room by closing the oldest connection of the host that has most, so that strangers displace only themselves.
func (k *linker) addHandshake(conn net.Conn) {
	if len(k.handshakes) >= maxHandshakes {
		host, counts := func(c net.Conn) string { return hostOf(c.RemoteAddr().String()) }, map[string]int{}
		for _, each := range k.handshakes {
			counts[host(each)]++
		}
		oldest := slices.MaxFunc(k.handshakes, func(a, b net.Conn) int { return cmp.Compare(counts[host(a)], counts[host(b)]) })
		oldest.Close()
		k.removeHandshake(oldest)
	}
	k.handshakes = append(k.handshakes, conn)
}

func (k *linker) removeHandshake(conn net.Conn) {
	k.handshakes = slices.DeleteFunc(k.handshakes, func(each net.Conn) bool { return each == conn })
}

// connect runs a connection to its end; via is nil if the other end dialed. It locks the loop, and calls
// opened with it locked once the link is up or has failed; the peer is nil unless it was verified.
func (k *linker) connect(conn net.Conn, via *target, opened func(*peer, error)) {
	defer context.AfterFunc(k.loop.ctx, func() { conn.Close() })()
	addr := conn.RemoteAddr().String()
	l, err := k.endpoint.Open(conn, via != nil)
	if err != nil {
		k.logFailedHandshake(addr, via, err)
		k.loop.locked(func() { opened(nil, err) })
		return
	}
	defer l.Close()
	p := &peer{Peer: l.Peer, link: l, relayed: isRelayed(addr)}
	p.direct = route{peer: p, head: []byte{0}}
	if err := k.agree(p, via != nil); err != nil {
		k.loop.locked(func() { opened(p, err) })
		return
	}
	k.handler.LinkUp(p.Peer)
	k.loop.locked(func() {
		k.open(p, addr)
		opened(p, nil)
	})
	for err == nil {
		err = k.receive(p)
	}
	k.loop.locked(func() { k.drop(p, err) })
}

// logFailedHandshake needs no lock.
func (k *linker) logFailedHandshake(addr string, via *target, err error) {
	// A loopback address from a token or a record may well have been another machine's.
	guessed := via != nil && via.source != sourceFixed && isLoopback(addr)
	refusal, refused := errors.AsType[*link.Refusal](err)
	switch {
	case k.loop.ctx.Err() != nil:
	case refused && guessed && refusal.Reason == link.OtherFleet:
		k.log.logger.Debug("an old address now belongs to another fleet", "peer", addr)
	case refused && refusal.ByPeer:
		k.log.warn("a node refused to link: "+refusal.Error(), addr, "advice", refusal.Advice())
	case refused:
		k.log.warn("refused a node: "+refusal.Error(), addr, "advice", refusal.Advice())
	case errors.Is(err, link.ErrNotALink):
		k.log.warn("refused a connection", addr, "cause", err)
	default:
		k.log.logger.Debug("a handshake failed", "peer", addr, "cause", err)
	}
}

// agree settles whether a new link stays. One end alone decides, the one with
// the lower id, so two nodes that dial each other at once keep the same link
// and neither sends a frame on the other. It locks the loop.
func (k *linker) agree(p *peer, dialed bool) error {
	defer k.loop.clock.AfterFunc(admitTimeout, func() { _ = p.link.Break(link.ErrSilent) })()
	switch {
	case p.ID == k.self.id && p.Boot == k.self.boot:
		return errSelf
	case p.ID == k.self.id:
		if !p.Client && !k.self.client {
			k.meetClone(p)
		}
		return errClone
	case p.Client && dialed:
		return errBadFrame
	case p.Client || !k.self.client && k.self.id < p.ID:
		err := k.admit(p, true)
		if errors.Is(err, errDuplicate) {
			p.sendControl(kindAdmit, 0, []byte{0})
			p.link.Finish()
			_, _, _ = p.link.Receive() // until it has read that and hung up
		}
		return err
	}
	frame, _, err := p.link.Receive()
	if err != nil {
		return err
	}
	if len(frame) < 3 || frame[0] != kindAdmit {
		return errBadFrame
	}
	p.number, _ = binary.Uvarint(frame[2:])
	if p.number == 0 {
		return errDuplicate
	}
	return k.admit(p, false)
}

// meetClone trades records with another process that holds this node's key. It locks the loop.
func (k *linker) meetClone(p *peer) {
	k.loop.locked(func() { k.flooder.offerToClone(p) })
	p.link.Finish()
	frame, _, err := p.link.Receive()
	if err == nil && frame[0] == kindRecords {
		_ = k.handleControl(p, frame) // the link ends here anyway
		_, _, _ = p.link.Receive()    // until the clone has read this node's record and hung up
	}
}

// admit adds a link to the set, in place of any other to that peer. It locks the loop.
func (k *linker) admit(p *peer, deciding bool) error {
	k.loop.Lock()
	defer k.loop.Unlock()
	old := k.links.byID[p.ID]
	wasActive := old != nil && old.ready && !old.retired
	switch {
	case k.loop.closed():
		return net.ErrClosed
	case k.self.revoked(p.Grant.ID): // since the handshake
		return &link.Refusal{Reason: link.Revoked}
	case old == nil && len(k.links.byID) >= maxPeers:
		return errCrowded
	case old != nil && !k.replaces(p, old, deciding):
		return errDuplicate
	case old != nil:
		k.drop(old, errReplaced)
	}
	if deciding {
		k.admitted++
		p.sendControl(kindAdmit, 0, binary.AppendUvarint(nil, k.admitted))
	}
	p.admitted, k.links.byID[p.ID] = k.loop.now(), p
	if wasActive && !p.Client {
		k.activate(p) // so that the node never seems to have left
	}
	return nil
}

func (k *linker) replaces(p, old *peer, deciding bool) bool {
	switch {
	case old.Boot != p.Boot:
		return k.loop.now().Sub(old.admitted) >= minLinkAge
	case deciding:
		return old.link.MissedHeartbeat() || old.relayed && !p.relayed
	}
	return p.number >= old.number
}

// open lets routes and records use a link.
func (k *linker) open(p *peer, addr string) {
	if p.dropped {
		return
	}
	p.ready = true
	if !p.Client {
		k.activate(p)
		k.onLink()
		k.log.logger.Debug("linked", "peer", p.ID, "address", addr)
	}
	k.flooder.offerDirectory(p)
}

func (k *linker) activate(p *peer) {
	at := len(k.links.direct())
	if p.relayed {
		at = len(k.links.active)
	}
	if !slices.Contains(k.links.active, p) {
		k.links.active = slices.Insert(k.links.active, at, p)
		k.flooder.relink()
	}
}

// retire takes a link out of the graph. Frames and requests that are under way still cross it.
func (k *linker) retire(p *peer) {
	p.retired = true
	if at := slices.Index(k.links.active, p); at >= 0 {
		k.links.active = slices.Delete(k.links.active, at, at+1)
		k.flooder.relink()
	}
	k.router.dropRoutes(p)
}

func (k *linker) drop(p *peer, cause error) {
	if p.dropped {
		return
	}
	p.dropped, cause = true, p.link.Break(cause)
	delete(k.links.byID, p.ID)
	k.retire(p)
	k.loop.progress.Broadcast()
	if k.loop.closed() {
		return
	}
	k.flooder.abandonWants(p)
	switch {
	case errors.Is(cause, errBadFrame), errors.Is(cause, errBadRecord), errors.Is(cause, errBacklog):
		k.log.warn("dropped a link", p.ID, "cause", cause)
	case !p.Client:
		k.log.logger.Debug("link ended", "peer", p.ID, "cause", cause)
	}
}

// receive waits for a frame and handles it. An error ends the link. It locks the loop.
func (k *linker) receive(p *peer) error {
	frame, priority, err := p.link.Receive()
	switch {
	case err != nil:
		return err
	case frame[0] < firstRouted:
		return k.handleControl(p, frame)
	}
	return k.router.receive(p, priority, frame)
}

// handleControl handles a frame that stays on its link. It locks the loop.
func (k *linker) handleControl(p *peer, frame []byte) error {
	if len(frame) < 2 {
		return errBadFrame
	}
	kind, flags, body := frame[0], frame[1], frame[2:]
	k.loop.Lock()
	defer k.loop.Unlock()
	switch {
	case k.loop.closed() || p.dropped:
	case kind == kindDigest:
		return k.flooder.handleDigest(p, flags, body)
	case kind == kindWant:
		return k.flooder.handleWant(p, flags, body)
	case kind == kindRecords:
		return k.flooder.handleRecords(p, flags, body)
	case kind == kindResync:
		k.flooder.offerDirectory(p)
	case kind == kindRetire && !p.Client:
		k.retire(p)
	}
	return nil
}
