// Package node is one running member of a fleet: it hears of releases, fetches
// them, runs its app and saves it. Its network, clock and store are given to it,
// so a whole fleet of these can run in one process on simulated time.
package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/trust"
	lua "github.com/yuin/gopher-lua"
)

// Config describes a node. Membership, Key, Name and Store are required.
type Config struct {
	Membership  *trust.Membership
	Revocations trust.Revocations
	Key         ed25519.PrivateKey
	Name        string
	Store       store.Store
	// Cloned says that the store was another node's until now, whose messages are not this one's.
	Cloned bool
	// Notice tells of a repair that was made before the start.
	Notice string

	// App is the app to run. Empty means the one that ran last, or else the fleet's only one.
	App       string
	Tags, Set map[string]string
	Modules   map[string]hostlib.Module
	// Machine is what the app reaches outside its fleet; nil means the real one, with Modules.
	Machine hostlib.Machine
	// Adapt, if set, may change the luat module of each new Lua state, as a spec does to fake the machine.
	Adapt func(a hostlib.Actor, luat *lua.LTable)
	// DataDir returns the app's own folder.
	DataDir func(app string) (string, error)

	Network      mesh.Network
	Listen       string
	Peers, Hints []string
	MDNS         bool
	Relay        string
	// ListenHTTP opens the sockets of luat.http.serve; nil means TCP.
	ListenHTTP func(address string) (net.Listener, error)

	Probation, Checkpoint, TurnLimit time.Duration
	// MemoryLimit is in bytes; 0 means none. Memory returns the bytes in use; nil means this process's.
	MemoryLimit uint64
	Memory      func(collect bool) uint64

	// Revoked is told of each newer list of revocations, and Located of this node's addresses and its neighbours'.
	Revoked func(trust.Revocations)
	Located func(own, neighbours []string)

	// Logbook, if set, is what commands read as this node's log. Stdout and Logger should feed it.
	Logbook *logbook.Book
	Stdout  io.Writer
	Logger  *slog.Logger
	Clock   clock.Clock
}

// ErrCloned ends a node that must start again with a new key, because another machine has this one.
var ErrCloned = errors.New("another running node has this node's key")

// ExitError ends a node whose app called os.exit with a code other than 0.
type ExitError struct{ Code int }

func (e *ExitError) Error() string { return fmt.Sprintf("the app called os.exit(%d)", e.Code) }

// Node is safe for concurrent use.
type Node struct {
	config     Config
	log        *slog.Logger
	clock      clock.Clock
	store      store.Store
	catalog    *catalog.Catalog
	mesh       *mesh.Mesh
	supply     *supply
	blobs      transfer.Server
	board      *board
	challenges challenges

	ctx       context.Context
	stop      context.CancelCauseFunc
	tasks     sync.WaitGroup
	heard     signal        // the catalog has changed
	unsaved   signal        // something should be on disk soon
	untold    signal        // a neighbour may not have heard the latest news
	damaged   signal        // a file has been dropped from the store
	started   chan struct{} // closed when the first try to run the app is over, or there is nothing to try
	done      chan struct{}
	err       error
	runner    atomic.Pointer[runner]
	refusals  atomic.Int64
	strangers sync.Map // the ids of nodes that run another app

	meeting sync.Mutex // orders news of members
	saved   savedNode
}

// New opens the node's records and port, and begins to talk to the fleet. Run starts its app, and must follow.
func New(config Config) (*Node, error) {
	config.Probation = cmp.Or(config.Probation, 30*time.Second)
	config.Checkpoint = cmp.Or(config.Checkpoint, 5*time.Second)
	config.TurnLimit = cmp.Or(config.TurnLimit, 10*time.Second)
	config.Stdout = cmp.Or(config.Stdout, io.Discard)
	if config.Machine == nil {
		config.Machine = hostlib.NewReal(config.Modules)
	}
	n := &Node{
		config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), clock: clock.OrSystem(config.Clock),
		catalog: catalog.New(config.Membership.Fleet, config.Revocations),
		heard:   newSignal(), unsaved: newSignal(), untold: newSignal(), damaged: newSignal(),
		started: make(chan struct{}), done: make(chan struct{}),
	}
	n.store = mendingStore{config.Store, n}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.supply, n.board = newSupply(n), newBoard(n)
	members, err := n.loadRecords()
	if err != nil {
		return nil, err
	}
	n.mesh, err = mesh.New(mesh.Config{
		Membership: config.Membership, Key: config.Key, Self: n.board.description, Saved: members,
		Network: config.Network, Listen: config.Listen, Peers: config.Peers, Hints: config.Hints, MDNS: config.MDNS, Relay: config.Relay,
		Revoked: n.catalog.Revoked, Clock: n.clock, Logger: n.log, Handler: (*handler)(n), Methods: n.methods(),
	})
	if err != nil {
		return nil, err
	}
	for _, notice := range []string{config.Notice, n.store.Notice()} {
		if notice != "" {
			n.notice(notice)
		}
	}
	n.locate()
	n.mesh.Start()
	return n, nil
}

// Run starts the app, and returns when it runs, has failed, or has yet to arrive.
// The node then carries on until Close, or until ctx ends.
func (n *Node) Run(ctx context.Context) {
	stopWatching := context.AfterFunc(ctx, func() { n.stop(nil) })
	go func() {
		defer close(n.done)
		defer stopWatching()
		n.err = n.live()
	}()
	select {
	case <-n.started:
	case <-n.done:
	}
}

func (n *Node) live() (err error) {
	started := sync.OnceFunc(func() { close(n.started) })
	n.tasks.Go(n.keepHouse)
	n.tasks.Go(n.repeatNews)
	if app := n.awaitApp(started); app != "" {
		var r *runner
		if r, err = newRunner(n, app); err == nil {
			err = r.run(started)
		}
	}
	n.stop(err)
	n.tasks.Wait()
	n.mesh.Close()
	n.supply.close()
	if unsaved := n.saveRecords(map[string][]byte{}); unsaved != nil {
		n.log.Warn("could not save what this node knows of the fleet", "error", unsaved)
	}
	if cause := context.Cause(n.ctx); err == nil && !errors.Is(cause, context.Canceled) {
		return cause
	}
	return err
}

// Close stops the app cleanly, saves it, and returns what Wait does.
func (n *Node) Close() error {
	n.stop(nil)
	return n.Wait()
}

// Wait returns when the node has stopped: nil after Close or os.exit(0), and otherwise why.
func (n *Node) Wait() error {
	<-n.done
	return n.err
}

// ID returns the node's id.
func (n *Node) ID() string { return n.mesh.ID() }

// Addrs returns where the node can be dialed.
func (n *Node) Addrs() []string { return n.mesh.Addrs() }

// Links returns the ids of the nodes that this one has a link to.
func (n *Node) Links() (ids []string) {
	for _, neighbour := range n.mesh.Neighbours() {
		if !neighbour.Client {
			ids = append(ids, neighbour.ID)
		}
	}
	return ids
}

// signal wakes one waiter, and remembers at most one call.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
