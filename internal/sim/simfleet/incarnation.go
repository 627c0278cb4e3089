package simfleet

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// incarnation is one run of a node. Goroutines cannot be killed, so its end disconnects them from the disk, the network and the output.
type incarnation struct {
	net  *simnet.Net
	name string
	disk *store.Memory
	node atomic.Pointer[node.Node]
	err  error // of the node, set before a clean end

	ctx           context.Context
	stop          context.CancelFunc
	started, over chan struct{}
	crashed       atomic.Bool

	mu sync.RWMutex // held for reading around output, so that none is written after the end
}

func newIncarnation(network *simnet.Net, name string, disk *store.Memory) *incarnation {
	in := &incarnation{net: network, name: name, disk: disk, started: make(chan struct{}), over: make(chan struct{})}
	in.ctx, in.stop = context.WithCancel(context.Background())
	return in
}

// confine ties all that config lets a node touch to this incarnation.
func (in *incarnation) confine(config node.Config) node.Config {
	host := in.net.Host(in.name)
	config.Network, config.Store = host, confinedStore{in.disk, in}
	if config.Machine == nil {
		config.Machine = confinedMachine{hostlib.NewReal(config.Modules), host}
	}
	if config.Stdout != nil {
		config.Stdout = confinedWriter{config.Stdout, in}
	}
	if config.Logger != nil {
		config.Logger = slog.New(confinedHandler{config.Logger.Handler(), in})
	}
	return config
}

func (in *incarnation) isOver() bool {
	select {
	case <-in.over:
		return true
	default:
		return false
	}
}

func (in *incarnation) wait() error {
	<-in.over
	if in.crashed.Load() {
		return store.ErrCrashed
	}
	return in.err
}

func (in *incarnation) crash() { in.finish(true) }
func (in *incarnation) end()   { in.finish(false) }

func (in *incarnation) finish(crashed bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.isOver() {
		return
	}
	// The network goes first: a peer must not hear of anything that the disk was denied.
	in.net.Kill(in.name)
	in.crashed.Store(crashed)
	if crashed {
		in.disk.Crash()
	}
	close(in.over)
	in.stop()
}

type confinedMachine struct {
	hostlib.Machine
	host *simnet.Host
}

func (m confinedMachine) Listen(address string) (net.Listener, error) { return m.host.Listen(address) }

// confinedStore has the node die within the write at which its store crashes, before it can act on the error.
type confinedStore struct {
	store.Store
	incarnation *incarnation
}

func (s confinedStore) Commit(changes map[string][]byte) error {
	return s.check(s.Store.Commit(changes))
}

func (s confinedStore) Write(changes map[string][]byte) error {
	return s.check(s.Store.Write(changes))
}

func (s confinedStore) Mark(name string, value []byte, sync bool) error {
	return s.check(s.Store.Mark(name, value, sync))
}

func (s confinedStore) check(err error) error {
	if errors.Is(err, store.ErrCrashed) {
		s.incarnation.crash()
	}
	return err
}

type confinedWriter struct {
	io.Writer
	incarnation *incarnation
}

func (w confinedWriter) Write(p []byte) (int, error) {
	w.incarnation.mu.RLock()
	defer w.incarnation.mu.RUnlock()
	if w.incarnation.isOver() {
		return len(p), nil
	}
	return w.Writer.Write(p)
}

type confinedHandler struct {
	slog.Handler
	incarnation *incarnation
}

func (h confinedHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return !h.incarnation.isOver() && h.Handler.Enabled(ctx, level)
}

func (h confinedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return confinedHandler{h.Handler.WithAttrs(attrs), h.incarnation}
}

func (h confinedHandler) WithGroup(name string) slog.Handler {
	return confinedHandler{h.Handler.WithGroup(name), h.incarnation}
}
