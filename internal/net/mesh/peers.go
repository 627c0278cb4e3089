package mesh

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/link"
)

const (
	maxPeers       = 4096
	maxHandshakes  = 256
	verdictTimeout = 10 * time.Second
	// tenure is how long a link is safe from another process with the same key.
	// Clones that kept replacing each other would never learn of each other.
	tenure = 300 * time.Millisecond
)

var (
	errBadFrame  = errors.New("it sent a malformed frame")
	errBacklog   = errors.New("it does not read what it is sent")
	errReplaced  = errors.New("a newer link replaced it")
	errDuplicate = errors.New("already linked")
	errSelf      = errors.New("it is this node itself")
	errTwin      = errors.New("it has this node's own key")
	errCrowded   = errors.New("too many links")
)

// peer is a link and what the mesh knows of it.
type peer struct {
	link.Peer
	link    *link.Link
	direct  route
	relayed bool
	used    atomic.Bool // a routed frame crossed it since the last beat

	// Guarded by Mesh.mu.
	number  uint64 // its place among the links that the judging end has let in
	since   int    // the beat at which it came up
	born    time.Time
	ready   bool // LinkUp has returned
	synced  bool // its directory has arrived
	retired bool
	dropped bool
	unused  int // beats
	wants   [][]string
}

func (p *peer) neighbour() Neighbour { return Neighbour{ID: p.ID, Client: p.Client, Grant: p.Grant} }

type links struct {
	peers      map[string]*peer
	standing   []*peer    // the links that routes may use
	handshakes []net.Conn // accepted and not yet verified, oldest first
	admitted   uint64
}

func newLinks() links { return links{peers: map[string]*peer{}} }

func (m *Mesh) acceptFrom(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		m.mu.Lock()
		if err != nil {
			m.complain("cannot accept a connection", "", "cause", err)
		} else {
			m.makeHandshakeRoom()
			m.handshakes = append(m.handshakes, conn)
			m.workers.Go(func() { m.connect(conn, false, func(*peer, error) { m.endHandshake(conn) }) })
		}
		m.mu.Unlock()
		if err != nil && clock.Sleep(m.ctx, m.clock, 100*time.Millisecond) != nil {
			return
		}
	}
}

// makeHandshakeRoom closes the oldest connection of the host that has most, so strangers crowd out only themselves.
func (m *Mesh) makeHandshakeRoom() {
	if len(m.handshakes) < maxHandshakes {
		return
	}
	hosts, counts := make([]string, len(m.handshakes)), map[string]int{}
	for i, conn := range m.handshakes {
		hosts[i] = hostOf(conn.RemoteAddr().String())
		counts[hosts[i]]++
	}
	worst := slices.Index(hosts, slices.MaxFunc(hosts, func(a, b string) int { return cmp.Compare(counts[a], counts[b]) }))
	m.handshakes[worst].Close()
	m.handshakes = slices.Delete(m.handshakes, worst, worst+1)
}

func (m *Mesh) endHandshake(conn net.Conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handshakes = slices.DeleteFunc(m.handshakes, func(each net.Conn) bool { return each == conn })
}

// connect runs a connection from its handshake to its end. It calls opened once
// the link is up or has failed; the peer is nil unless it was verified.
func (m *Mesh) connect(conn net.Conn, dialed bool, opened func(*peer, error)) {
	defer m.closeWithMesh(conn)()
	shake := m.endpoint.Accept
	if dialed {
		shake = m.endpoint.Dial
	}
	l, err := shake(conn)
	if err != nil {
		m.logFailedHandshake(conn.RemoteAddr().String(), dialed, err)
		opened(nil, err)
		return
	}
	defer l.Close()
	p := &peer{Peer: l.Peer, link: l, relayed: isRelayed(conn.RemoteAddr().String())}
	p.direct = route{peer: p, head: []byte{0}}
	if err = m.agree(p, dialed); err == nil {
		m.config.Handler.LinkUp(p.neighbour())
		m.raise(p)
	}
	opened(p, err)
	if err != nil {
		return
	}
	err = m.read(p)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.drop(p, err)
}

// agree settles whether a new link stays. One end alone judges, the one with
// the lower id, so two nodes that dial each other at once keep the same link
// and neither sends a frame on the other.
func (m *Mesh) agree(p *peer, dialed bool) error {
	defer m.clock.AfterFunc(verdictTimeout, func() { _ = p.link.Break(link.ErrSilent) })()
	switch {
	case p.ID == m.id && p.Boot == m.boot:
		return errSelf
	case p.ID == m.id:
		if !p.Client && !m.config.Client {
			m.meetTwin(p)
		}
		return errTwin
	case p.Client && dialed:
		return errBadFrame
	case p.Client || !m.config.Client && m.id < p.ID:
		err := m.admit(p, true)
		if errors.Is(err, errDuplicate) {
			p.tell(kindVerdict, 0, []byte{0})
			p.link.Finish()
			_, _, _ = p.link.Receive() // until it has read that and hung up
		}
		return err
	}
	frame, _, err := p.link.Receive()
	if err != nil {
		return err
	}
	if len(frame) < 3 || frame[0] != kindVerdict {
		return errBadFrame
	}
	if p.number, _ = binary.Uvarint(frame[2:]); p.number == 0 {
		return errDuplicate
	}
	return m.admit(p, false)
}

func (m *Mesh) admit(p *peer, judging bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	old := m.peers[p.ID]
	switch {
	case m.closed:
		return net.ErrClosed
	case m.config.Revoked(p.Grant.ID): // since the handshake
		return &link.Refusal{Reason: link.Revoked}
	case old == nil && len(m.peers) >= maxPeers:
		return errCrowded
	case old == nil:
	case old.Boot != p.Boot:
		if m.clock.Now().Sub(old.born) < tenure {
			return errDuplicate
		}
	case judging && !old.link.Doubtful() && (p.relayed || !old.relayed), !judging && p.number < old.number:
		return errDuplicate
	}
	if old != nil {
		m.drop(old, errReplaced)
	}
	if judging {
		m.admitted++
		p.tell(kindVerdict, 0, binary.AppendUvarint(nil, m.admitted))
	}
	p.since, p.born, m.peers[p.ID] = m.beats, m.clock.Now(), p
	if old != nil && old.ready && !old.retired && !p.Client {
		m.stand(p) // so that the node never seems to have left
	}
	return nil
}

// raise opens a link to routes and records.
func (m *Mesh) raise(p *peer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p.dropped {
		return
	}
	p.ready = true
	if !p.Client {
		m.stand(p)
		m.failures, m.everLinked = 0, true
		m.log.Debug("linked", "peer", p.ID, "address", p.link.RemoteAddr().String())
	}
	if m.own.stale {
		m.issue()
	}
	m.offerDirectory(p)
}

func (m *Mesh) stand(p *peer) {
	if !slices.Contains(m.standing, p) {
		m.standing = append(m.standing, p)
		m.relink()
	}
}

func (m *Mesh) withdraw(p *peer) {
	if at := slices.Index(m.standing, p); at >= 0 {
		m.standing = slices.Delete(m.standing, at, at+1)
		m.relink()
	}
	m.dropRoutes(p)
}

func (m *Mesh) relink() {
	// Of two routes of one length the search takes the earlier, which should be the direct one.
	ids := make([]string, 0, len(m.standing))
	for _, relayed := range []bool{false, true} {
		for _, p := range m.standing {
			if p.relayed == relayed {
				ids = append(ids, p.ID)
			}
		}
	}
	if !m.closed { // or a last Snapshot would show everyone leaving
		m.members.SetLinks(ids)
		m.reissue()
	}
}

func (m *Mesh) drop(p *peer, cause error) {
	if p.dropped {
		return
	}
	p.dropped, cause = true, p.link.Break(cause)
	delete(m.peers, p.ID)
	m.withdraw(p)
	m.advance()
	if m.closed {
		return
	}
	m.endRequests(func(r *route) bool { return r.peer == p })
	m.abandonWants(p)
	switch {
	case errors.Is(cause, errBadFrame), errors.Is(cause, errBadRecord), errors.Is(cause, errBacklog):
		m.complain("dropped a link", p.ID, "cause", cause)
	case !p.Client:
		m.log.Debug("link ended", "peer", p.ID, "cause", cause)
	}
}

func (m *Mesh) read(p *peer) error {
	for {
		frame, priority, err := p.link.Receive()
		switch {
		case err != nil:
		case frame[0] < firstRouted:
			err = m.hear(p, frame[0], frame[1:])
		default:
			err = m.receive(p, priority, frame)
		}
		if err != nil {
			return err
		}
	}
}
