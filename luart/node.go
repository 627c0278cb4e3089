package luart

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// Node is a running node. It is safe for concurrent use.
type Node struct {
	config Config
	log    *slog.Logger
	home   *nodeHome
	inner  atomic.Pointer[node.Node] // replaced if the node turns out to be a clone

	changes *changes

	declined string // why the fleet's release stayed at the last publishing; for Start, and then the watcher

	stop    context.CancelFunc
	workers sync.WaitGroup
	done    chan struct{}
	err     error
}

// Start runs a node until [Node.Close], or until ctx ends. It returns once the app runs, has failed to
// start, or has yet to arrive; [Node.Status] tells which. An app that does not build is an error.
// One that builds and then fails, as in its init, is not: the node stays up for the fix, also with Local.
func Start(ctx context.Context, config Config) (*Node, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	// Every line goes through the book, which keeps a stalled reader from holding the node up.
	book := logbook.Open("", nil)
	config.Logger = book.Logger(cmp.Or(config.Logger, slog.New(slog.DiscardHandler)))
	n := &Node{config: config, log: config.Logger, changes: newChanges(), done: make(chan struct{})}
	settings := config.settings()
	settings.Launch = node.LaunchOf(ctx)
	app, err := n.prepare(ctx, book)
	if err != nil {
		book.Close()
		return nil, err
	}
	if app.Bundle != nil {
		settings.App = app.Content.App
	}
	settings.Logbook, settings.Logger, settings.Changed = book, n.log, n.changes.add
	settings.Stdout, settings.Stderr = book.Printer("stdout", config.Stdout), book.Printer("stderr", config.stderr())
	if n.home.dir.Numbered {
		n.log.Info("another node runs from this home under the host's name, so this one has a number, and state of its own", "name", n.home.dir.Name)
	}
	inner, st, err := n.open(settings)
	if err != nil {
		return nil, errors.Join(err, n.home.close())
	}
	if launch := settings.Launch; launch != nil {
		launch.Listening(inner.Port(), func() upgrade.Health { return n.inner.Load().Probe() })
	}
	ctx, n.stop = context.WithCancel(ctx)
	if app.Bundle != nil {
		if err = n.publishAtStart(ctx, app.Bundle); err != nil {
			n.stop() // the node still has to run, in order to shut down
		}
	}
	inner.Run(ctx)
	if err == nil && config.Watch {
		err = n.watch(ctx, app)
	}
	n.workers.Go(func() { <-ctx.Done(); n.home.dir.Stopping() })
	go n.supervise(ctx, settings, st)
	if err != nil {
		_ = n.Close() // err says more
		return nil, err
	}
	return n, nil
}

// prepare builds the config's app, if it has one, and opens the home. The release has no bundle if there is nothing to publish.
func (n *Node) prepare(ctx context.Context, book *logbook.Book) (app access.Release, err error) {
	var broken error
	if n.config.hasApp() {
		app, broken = n.config.build(ctx)
	}
	switch name := n.config.AppName; {
	case broken != nil && ctx.Err() == nil:
		if n.home = reopenHome(ctx, n.config, book, app.Source.FS != nil); n.home == nil {
			return app, broken
		}
	case broken != nil:
		return app, broken
	case app.Bundle != nil && name != "" && name != app.Content.App:
		return app, fault.Inputf("%s is the app %q, not %q; leave the app's name out", app.Source.Entry, app.Content.App, name)
	default:
		if n.home, err = openHome(ctx, n.config, book); err != nil {
			return app, err
		}
	}
	n.warn(app.Warnings)
	if broken != nil {
		n.log.Error("the file does not build, so the fleet's release runs", "error", broken)
	} else if n.config.File != "" {
		if err := n.home.dir.SaveSource(n.config.absoluteFile()); err != nil {
			n.log.Debug("could not note the file in the home", "error", err)
		}
	}
	return app, nil
}

func (n *Node) warn(warnings []string) {
	for _, warning := range warnings {
		n.log.Warn(warning)
	}
}

func (n *Node) open(settings node.Config) (*node.Node, store.Store, error) {
	if err := n.home.configure(&settings, n.log); err != nil {
		return nil, nil, err
	}
	inner, err := node.New(settings)
	if err != nil {
		return nil, nil, errors.Join(fault.Input(err), settings.Store.Close())
	}
	n.inner.Store(inner)
	if !n.config.Local {
		n.log.Info("node started", "name", settings.Name, "fleet", n.home.fleet.Name(), "id", inner.ID(), "address", append(inner.Addrs(), "")[0])
	}
	return inner, settings.Store, nil
}

// supervise waits for the node to end, and starts it again as a new one if its disk turns out to be a copy.
func (n *Node) supervise(ctx context.Context, settings node.Config, st store.Store) {
	defer close(n.done)
	var err, storeErr error
	for {
		err = n.inner.Load().Wait()
		storeErr = st.Close()
		if !errors.Is(err, node.ErrCloned) {
			break
		}
		if err = n.home.dir.NewKey(); err != nil {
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
	n.workers.Wait()
	if exit, ok := errors.AsType[*node.ExitError](err); ok {
		err = &ExitError{exit.Code}
	}
	n.err = errors.Join(err, storeErr, n.home.close())
}

// Status describes the node as it is now. One that has stopped is offline.
func (n *Node) Status() NodeStatus {
	inner := n.inner.Load()
	status := ownStatus(inner, inner.Status())
	select {
	case <-n.done:
		status.State = string(protocol.Offline)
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
