// Package mesh joins the nodes of a fleet with a few links each, keeps a
// directory of them, and carries frames and requests between any two.
//
// Every node floods one record of itself and its links. From those each works
// out who is online and the shortest route there. A command is a client: a leaf
// that reads the directory and is in no record.
//
// # Locks
//
// The loop's lock guards every part of a Mesh but requests and logLimiter. Those
// two have their own, and never take the loop's. A method of any other part is
// called with the loop locked, unless its comment says that it locks the loop.
package mesh

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
)

const (
	closeGrace   = 300 * time.Millisecond
	addressBeats = 5 // between two looks at this machine's addresses
)

// Mesh is one node's or client's part of the network. It is safe for concurrent use.
type Mesh struct {
	self      *identity
	listener  net.Listener // nil for a client
	closeOnce sync.Once

	// Each part uses only parts above it.
	loop     *loop
	links    *linkSet
	dir      *directory
	own      *ownRecord
	flooder  *flooder
	requests *requests
	router   *router
	linker   *linker
	dialer   *dialer
	topology *topology
	sources  *sources
}

// New checks config and takes the port, but calls nothing back and talks to nobody until Start.
func New(config Config) (*Mesh, error) {
	self, err := config.prepare()
	if err != nil {
		return nil, err
	}
	var listener net.Listener
	if !config.Client {
		if listener, err = listen(config.Network, config.Listen, config.Port); err != nil {
			return nil, err
		}
	}
	loop := newLoop(config.Clock, self.boot)
	log := &logLimiter{logger: config.Logger, clock: config.Clock}
	transport, links, dir := newTransport(config, self), &linkSet{byID: map[string]*peer{}}, newDirectory(self, loop, config.Handler)
	own := &ownRecord{self: self, loop: loop, log: log, onCloned: config.Handler.Cloned}
	own.next.describe(config.Self)
	own.next.Addrs = addresses(listener)
	flooder := &flooder{self: self, loop: loop, links: links, dir: dir, own: own, pending: map[string]*peer{}, asked: map[string]asked{}}
	requests := newRequests(loop, config.Methods)
	router := &router{
		self: self, loop: loop, links: links, dir: dir, requests: requests, handler: config.Handler,
		routes: map[string]*route{}, returns: map[string]*returnRoute{},
	}
	linker := &linker{
		self: self, loop: loop, log: log, endpoint: transport.endpoint, handler: config.Handler,
		links: links, flooder: flooder, router: router,
	}
	dialer := &dialer{
		loop: loop, transport: transport, links: links, dir: dir, own: own, flooder: flooder, linker: linker,
		targets: config.targets(), absent: map[string]*target{}, dialing: map[string]int{},
	}
	topology := &topology{self: self, loop: loop, links: links, dir: dir, linker: linker, dialer: dialer, candidates: map[string]*target{}}
	sources := &sources{loop: loop, links: links, dir: dir, dialer: dialer, relay: transport.relay, relayRequired: config.Relay != ""}
	if config.MDNS {
		sources.mdns = &discovery.MDNS{Group: config.Membership.Fleet.ID(), ID: self.id, BeforeAsking: sources.beforeAsking, Logger: config.Logger}
	}
	linker.onLink, dir.onTouch = dialer.linked, dialer.trackAbsence
	dir.onReroute = func() {
		router.checkRoutes()
		topology.linksChanged()
	}
	dir.onOffline = func(id string) {
		delete(router.returns, id)
		delete(topology.candidates, id)
	}
	if err := dir.restore(config.Saved); err != nil {
		config.Logger.Warn("the saved list of nodes is damaged; starting without it", "cause", err)
	}
	return &Mesh{
		self: self, listener: listener, loop: loop, links: links, dir: dir, own: own, flooder: flooder, requests: requests,
		router: router, linker: linker, dialer: dialer, topology: topology, sources: sources,
	}, nil
}

// Start begins to accept, find and dial peers. It does not wait for any.
func (m *Mesh) Start() {
	m.loop.Lock()
	defer m.loop.Unlock()
	if !m.loop.started.IsZero() || m.loop.closed() {
		return
	}
	m.loop.started = m.loop.now()
	if m.listener != nil {
		m.loop.workers.Go(func() {
			m.linker.endpoint.Prepare()
			m.linker.accept(m.listener.Accept)
		})
	}
	m.flooder.issue(0)
	m.sources.startMDNS(m.listener)
	m.loop.workers.Go(func() { m.loop.run(m.step, m.beat) })
	m.loop.workers.Go(m.dir.report)
	signal(m.loop.wake)
}

// step does the work that has come due. It runs with the loop locked.
func (m *Mesh) step() {
	m.dir.refresh()
	m.flooder.floodIfDue()
	m.dialer.dialAllDue()
	m.topology.addLinks()
	if !m.sources.startRelayIfDue() || m.self.client {
		return
	}
	relay := m.sources.relay
	m.loop.workers.Go(func() { m.linker.accept(relay.Accept) })
	m.own.next.Relay = relay.Name()
	m.flooder.reissue()
}

// beat runs once a second, with the loop locked.
func (m *Mesh) beat() {
	m.loop.beats++
	m.topology.beat()
	m.requests.beat()
	if m.loop.beats%addressBeats == 0 {
		m.loop.workers.Go(func() { m.Addrs() })
	}
}

// ID returns this node's id, which follows from its key.
func (m *Mesh) ID() string { return m.self.id }

// Addrs returns addresses for a token: the LAN's first, then loopback, then the
// relay's URL without its credentials. If they have changed, it tells the fleet.
func (m *Mesh) Addrs() []string {
	addrs := addresses(m.listener)
	m.loop.Lock()
	defer m.loop.Unlock()
	if !slices.Equal(addrs, m.own.next.Addrs) {
		m.own.next.Addrs = slices.Clone(addrs)
		m.flooder.reissue()
	}
	if m.sources.relayRequired {
		addrs = append(addrs, m.sources.relay.Name())
	}
	return addrs
}

// Describe changes what this node says of itself. A change of only Version and
// Hash spreads after a random delay, since in an update every node makes one.
func (m *Mesh) Describe(d Description) {
	m.loop.Lock()
	defer m.loop.Unlock()
	urgent := m.own.describe(d, m.dir.graph.Reach())
	if urgent {
		m.flooder.reissue()
	}
}

// Close sends what is queued, briefly, then ends every link and waits for every goroutine.
func (m *Mesh) Close() { m.closeOnce.Do(m.shutDown) }

func (m *Mesh) shutDown() {
	if m.listener != nil {
		m.listener.Close()
	}
	grace, stop := clock.WithTimeout(context.Background(), m.loop.clock, closeGrace)
	defer stop()
	m.loop.Lock()
	if !m.own.due.IsZero() { // others go on listing this node by its last record
		m.flooder.issue(0)
	}
	m.flooder.flood()
	m.requests.close()
	m.dir.refresh()
	m.loop.close()
	for _, p := range m.links.byID {
		p.link.Finish()
	}
	_ = m.loop.await(grace, func() bool { return len(m.links.byID) == 0 })
	m.loop.Unlock()
	m.loop.cancel()
	m.loop.workers.Wait()
}
