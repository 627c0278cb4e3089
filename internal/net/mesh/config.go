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
	"github.com/luat-go/luat-go/internal/net/relay"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	// DefaultPort is the first port that a node tries.
	DefaultPort = 7370
	// MaxPayload is the most that a frame, a request or a reply can carry.
	MaxPayload = link.MaxFrame - 16<<10
	// FirstKind is the lowest kind of frame that Send takes.
	FirstKind = 16
)

// Priority picks a lane. A frame never waits behind those of a lower one.
type Priority = link.Priority

// The lanes, from the highest.
const (
	Urgent = link.Urgent
	Normal = link.Normal
	Bulk   = link.Bulk
)

var (
	// ErrUnreachable matches the error of a request whose route broke or never
	// existed, and of Settled when nobody answered.
	ErrUnreachable = errors.New("not in reach")
	// ErrRevoked also matches Settled's error if a node said that this machine's invite was revoked.
	ErrRevoked = errors.New("this machine's invite was revoked")
	// ErrUnknownMethod matches the error of a request for a method that the node lacks.
	ErrUnknownMethod = errors.New("unknown method")
	// ErrBusy matches the error of a request to a node that runs too many already.
	ErrBusy = errors.New("too many requests at once")
)

// Network opens connections. A nil Network is the machine's TCP.
type Network interface {
	Listen(addr string) (net.Listener, error)
	Dial(ctx context.Context, addr string) (net.Conn, error)
}

// Config describes one node or client. Only Membership and Key are required.
type Config struct {
	Membership *trust.Membership
	Key        ed25519.PrivateKey
	// Client makes a leaf that listens on nothing, has no record and routes for nobody.
	Client  bool
	Self    Description
	Network Network
	// Listen is host:port, a port or a host. With no port it is DefaultPort or the first free one after it.
	Listen string
	// Port, if set, is tried first where Listen leaves the port open.
	Port int
	// Peers are dialed whenever they are out of reach. Settled waits until each was tried.
	Peers []string
	// Hints are addresses that may be stale. A nats:// URL is a relay, used unless a node in reach uses it.
	Hints []string
	MDNS  bool
	Relay string
	// Revoked is called with the Mesh's lock held, so it must not call the Mesh or wait for anything that does.
	Revoked func(grantID string) bool
	// Saved is an earlier Snapshot. A damaged one is logged and ignored.
	Saved   []byte
	Clock   clock.Clock
	Logger  *slog.Logger
	Handler Handler
	Methods map[string]Method
}

// Check returns what New would find wrong with Listen, Peers and Relay. It reads no other field and does no I/O.
func (c Config) Check() error {
	for _, addr := range c.Peers {
		if _, err := discovery.ParseAddr(addr, DefaultPort); err != nil {
			return fmt.Errorf("peer %w", err)
		}
	}
	if _, err := relay.Public(c.Relay); err != nil && c.Relay != "" {
		return err
	}
	_, _, err := splitListen(c.Listen)
	return err
}

// targets returns Peers, and those of Hints that are addresses.
func (c *Config) targets() map[string]*target {
	targets := map[string]*target{}
	for from, addrs := range [][]string{sourceFixed: c.Peers, sourceHint: c.Hints} {
		for _, given := range addrs {
			if addr, err := discovery.ParseAddr(given, DefaultPort); err == nil && targets[addr] == nil {
				targets[addr] = &target{source: source(from), addr: addr}
			}
		}
	}
	return targets
}

// identity is who this process is, and whom it refuses. It never changes.
type identity struct {
	id, grant string
	key       ed25519.PublicKey
	boot      uint64 // tells this process from others that hold its key
	client    bool
	revoked   func(grantID string) bool
	shared    *sync.Map // set only in a simulation
}

// simulation is what internal/sim/simnet's hosts offer beyond Network.
type simulation interface {
	link.Simulated
	Seed() uint64
}

// prepare checks c and fills in its defaults.
func (c *Config) prepare() (*identity, error) {
	if c.Membership == nil || len(c.Key) != ed25519.PrivateKeySize {
		return nil, errors.New("the network needs a membership and a key")
	}
	c.Network, c.Handler = cmp.Or[Network](c.Network, tcp{}), cmp.Or[Handler](c.Handler, noHandler{})
	c.Clock, c.Logger = clock.OrSystem(c.Clock), cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Revoked == nil {
		c.Revoked = func(string) bool { return false }
	}
	key := c.Key.Public().(ed25519.PublicKey)
	self := &identity{
		id: trust.NodeID(key), key: key, grant: c.Membership.Grant.ID,
		boot: rand.Uint64(), client: c.Client, revoked: c.Revoked,
	}
	if sim, ok := c.Network.(simulation); ok {
		self.boot, self.shared = sim.Seed(), sim.SharedMemory()
	}
	return self, c.Check()
}

// Description is what a node says of itself.
type Description struct {
	Name, App     string
	Tags          map[string]string
	Exports       []string
	Version, Hash string
	Pinned        bool
	Platform      string // like "linux/arm64"; the first release leaves it out
}

// Member is another node of the fleet. Its maps and slices are shared: do not change them.
type Member struct {
	ID, Grant string
	Key       ed25519.PublicKey // a claim, unless ID follows from it
	Description
	Addrs    []string
	Links    []string // ids; none while offline
	Roles    Roles    // none while offline
	Online   bool
	LastSeen time.Time // for people to read; now, if online
}

// Old reports whether the node runs the first release of luat-go.
func (m Member) Old() bool { return len(m.Key) == 0 }

// Neighbour is the verified other end of a link.
type Neighbour = link.Peer

// Handler is told what happens. Its methods are called with no lock held and may
// call the Mesh, but only Cloned may call Close.
type Handler interface {
	// Frame runs on the goroutine that reads a link, in order. It may keep payload.
	Frame(from string, kind byte, payload []byte)
	// LinkUp runs before any frame of that link is handled. What it sends to the
	// neighbour leaves before anything is routed over the link.
	LinkUp(Neighbour)
	// MembersChanged reports new and changed members, and the ids of those
	// forgotten or revoked. Calls do not overlap.
	MembersChanged(changed []Member, gone []string)
	// Cloned says, once, that an older process runs with this key, and that this one should take a new key.
	Cloned()
}

// Method answers a request on a goroutine of its own. ctx ends when the caller
// gives up or goes out of reach, and the method must then return. Its result must
// not change afterwards.
type Method func(ctx context.Context, call Call) ([]byte, error)

// Call is one request.
type Call struct {
	From    string
	Payload []byte
	// Emit sends a copy of one item of a stream. It waits while the caller is a window behind.
	Emit func([]byte) error
}

// MethodError is the text of the error that a Method returned.
type MethodError string

func (e MethodError) Error() string { return string(e) }

type noHandler struct{}

func (noHandler) Frame(string, byte, []byte)        {}
func (noHandler) LinkUp(Neighbour)                  {}
func (noHandler) MembersChanged([]Member, []string) {}
func (noHandler) Cloned()                           {}

// The mesh's own kinds of frame. Those below firstRouted stay on one link.
const (
	kindAdmit  = iota // whether a new link may stay
	kindDigest        // ids and versions that the sender has
	kindWant          // ids from a digest
	kindRecords
	kindResync // asks for a whole digest
	kindRetire // routes should stop using this link

	firstRouted = 8
)

const (
	kindCall = firstRouted + iota
	kindReply
	kindCredit // how much of a stream was read; also asks whether the call lives
	kindCancel
	kindBounce // a frame could go no further
)
