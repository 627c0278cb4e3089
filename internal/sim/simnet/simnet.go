// Package simnet is an in-memory network with faults, for whole fleets in one
// process. It starts no goroutine and is meant for a testing/synctest bubble,
// whose time it uses.
package simnet

import (
	"context"
	"hash/fnv"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// Net is a set of hosts that can all reach each other until told otherwise.
type Net struct {
	seed   uint64
	shared *sync.Map

	mu       sync.Mutex
	latency  time.Duration
	jitter   time.Duration
	hosts    map[string]*Host
	cuts     map[[2]string]bool
	isolated map[string]bool
	sites    map[string]*site // by host
}

// New returns an empty network whose chance events follow from seed.
func New(seed uint64) *Net {
	return &Net{seed: seed, hosts: map[string]*Host{}, cuts: map[[2]string]bool{}, isolated: map[string]bool{}, sites: map[string]*site{}}
}

// SkipTLS makes links over this network skip encryption and share what they
// have verified and decoded. Credentials are still checked. Call it first.
func (n *Net) SkipTLS() *Net {
	n.shared = new(sync.Map)
	return n
}

// SetLatency delays each write on later connections by base and up to jitter more.
func (n *Net) SetLatency(base, jitter time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.latency, n.jitter = base, jitter
}

// Host returns the host of that name, which is also its address. After Kill it
// returns a fresh one: the same machine, started again.
func (n *Net) Host(name string) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.hosts[name]
	if old != nil && !old.dead {
		return old
	}
	h := &Host{net: n, name: name, listeners: map[int]*listener{}, conns: map[*conn]bool{}, nextPort: 40000}
	if old != nil {
		h.random, h.traffic = old.random, old.traffic
	} else {
		hash := fnv.New64a()
		hash.Write([]byte(name))
		h.random, h.traffic = rand.New(rand.NewPCG(n.seed, hash.Sum64())), new(traffic)
	}
	n.hosts[name] = h
	return h
}

func pair(a, b string) [2]string { return [2]string{min(a, b), max(a, b)} }

func (n *Net) blocked(a, b string) bool {
	return a != b && (n.isolated[a] || n.isolated[b] || n.cuts[pair(a, b)])
}

// Cut pulls the cable between two hosts. Neither is told: dials hang, and
// written bytes wait, as TCP's do, in case the cable comes back.
func (n *Net) Cut(a, b string) { n.rewire(func() { n.cuts[pair(a, b)] = true }) }

// Heal undoes Cut.
func (n *Net) Heal(a, b string) { n.rewire(func() { delete(n.cuts, pair(a, b)) }) }

// Isolate cuts a host off from all others.
func (n *Net) Isolate(name string) { n.rewire(func() { n.isolated[name] = true }) }

// Rejoin undoes Isolate.
func (n *Net) Rejoin(name string) { n.rewire(func() { delete(n.isolated, name) }) }

// HealAll undoes every Cut and Isolate.
func (n *Net) HealAll() { n.rewire(func() { clear(n.cuts); clear(n.isolated) }) }

func (n *Net) rewire(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	for _, h := range n.hosts {
		for c := range h.conns {
			if held := n.blocked(h.name, c.remote.host); held != c.in.held {
				c.in.update(func() { c.in.held = held })
			}
		}
	}
}

// Reset breaks the connections between two hosts and loses the bytes under way. Both are told.
func (n *Net) Reset(a, b string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if h := n.hosts[a]; h != nil {
		for c := range h.conns {
			if c.remote.host == b {
				c.in.update(func() { c.in.failure, c.in.segments = syscall.ECONNRESET, nil })
				c.out.update(func() { c.out.failure, c.out.segments = syscall.ECONNRESET, nil })
			}
		}
	}
}

// Kill ends everything on a host as kill -9 would: its peers see their
// connections close, and whatever still holds the old Host can do nothing more.
// Isolate the host first to make it a power cut.
func (n *Net) Kill(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.hosts[name]
	if h == nil {
		return
	}
	h.dead = true
	for _, l := range h.listeners {
		l.shut()
	}
	for c := range h.conns {
		c.shut()
	}
}

// Host is one machine's view of the network.
type Host struct {
	net     *Net
	name    string
	traffic *traffic

	// Guarded by net.mu.
	random    *rand.Rand
	dead      bool
	listeners map[int]*listener
	conns     map[*conn]bool
	nextPort  int
}

// Seed returns the host's next random number, for what runs on it to seed itself.
func (h *Host) Seed() uint64 {
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	return h.random.Uint64()
}

// SharedMemory returns what all hosts share after SkipTLS, and otherwise nil.
func (h *Host) SharedMemory() *sync.Map { return h.net.shared }

// Sent returns the bytes that this host has written, restarts included.
func (h *Host) Sent() int64 { return h.traffic.sent.Load() }

// Received returns the bytes that this host has read, restarts included.
func (h *Host) Received() int64 { return h.traffic.received.Load() }

// Dials returns how many connections this host has tried to open, restarts included.
func (h *Host) Dials() int64 { return h.traffic.dials.Load() }

func (h *Host) freePort() int {
	h.nextPort++
	return h.nextPort
}

// Listen listens on addr's port, or on a free one for port 0.
func (h *Host) Listen(addr string) (net.Listener, error) {
	at, err := parse(addr)
	if err != nil {
		return nil, err
	}
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	at.host = h.name
	if at.port == 0 {
		at.port = h.freePort()
	}
	switch {
	case h.dead:
		return nil, net.ErrClosed
	case h.listeners[at.port] != nil:
		return nil, &net.OpError{Op: "listen", Net: at.Network(), Addr: at, Err: syscall.EADDRINUSE}
	}
	l := &listener{host: h, addr: at}
	l.arrived.L = &h.net.mu
	h.listeners[at.port] = l
	return l, nil
}

// Dial connects to host:port. Across a cut it tries again as TCP does, after 1s, 2s, 4s and so on.
func (h *Host) Dial(ctx context.Context, addr string) (net.Conn, error) {
	to, err := parse(addr)
	if err != nil {
		return nil, err
	}
	h.traffic.dials.Add(1)
	for wait := time.Second; ; wait *= 2 {
		c, err := h.connect(to)
		if c != nil {
			return c, nil
		}
		if err == nil {
			select {
			case <-time.After(wait):
				continue
			case <-ctx.Done():
				err = context.Cause(ctx)
			}
		}
		return nil, &net.OpError{Op: "dial", Net: to.Network(), Addr: to, Err: err}
	}
}

// connect returns neither a connection nor an error when nothing answers.
func (h *Host) connect(to address) (*conn, error) {
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	other := n.hosts[to.host]
	switch {
	case h.dead:
		return nil, net.ErrClosed
	case n.blocked(h.name, to.host):
		return nil, nil
	case other == nil || other.listeners[to.port] == nil:
		return nil, syscall.ECONNREFUSED
	}
	from := address{h.name, h.freePort()}
	there, back := newPipe(h, other, h.random.Uint64()), newPipe(other, h, h.random.Uint64())
	ours := &conn{host: h, local: from, remote: to, in: back, out: there}
	theirs := &conn{host: other, local: to, remote: from, in: there, out: back}
	h.conns[ours], other.conns[theirs] = true, true
	l := other.listeners[to.port]
	l.backlog.Push(theirs)
	l.arrived.Signal()
	return ours, nil
}

type address struct {
	host string
	port int
}

func parse(addr string) (address, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return address{}, err
	}
	number, err := strconv.Atoi(port)
	return address{host, number}, err
}

func (address) Network() string  { return "sim" }
func (a address) String() string { return net.JoinHostPort(a.host, strconv.Itoa(a.port)) }
