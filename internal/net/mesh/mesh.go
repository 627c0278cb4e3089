package mesh

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/link"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	closeGrace   = 300 * time.Millisecond
	addressBeats = 5 // between two looks at this machine's addresses
)

// Mesh is one node's or client's part of the network. It is safe for concurrent use.
type Mesh struct {
	config   Config
	id       string
	boot     uint64
	born     time.Time
	clock    clock.Clock
	log      *slog.Logger
	endpoint *link.Endpoint
	shared   *sync.Map // set only in a simulation
	listener net.Listener

	ctx       context.Context
	cancel    context.CancelFunc
	workers   sync.WaitGroup
	wake      chan struct{}
	news      chan struct{} // wakes the goroutine that calls MembersChanged
	closeOnce sync.Once

	mu       sync.Mutex
	random   *rand.Rand
	started  bool
	closed   bool
	closedAt time.Time
	shunned  bool
	beats    int
	progress chan struct{} // closed when a link or a dial has got further
	alarm    alarm
	own      ownRecord
	complaints
	directory
	links
	dialer
	router
	requests
	relaying
}

// alarm is the earliest time for which a step was asked.
type alarm struct {
	at   time.Time
	stop func() bool
}

// simulation is what internal/sim/simnet's hosts offer beyond Network.
type simulation interface {
	link.Simulated
	Seed() uint64
}

// Start is New followed by Mesh.Start.
func Start(config Config) (*Mesh, error) {
	m, err := New(config)
	if err == nil {
		m.Start()
	}
	return m, err
}

// New checks config and takes the port, but calls nothing back and talks to nobody until Start.
func New(config Config) (*Mesh, error) {
	m, err := build(config)
	if err != nil {
		return nil, err
	}
	if !config.Client {
		if m.listener, err = listen(m.config.Network, config.Listen); err != nil {
			m.cancel()
			return nil, err
		}
		m.own.addrs = addresses(m.listener.Addr())
		m.issue()
	}
	if err := m.restore(config.Saved); err != nil {
		m.log.Warn("the saved list of nodes is damaged; starting without it", "cause", err)
	}
	return m, nil
}

func build(config Config) (*Mesh, error) {
	if config.Membership == nil || len(config.Key) != ed25519.PrivateKeySize {
		return nil, errors.New("the network needs a membership and a key")
	}
	if config.Network == nil {
		config.Network = tcp{}
	}
	if config.Handler == nil {
		config.Handler = noHandler{}
	}
	if config.Revoked == nil {
		config.Revoked = func(string) bool { return false }
	}
	m := &Mesh{
		config: config,
		id:     trust.NodeID(config.Key.Public().(ed25519.PublicKey)),
		boot:   rand.Uint64(),
		clock:  clock.OrSystem(config.Clock),
		log:    cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		wake:   make(chan struct{}, 1),
		news:   make(chan struct{}, 1),
		own:    ownRecord{description: config.Self.clone()},
	}
	if sim, ok := config.Network.(simulation); ok {
		m.boot, m.shared = sim.Seed(), sim.SharedMemory()
	}
	m.born, m.random = m.clock.Now(), rand.New(rand.NewPCG(m.boot, 0))
	m.directory, m.links, m.dialer, m.router = newDirectory(m.id), newLinks(), newDialer(), newRouter()
	m.requests = newRequests(m.random.Uint64() >> 8)
	m.endpoint = link.NewEndpoint(link.Config{
		Membership: config.Membership, Key: config.Key, Client: config.Client,
		Boot: m.boot, Revoked: config.Revoked, Clock: m.clock,
	})
	fixed, err := discovery.ParseFixed(config.Peers, DefaultPort)
	if err != nil {
		return nil, fmt.Errorf("peer %w", err)
	}
	for _, addr := range fixed {
		m.consider(discovery.Peer{Addr: addr}, sourceFixed)
	}
	for _, hint := range config.Hints {
		if parsed, err := discovery.ParseFixed([]string{hint}, DefaultPort); err == nil {
			m.consider(discovery.Peer{Addr: parsed[0]}, sourceHint)
		}
	}
	if err := m.chooseRelay(); err != nil {
		return nil, err
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	return m, nil
}

// Start begins to accept, find and dial peers. It does not wait for any.
func (m *Mesh) Start() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.started || m.closed {
		return
	}
	m.started, m.born = true, m.clock.Now()
	if m.listener != nil {
		m.workers.Go(func() { m.acceptFrom(m.listener) })
	}
	if m.config.MDNS {
		m.follow(m.multicast(), sourceMDNS)
	}
	m.workers.Go(m.run)
	m.workers.Go(m.report)
	signal(m.wake)
}

// ID returns this node's id, which follows from its key.
func (m *Mesh) ID() string { return m.id }

// Close sends what is queued, briefly, then ends every link and waits for every goroutine.
func (m *Mesh) Close() { m.closeOnce.Do(m.shutDown) }

func (m *Mesh) shutDown() {
	if m.listener != nil {
		m.listener.Close()
	}
	grace, stop := clock.WithTimeout(context.Background(), m.clock, closeGrace)
	defer stop()
	m.mu.Lock()
	// Others go on listing this node by its last record.
	m.own.stale = m.own.stale || m.own.stopLazy != nil
	m.flood()
	m.endRequests(func(*route) bool { return true })
	m.refresh()
	m.closed, m.closedAt = true, m.clock.Now()
	for _, p := range m.peers {
		p.link.Finish()
	}
	m.advance()
	m.mu.Unlock()
	_ = m.await(grace, func() bool { return len(m.peers) == 0 })
	m.cancel()
	m.workers.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, stop := range []func() bool{m.alarm.stop, m.own.stopLazy} {
		if stop != nil {
			stop()
		}
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// advance wakes those who await a condition.
func (m *Mesh) advance() {
	if m.progress != nil {
		close(m.progress)
		m.progress = nil
	}
}

// await returns when done, which runs under the lock, is true.
func (m *Mesh) await(ctx context.Context, done func() bool) error {
	for {
		m.mu.Lock()
		finished := done()
		if m.progress == nil {
			m.progress = make(chan struct{})
		}
		progress := m.progress
		m.mu.Unlock()
		if finished {
			return nil
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// stepAt asks for a step no later than at.
func (m *Mesh) stepAt(at time.Time) {
	if m.closed || m.alarm.stop != nil && !at.Before(m.alarm.at) {
		return
	}
	if m.alarm.stop != nil {
		m.alarm.stop()
	}
	m.alarm = alarm{at, m.clock.AfterFunc(at.Sub(m.clock.Now()), func() { signal(m.wake) })}
}

// run does all that no frame and no caller asks for.
func (m *Mesh) run() {
	pulse := make(chan struct{}, 1)
	stop := m.clock.AfterFunc(link.Pulse, func() { signal(pulse) })
	for {
		select {
		case <-m.ctx.Done():
			stop()
			return
		case <-m.wake:
			m.step()
		case <-pulse:
			m.beat()
			stop = m.clock.AfterFunc(link.Pulse, func() { signal(pulse) })
		}
	}
}

func (m *Mesh) step() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	if m.alarm.stop != nil {
		m.alarm.stop()
		m.alarm = alarm{}
	}
	now := m.clock.Now()
	m.refresh()
	if len(m.unflooded) > 0 || m.own.stale {
		if due := m.flooded.Add(m.floodGap()); now.Before(due) {
			m.stepAt(due)
		} else {
			m.flood()
		}
	}
	m.stepped = now
	m.planDials(now)
	m.planRelay(now)
	m.advance()
}

func (m *Mesh) beat() {
	m.mu.Lock()
	m.beats++
	look := m.listener != nil && m.beats%addressBeats == 0
	m.tendLinks()
	m.probeRequests()
	m.mu.Unlock()
	if look {
		m.lookAtAddresses()
	}
	m.step()
}
