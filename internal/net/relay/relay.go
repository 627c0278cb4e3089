// Package relay carries discovery and connections through a stock NATS server.
// It encrypts nothing itself: links run their TLS over its connections, so the
// server learns only who talks to whom, and how much.
package relay

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/net/resolve"
	"github.com/nats-io/nats.go"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
)

// AddrPrefix starts the address of every peer on a relay.
const AddrPrefix = "relay/"

const (
	answerTimeout = 5 * time.Second // for the first peer's answer to a command
	firstPause    = 100 * time.Millisecond
	longestPause  = 2 * time.Second
	pingInterval  = 5 * time.Second
	askPerPeer    = 5 * time.Second // every peer answers every question
	backlog       = 64
	maxConns      = 4096
)

// ErrConnecting is what Err returns until the first attempt has ended.
var ErrConnecting = errors.New("still connecting")

// Config says which server to use and who this end is.
type Config struct {
	URL    string // see Public
	Fleet  string // an id that is safe in a NATS subject
	ID     string
	Listen bool // answer questions and accept connections
	Logger *slog.Logger
}

// Relay is one process's connection to a relay. It works while Run does.
type Relay struct {
	config   Config
	servers  servers
	name     string // of this end: its subject's last part
	accepted chan *conn
	stopped  chan struct{}
	closing  sync.WaitGroup

	mu      sync.Mutex
	server  *nats.Conn // nil while there is none
	err     error
	conns   map[connKey]*conn
	answers int // to the last question
}

// New checks the URL, and returns a Relay that is not yet connected.
func New(config Config) (*Relay, error) {
	servers, err := parse(config.URL)
	if err != nil {
		return nil, err
	}
	return &Relay{
		config: config, servers: servers, name: rand.Text(), err: ErrConnecting, conns: map[connKey]*conn{},
		accepted: make(chan *conn, backlog), stopped: make(chan struct{}),
	}, nil
}

// Name returns the server's URL without its secrets.
func (r *Relay) Name() string { return strings.Join(r.servers.public, ",") }

// Err says why the server is not in use, and is nil while it is. It holds no secret.
func (r *Relay) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

// subject has the format's number in it.
func (r *Relay) subject(name string) string { return "luat.1." + r.config.Fleet + "." + name }

const (
	everyone = "all" // every listener subscribes to it
	inbox    = "inbox"
)

// Run keeps a connection to the server until ctx ends, and calls found for each peer there.
func (r *Relay) Run(ctx context.Context, found func(discovery.Peer)) {
	defer close(r.stopped)
	defer r.closing.Wait()
	logged := ""
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, longestPause) {
		err := r.session(ctx, found, func() {
			r.config.Logger.Info("connected to the relay", "relay", r.Name())
			pause, logged = firstPause, ""
		})
		r.disconnect(err)
		if ctx.Err() == nil && Advice(err) != logged {
			logged = Advice(err)
			r.config.Logger.Warn("cannot use the relay; trying again", "relay", r.Name(), "cause", err, "advice", logged)
		}
		_ = clock.Sleep(ctx, clock.System{}, pause/2+mathrand.N(pause/2))
	}
}

// session uses one connection to a server until it fails. The library's own
// reconnection is off: bytes may be lost in between, so links must start afresh anyway.
func (r *Relay) session(ctx context.Context, found func(discovery.Peer), connected func()) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	server, err := r.connect(ctx, fail)
	if err != nil {
		return err
	}
	defer server.Close()
	names := []string{r.name}
	if r.config.Listen {
		names = append(names, everyone)
	}
	for _, name := range names {
		subscription, err := server.Subscribe(r.subject(name), func(msg *nats.Msg) { r.handle(server, msg, found) })
		if err != nil {
			return err
		}
		// Each connection's window bounds what a well-behaved peer sends.
		if err := subscription.SetPendingLimits(-1, 64<<20); err != nil {
			return err
		}
	}
	// A server that forbids these subjects says so before it answers the flush.
	if err := cmp.Or(server.Publish(r.subject(r.name), nil), server.FlushTimeout(handshakeTimeout), server.LastError()); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	r.mu.Lock()
	r.server = server
	r.mu.Unlock()
	connected()
	r.ask(server)
	if !r.config.Listen {
		r.awaitAnswer(ctx, server)
	}
	r.mu.Lock()
	r.err = nil
	r.mu.Unlock()
	for r.pause(ctx) == nil {
		r.ask(server)
	}
	return context.Cause(ctx)
}

func (r *Relay) connect(ctx context.Context, fail context.CancelCauseFunc) (*nats.Conn, error) {
	options, err := r.servers.options()
	if err != nil {
		return nil, err
	}
	dialer := &dialer{ctx: ctx, lookUp: resolve.Host, connect: new(net.Dialer).DialContext}
	server, err := nats.Connect(strings.Join(r.servers.private, ","), append(options,
		nats.Name("luat-go"), nats.NoReconnect(), nats.NoEcho(), nats.Timeout(handshakeTimeout),
		nats.PingInterval(pingInterval), nats.FlusherTimeout(2*pingInterval),
		nats.SetCustomDialer(dialer), nats.SkipHostLookup(), nats.CustomInboxPrefix(r.subject(inbox)),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { fail(err) }),
		nats.ClosedHandler(func(c *nats.Conn) {
			fail(fmt.Errorf("lost the connection: %w", cmp.Or(c.LastError(), nats.ErrConnectionClosed)))
		}),
	)...)
	if errors.Is(err, nats.ErrNoServers) && dialer.err != nil {
		err = dialer.err
	}
	return server, err
}

// awaitAnswer returns when a peer has answered, or the server has said that there is none.
// A command gives up soon after Err is nil, and a peer behind a thin link is slow to answer.
func (r *Relay) awaitAnswer(ctx context.Context, server *nats.Conn) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	_, _ = server.RequestWithContext(ctx, r.subject(everyone), packet{kind: packetProbe, from: r.name}.encode())
}

// ask announces this end, and has all others answer.
func (r *Relay) ask(server *nats.Conn) {
	question := packet{kind: packetAsk, from: r.name}
	if r.config.Listen {
		question.data = []byte(r.config.ID)
	}
	_ = server.Publish(r.subject(everyone), question.encode()) // a failure ends the session by its handler
}

// pause waits until it is time to ask again.
func (r *Relay) pause(ctx context.Context) error {
	_ = clock.Sleep(ctx, clock.System{}, time.Second)
	r.mu.Lock()
	pause := askPerPeer * time.Duration(1+r.answers)
	r.answers = 0
	r.mu.Unlock()
	return clock.Sleep(ctx, clock.System{}, pause/2+mathrand.N(pause))
}

func (r *Relay) disconnect(cause error) {
	r.mu.Lock()
	conns := r.conns
	r.server, r.err, r.conns = nil, cause, map[connKey]*conn{}
	r.mu.Unlock()
	for _, c := range conns {
		c.fail(fmt.Errorf("the relay is gone: %w", cause))
	}
}

// handle trusts nothing: anyone on the server can send anything.
func (r *Relay) handle(server *nats.Conn, msg *nats.Msg, found func(discovery.Peer)) {
	p, ok := decodePacket(msg.Data)
	if !ok {
		return
	}
	if p.kind == packetProbe {
		if strings.HasPrefix(msg.Reply, r.subject(inbox)+".") {
			_ = msg.Respond(nil) // the dialer gives up by itself
		}
		return
	}
	if p.kind == packetAsk || p.kind == packetHere {
		if len(p.data) > 0 {
			found(discovery.Peer{Addr: AddrPrefix + p.from, ID: string(p.data), Group: r.config.Fleet})
		}
		if p.kind == packetAsk && r.config.Listen {
			_ = server.Publish(r.subject(p.from), packet{kind: packetHere, from: r.name, data: []byte(r.config.ID)}.encode())
		} else {
			r.mu.Lock()
			r.answers = min(r.answers+1, maxConns)
			r.mu.Unlock()
		}
		return
	}
	key := connKey{p.from, p.conn}
	r.mu.Lock()
	c := r.conns[key]
	if c == nil && p.kind == packetData && p.offset == 0 && p.conn&dialedBit != 0 && r.config.Listen &&
		len(r.conns) < maxConns && len(r.accepted) < backlog {
		c = r.open(server, key)
		r.accepted <- c // there is room, and senders hold the lock
	}
	r.mu.Unlock()
	if c != nil {
		c.handle(p)
	} else if p.kind == packetData {
		_ = server.Publish(r.subject(p.from), packet{kind: packetReset, from: r.name, conn: p.conn ^ dialedBit}.encode())
	}
}

// Dial returns a connection to an address that Run found. It only checks that
// someone is there: the first bytes written open the connection at the other end.
func (r *Relay) Dial(ctx context.Context, addr string) (net.Conn, error) {
	name := strings.TrimPrefix(addr, AddrPrefix)
	if !validName(name) {
		return nil, fmt.Errorf("%q is not an address on a relay", addr)
	}
	r.mu.Lock()
	server, err := r.server, r.err
	r.mu.Unlock()
	if server == nil {
		return nil, err
	}
	if _, err := server.RequestWithContext(ctx, r.subject(name), packet{kind: packetProbe, from: r.name}.encode()); err != nil {
		return nil, fmt.Errorf("it is not on the relay: %w", err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.server == nil {
		return nil, r.err
	}
	return r.open(r.server, connKey{name, mathrand.Uint64() &^ dialedBit}), nil
}

// Accept waits for a connection that another end has dialed. It fails once Run has returned.
func (r *Relay) Accept() (net.Conn, error) {
	select {
	case c := <-r.accepted:
		return c, nil
	case <-r.stopped:
		return nil, net.ErrClosed
	}
}

type address string

func (address) Network() string  { return "nats" }
func (a address) String() string { return AddrPrefix + string(a) }
