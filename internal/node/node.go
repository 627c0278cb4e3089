// Package node is one running member of a fleet: it hears of releases, fetches
// them, runs its app and saves it. Its network, clock and store are given to it,
// so a whole fleet of these can run in one process on simulated time.
//
// An announcement comes in at gossip.hear. runner.run tells rollout.Step of it, and carries
// out the actions that come back. The last is runner.start, the swap of the paper's Algorithm 1.
package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/stack"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/vitals"
)

// Config describes a node. Membership, Key, Name and Store are required.
type Config struct {
	Membership  *trust.Membership
	Revocations trust.Revocations
	Key         ed25519.PrivateKey
	Name        string
	Store       store.Store
	// Cloned says that the store was another node's until now, which may have the same messages.
	Cloned bool
	// Notice tells of a repair that was made before the start.
	Notice string

	// App is the app to run. Empty means the one that ran last, or else the fleet's only one.
	App       string
	Tags, Set map[string]string
	// Secrets are to secrets what Set is to settings. Only a spec has them.
	Secrets map[string]string
	Modules map[string]hostlib.Module
	// Machine is what the app reaches outside its fleet; nil means the real one, with Modules.
	Machine hostlib.Machine
	// Sandbox puts a hostlib.Sandbox, with Modules and the app's folder, in Machine's place.
	Sandbox bool
	// DataDir returns the app's own folder.
	DataDir func(app string) (string, error)

	Network      mesh.Network
	Listen       string
	Peers, Hints []string
	MDNS         bool
	Relay        string

	Probation, Checkpoint, TurnLimit time.Duration
	// MemoryLimit is in bytes; 0 means none. Memory returns the bytes in use; nil means this process's.
	MemoryLimit uint64
	Memory      func(collect bool) uint64
	// Runtime is the node's luat-go, and Vitals reads its machine. The status leaves out what is not given.
	Runtime vitals.Runtime
	Vitals  func() vitals.Machine
	// Binaries is where the node keeps those of upgrades, if anywhere. Without Launch it only passes them on.
	Binaries binaries.Folder
	Launch   *Launch

	// Revoked is told of each newer list of revocations, and Located of this node's addresses and its neighbours'.
	Revoked func(trust.Revocations)
	Located func(own, neighbours []string)
	// Heard is told of each app's newest release, and again until it returns nil.
	Heard func(release.Seen) error
	// Changed is told of the status, in order, whenever it may have changed; see [Node.Complete]. It must not block or call the node.
	Changed func(protocol.Status)

	// Logbook, if set, is what commands read as this node's log. Stdout, Stderr and Logger should feed it.
	Logbook *logbook.Book
	Stdout  io.Writer
	Stderr  io.Writer
	Logger  *slog.Logger
	Clock   clock.Clock
}

// defaultOverflow is how much of releases a node with no memory limit keeps in memory while its disk refuses them.
const defaultOverflow = 64 << 20

// defaultTurnLimit is also the least time that the top level and the hooks get, however short the turn limit is.
const defaultTurnLimit = 10 * time.Second

// ErrCloned ends a node that must start again with a new key, because another machine has this one.
var ErrCloned = errors.New("another running node has this node's key")

// ExitError ends a node whose app called os.exit with a code other than 0.
type ExitError struct{ Code int }

func (e *ExitError) Error() string { return fmt.Sprintf("the app called os.exit(%d)", e.Code) }

// env is what the parts of a node share.
type env struct {
	config   Config
	ctx      context.Context // ends when the node stops
	stop     context.CancelCauseFunc
	log      *slog.Logger
	clock    clock.Clock
	store    store.Store
	damaged  signal // a file has been dropped from the store
	catalog  *catalog.Catalog
	signed   *signedRecords
	settings settings
	builtIn  atomic.Pointer[release.Release] // see RunBuiltIn
	mesh     *mesh.Mesh
	status   *reporter
	upgrader *upgrader
	instance atomic.Pointer[instance] // nil until the app is known
}

// Node is safe for concurrent use.
type Node struct {
	*env
	records *records
	fetcher *fetcher
	gossip  *gossip
	monitor *monitor

	located   []string
	wantedApp string
	hasRun    bool // that app
	tasks     sync.WaitGroup
	done      chan struct{}
	err       error
}

// New opens the node's records and port, and begins to talk to the fleet. Run starts its app, and must follow.
func New(config Config) (*Node, error) {
	config.Probation = cmp.Or(config.Probation, 30*time.Second)
	config.Checkpoint = cmp.Or(config.Checkpoint, 5*time.Second)
	config.TurnLimit = cmp.Or(config.TurnLimit, defaultTurnLimit)
	config.Stdout = cmp.Or(config.Stdout, io.Discard)
	if config.Machine == nil {
		config.Machine = hostlib.NewReal(config.Modules)
	}
	e := &env{
		config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), clock: clock.OrSystem(config.Clock),
		catalog: catalog.New(config.Membership.Fleet, config.Revocations), damaged: newSignal(),
	}
	config.Store.AllowOverflow(int64(cmp.Or(config.MemoryLimit/3, defaultOverflow)))
	e.store = repairingStore{config.Store, e}
	e.ctx, e.stop = context.WithCancelCause(context.Background())
	n := &Node{env: e, records: &records{env: e, unsaved: newSignal()}, monitor: newMonitor(e), done: make(chan struct{})}
	n.fetcher = &fetcher{env: e, records: n.records, downloads: map[blob.Hash]*download{}}
	n.gossip = &gossip{env: e, records: n.records, fetcher: n.fetcher, heard: newSignal(), untold: newSignal()}
	e.upgrader = &upgrader{
		env: e, records: n.records, binaries: &binaryFetcher{fetcher: n.fetcher, folder: config.Binaries}, heard: n.gossip.heard, wake: newSignal(),
	}
	app, saved, err := n.records.load()
	if err != nil {
		return nil, err
	}
	if e.signed, err = loadSigned(e, n.gossip); err != nil {
		return nil, err
	}
	members, err := e.store.Get(keyMembers)
	if err != nil {
		return nil, err
	}
	n.wantedApp, n.hasRun = app, saved.Rollout.Begun()
	tags, pinned := e.signed.tags(), e.signed.pinned(app)
	e.status = &reporter{
		log: e.log, announce: func(d mesh.Description) { e.mesh.Describe(d) }, changed: make(chan struct{}), tell: config.Changed,
		status: protocol.Status{Name: config.Name, Tags: tags, Pinned: pinned, App: app, State: protocol.Waiting, Ability: e.upgrader.ability()},
		// Until the app is back, others keep this node in their groups.
		description: mesh.Description{Name: config.Name, Tags: tags, Pinned: pinned, App: app, Exports: saved.Exports, Platform: config.Runtime.Platform()},
	}
	e.mesh, err = mesh.New(mesh.Config{
		Membership: config.Membership, Key: config.Key, Self: e.status.description, Saved: members,
		Network: config.Network, Listen: config.Listen, Port: config.Launch.port(), Peers: config.Peers, Hints: config.Hints, MDNS: config.MDNS, Relay: config.Relay,
		Revoked: e.catalog.Revoked, Clock: e.clock, Logger: e.log, Handler: &handler{gossip: n.gossip}, Methods: (&server{Node: n}).methods(),
	})
	if err != nil {
		return nil, err
	}
	if config.Logbook != nil {
		config.Logbook.HideSecrets(&e.settings.secrets)
	}
	e.applyRecords()
	if config.Notice != "" {
		e.status.notice(config.Notice)
	}
	if damage := e.store.Notice(); damage != "" {
		e.log.Warn(damage)
	}
	n.locate()
	e.mesh.Start()
	return n, nil
}

// Run starts the app, and returns when it runs, has failed, or has yet to arrive.
// The node then carries on until Close, or until ctx ends.
func (n *Node) Run(ctx context.Context) {
	stopWatching := context.AfterFunc(ctx, func() { n.stop(nil) })
	started := newSignal()
	go func() {
		defer close(n.done)
		defer stopWatching()
		n.err = n.live(started.raise)
	}()
	select {
	case <-started:
	case <-n.done:
	}
}

func (n *Node) live(started func()) (err error) {
	stack.Reserve()
	n.tasks.Go(n.maintain)
	n.tasks.Go(n.monitor.run)
	n.tasks.Go(n.upgrader.run)
	n.tasks.Go(n.tellReleases)
	n.tasks.Go(n.gossip.repeat)
	if app := n.awaitApp(started); app != "" {
		err = runApp(n, app, started)
	}
	n.stop(err)
	n.tasks.Wait()
	n.signed.Close()
	n.mesh.Close()
	n.fetcher.close()
	if unsaved := n.records.save(); unsaved != nil {
		n.log.Warn("could not save what this node knows of the fleet", "error", unsaved)
	}
	cause := context.Cause(n.ctx)
	if errors.As(cause, new(*upgrade.Switch)) && err != nil {
		n.log.Error(err.Error()) // the launcher must still go on
		return cause
	}
	if err == nil && !errors.Is(cause, context.Canceled) {
		return cause
	}
	return err
}

// awaitApp returns the name of the app to run once it is known, or "" if the node stops first.
func (n *Node) awaitApp(waiting func()) string {
	for first := true; ; first = false {
		app, reason := n.chooseApp()
		if app != "" {
			return app
		}
		if n.Status().Reason != reason {
			n.log.Info(reason)
			n.status.update(func(s *protocol.Status) { s.Reason = reason })
		}
		waiting()
		if first {
			n.tasks.Go(n.explainIsolation)
		}
		if !n.gossip.heard.wait(n.ctx) {
			return ""
		}
	}
}

func (n *Node) chooseApp() (app, reason string) {
	apps, wanted := n.catalog.Apps(), n.wantedApp
	switch {
	case wanted != "" && (n.catalog.Release(wanted) != nil || n.builtIn.Load() != nil || n.hasRun):
		return wanted, ""
	case wanted != "":
		return "", fmt.Sprintf("waiting for the app %q%s", wanted, nearest.Hint(wanted, apps))
	case len(apps) == 1:
		return apps[0], ""
	case len(apps) > 1:
		return "", truncate("the fleet has several apps; start this node with --app and one of " + strings.Join(apps, ", "))
	}
	return "", protocol.ReasonNoApp
}

// explainIsolation says why a node that has nothing to run finds nobody to get it from.
func (n *Node) explainIsolation() {
	err := n.mesh.Settled(n.ctx)
	switch {
	case err == nil || n.ctx.Err() != nil:
	case errors.Is(err, mesh.ErrRevoked) && n.instance.Load() == nil:
		n.stop(fault.Inputf("%w; ask the fleet's owner for a new token", mesh.ErrRevoked))
	default:
		n.log.Warn("no other node is in reach yet; still looking", "error", err)
	}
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

// Port returns the one on which the node takes links.
func (n *Node) Port() int {
	addr, _ := netip.ParseAddrPort(cmp.Or(n.Addrs()...)) // a machine with no address has no port to keep
	return int(addr.Port())
}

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

// wait reports whether the signal was raised before ctx ended.
func (s signal) wait(ctx context.Context) bool {
	select {
	case <-s:
		return true
	case <-ctx.Done():
		return false
	}
}

// waitFor returns when wake fires, limit has passed or ctx ends, and reports whether it was the first.
func waitFor(ctx context.Context, c clock.Clock, limit time.Duration, wake <-chan struct{}) bool {
	passed, stop := clock.After(c, limit)
	defer stop()
	select {
	case <-wake:
		return true
	case <-passed:
	case <-ctx.Done():
	}
	return false
}
