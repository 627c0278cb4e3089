package simfleet

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// life is one run of a node. Goroutines cannot be killed, so its end cuts every way by which they could be noticed.
type life struct {
	net  *simnet.Net
	name string
	disk *store.Memory
	node atomic.Pointer[node.Node]
	err  error // of the node, set before a clean end

	ctx           context.Context
	stop          context.CancelFunc
	started, over chan struct{}
	crashed       atomic.Bool

	mu        sync.RWMutex // held for reading around output, so that none is written after the end
	listeners []net.Listener
}

func newLife(network *simnet.Net, name string, disk *store.Memory) *life {
	l := &life{net: network, name: name, disk: disk, started: make(chan struct{}), over: make(chan struct{})}
	l.ctx, l.stop = context.WithCancel(context.Background())
	return l
}

// confine ties all that config lets a node touch to this life.
func (l *life) confine(config node.Config) node.Config {
	host, listen := l.net.Host(l.name), config.ListenHTTP
	if listen == nil {
		listen = host.Listen
	}
	config.Network, config.Store = host, mortalStore{l.disk, l}
	config.ListenHTTP = func(address string) (net.Listener, error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.isOver() {
			return nil, net.ErrClosed
		}
		listener, err := listen(address)
		if err == nil {
			l.listeners = append(l.listeners, listener)
		}
		return listener, err
	}
	if config.Stdout != nil {
		config.Stdout = mortalWriter{config.Stdout, l}
	}
	if config.Logger != nil {
		config.Logger = slog.New(mortalHandler{config.Logger.Handler(), l})
	}
	return config
}

func (l *life) isOver() bool {
	select {
	case <-l.over:
		return true
	default:
		return false
	}
}

func (l *life) wait() error {
	if <-l.over; l.crashed.Load() {
		return store.ErrCrashed
	}
	return l.err
}

func (l *life) crash() { l.finish(true) }
func (l *life) end()   { l.finish(false) }

func (l *life) finish(crashed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isOver() {
		return
	}
	// The network goes first: a peer must not hear of anything that the disk was denied.
	l.net.Kill(l.name)
	if l.crashed.Store(crashed); crashed {
		l.disk.Crash()
	}
	for _, listener := range l.listeners {
		_ = listener.Close() // it may be closed already
	}
	close(l.over)
	l.stop()
}

// mortalStore has the node die within the write at which its store crashes, before it can act on the error.
type mortalStore struct {
	store.Store
	life *life
}

func (s mortalStore) Commit(changes map[string][]byte) error { return s.check(s.Store.Commit(changes)) }
func (s mortalStore) Mark(name string, value []byte) error   { return s.check(s.Store.Mark(name, value)) }

func (s mortalStore) check(err error) error {
	if errors.Is(err, store.ErrCrashed) {
		s.life.crash()
	}
	return err
}

type mortalWriter struct {
	io.Writer
	life *life
}

func (w mortalWriter) Write(p []byte) (int, error) {
	w.life.mu.RLock()
	defer w.life.mu.RUnlock()
	if w.life.isOver() {
		return len(p), nil
	}
	return w.Writer.Write(p)
}

type mortalHandler struct {
	slog.Handler
	life *life
}

func (h mortalHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return !h.life.isOver() && h.Handler.Enabled(ctx, level)
}

func (h mortalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return mortalHandler{h.Handler.WithAttrs(attrs), h.life}
}

func (h mortalHandler) WithGroup(name string) slog.Handler {
	return mortalHandler{h.Handler.WithGroup(name), h.life}
}
