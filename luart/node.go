package luart

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/trust"
)

// Node is a running node. It is safe for concurrent use.
type Node struct {
	config Config
	log    *slog.Logger
	place  *place
	inner  atomic.Pointer[node.Node]

	stop    context.CancelFunc
	helpers sync.WaitGroup
	done    chan struct{}
	err     error
}

// Start runs a node until Close, or until ctx ends. It returns once the app runs, has failed to
// start, or has yet to arrive; Status tells which. A node whose app fails stays up for the fix.
func Start(ctx context.Context, config Config) (_ *Node, err error) {
	n := &Node{config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), done: make(chan struct{})}
	settings, err := n.settings()
	if err != nil {
		return nil, err
	}
	source, built, err := n.build(ctx)
	if err != nil {
		return nil, err
	}
	if built.Bundle != nil {
		settings.App = built.Content.App
	}
	if n.place, err = takePlace(config, built.Bundle != nil, n.log); err != nil {
		return nil, err
	}
	n.log = n.place.book.Logger(n.log)
	settings.Logbook, settings.Logger, settings.Stdout = n.place.book, n.log, n.place.book.Printer(config.Stdout)
	if n.place.seat.Numbered {
		n.log.Info("another node runs from this home under the host's name, so this one has a number, and state of its own", "name", n.place.seat.Name)
	}
	ctx, n.stop = context.WithCancel(ctx)
	inner, st, err := n.open(settings)
	if err != nil {
		n.stop()
		return nil, errors.Join(err, n.place.leave())
	}
	if built.Bundle != nil {
		if err = n.offerAtStart(ctx, built.Bundle); err != nil {
			n.stop()
		}
	}
	inner.Run(ctx)
	if err == nil && config.Watch {
		err = n.watch(ctx, source, built)
	}
	n.helpers.Go(func() { <-ctx.Done(); n.place.seat.Stopping() })
	go n.live(ctx, settings, st)
	if status := inner.Status(); err == nil && config.Local && !config.Watch && status.State == protocol.Failed {
		// No fix can ever reach it.
		err = errors.New(strings.TrimSpace(status.Error + "\n" + status.Traceback))
	}
	if err != nil {
		_ = n.Close() // err says more
		return nil, err
	}
	return n, nil
}

func (n *Node) settings() (node.Config, error) {
	c := n.config
	modules, err := c.hostModules()
	if err = cmp.Or(c.validate(), err); err == nil && c.Name != "" {
		err = fault.Input(trust.CheckName("node", c.Name))
	}
	settings := node.Config{
		App: c.AppName, Tags: c.Tags, Set: c.Set, Modules: modules,
		Listen: c.Listen, Peers: c.Peers, MDNS: !c.NoMDNS && !c.Local, Relay: c.Relay,
		Probation: c.Probation, Checkpoint: c.Checkpoint, TurnLimit: c.TurnLimit, MemoryLimit: uint64(max(0, cmp.Or(c.MemoryLimit, 1<<30))),
	}
	if c.Local {
		settings.Network = solitude{}
	}
	return settings, err
}

func (n *Node) build(ctx context.Context) (source build.Source, built build.Result, err error) {
	switch c := n.config; {
	case c.File != "":
		source, err = build.File(c.File)
	case c.App != nil:
		source, err = build.FS(c.App)
	default:
		return source, built, nil
	}
	if err == nil {
		built, err = build.Build(ctx, source)
	}
	if err != nil {
		return source, built, err
	}
	if name := n.config.AppName; name != "" && name != built.Content.App {
		return source, built, fault.Inputf("%s is the app %q, not %q; leave the app's name out", source.Entry, built.Content.App, name)
	}
	n.warn(built)
	return source, built, nil
}

func (n *Node) warn(built build.Result) {
	for _, warning := range built.Warnings {
		n.log.Warn(warning)
	}
}

func (n *Node) open(settings node.Config) (*node.Node, store.Store, error) {
	if err := n.place.furnish(&settings); err != nil {
		return nil, nil, err
	}
	inner, err := node.New(settings)
	if err != nil {
		return nil, nil, errors.Join(fault.Input(err), settings.Store.Close())
	}
	n.inner.Store(inner)
	if !n.config.Local {
		n.log.Info("node started", "name", settings.Name, "fleet", n.place.fleet.Name(), "id", inner.ID(), "address", append(inner.Addrs(), "")[0])
	}
	return inner, settings.Store, nil
}

// offerAtStart publishes the app that the node was started with, unless that would undo what the fleet has done since.
func (n *Node) offerAtStart(ctx context.Context, bundle *release.Bundle) error {
	fleet, inner, app := n.place.fleet, n.inner.Load(), bundle.Content.App
	if fleet.Membership().Grant.Role != trust.Publisher {
		n.log.Info("this machine may not publish, so the file only names the app", "app", app)
		return nil
	}
	last, _ := fleet.LastOffer(app)
	if last != bundle.Hash || inner.Known(app) == nil {
		inner.Learn(ctx)
	}
	known := inner.Known(app)
	if last == bundle.Hash && known != nil && known.Content != bundle.Hash {
		n.log.Info("the file is as it was when last run, so the fleet's release runs", "file", bundle.Content.Version, "fleet", known.Version)
		return nil
	}
	return n.offer(bundle)
}

func (n *Node) offer(bundle *release.Bundle) error {
	declined, err := n.inner.Load().Offer(bundle)
	if err != nil {
		return err
	}
	if declined != "" {
		n.log.Warn("the file is not published, and the fleet's release runs: " + declined)
	} else if last, _ := n.place.fleet.LastOffer(bundle.Content.App); last != bundle.Hash {
		if err := n.place.fleet.SaveLastOffer(bundle.Content.App, bundle.Hash); err != nil {
			n.log.Warn("could not note what was published", "error", err)
		}
	}
	return nil
}

// live waits for the node to end, and starts it again as a new one if its disk turns out to be a copy.
func (n *Node) live(ctx context.Context, settings node.Config, st store.Store) {
	defer close(n.done)
	var err error
	for {
		err = errors.Join(n.inner.Load().Wait(), st.Close())
		if !errors.Is(err, node.ErrCloned) {
			break
		}
		if err = n.place.seat.NewKey(); err != nil {
			break
		}
		settings.Cloned, settings.Notice = true, "another machine runs with this node's key, as after copying a disk; this one has taken a new key, and is a node of its own"
		var inner *node.Node
		if inner, st, err = n.open(settings); err != nil {
			break
		}
		inner.Run(ctx)
	}
	n.stop()
	n.helpers.Wait()
	n.err = errors.Join(err, n.place.leave())
}

// Call sends an unversioned call to one of this node's exports, as "export.method", and returns its first
// result as encoding/json would decode it. The arguments arrive as the results of [Functions] do.
// It waits out a swap. A call that failed gives an *actor.Error.
func (n *Node) Call(ctx context.Context, target string, args ...any) (any, error) {
	export, method, values, err := prepareCall(target, args)
	if err != nil {
		return nil, err
	}
	results, err := n.inner.Load().Call(ctx, export, method, values, 0)
	if len(results) == 0 {
		return nil, err
	}
	return results[0], err
}

func prepareCall(target string, args []any) (export, method string, values actor.Values, err error) {
	dot := strings.LastIndex(target, ".")
	if dot <= 0 || dot == len(target)-1 {
		return "", "", values, fault.Inputf("%q does not name a method; write it like EXPORT.METHOD", target)
	}
	if values, err = hostlib.Pack(args); err != nil {
		return "", "", values, fault.Input(fmt.Errorf("%s: %w", target, err))
	}
	return target[:dot], target[dot+1:], values, nil
}

// Status describes the node as it is now. One that has stopped is offline.
func (n *Node) Status() NodeStatus {
	inner := n.inner.Load()
	status := inner.Status()
	status.Addrs, status.Links = slices.Clone(inner.Addrs()), inner.Links()
	select {
	case <-n.done:
		status.State = protocol.Offline
	default:
	}
	return status
}

// Wait returns when the node has stopped. It is nil after Close, the end of Start's context, or os.exit(0).
func (n *Node) Wait() error {
	<-n.done
	return n.err
}

// Close runs the app's teardown, saves its state and leaves no goroutine behind. It returns what Wait does.
func (n *Node) Close() error {
	n.stop()
	return n.Wait()
}
