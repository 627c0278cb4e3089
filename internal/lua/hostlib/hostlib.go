// Package hostlib is the base of the host modules, which are the part of the Lua API that reaches
// outside the fleet. Each module is a package below this one, with a function Open that luaapp lists.
// It reaches the outside only through a Machine, and holds what it opens under a Lease, which counts its descriptors.
package hostlib

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

// ErrBadRequest ends a handler for its client's mistake, which is no error of the app.
var ErrBadRequest = errors.New("bad request")

// Config describes a Host. Every field may be left zero, but an app that serves HTTP needs Do.
type Config struct {
	// Do runs fn as a handler of the main actor of whichever version runs, and waits out a swap.
	// It returns an error if ctx ended, a swap cut fn short, the node stopped, or what fn changed could not be saved.
	Do func(ctx context.Context, fn func()) error
	// Machine is Null unless it is set.
	Machine Machine
	Stdout  io.Writer
	Logger  *slog.Logger
	Clock   clock.Clock
}

// Host is what all versions of an app share on one node.
type Host struct {
	config  Config
	leases  leaseTable
	clients share    // the connections that the app's servers have accepted
	locals  sync.Map // see Local
	earlier earlierFiles
}

// New returns a host that holds nothing yet, and has started no goroutine.
func New(config Config) *Host {
	config.Clock = clock.OrSystem(config.Clock)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.Machine = cmp.Or[Machine](config.Machine, new(Null))
	h := &Host{config: config, leases: leaseTable{clock: config.Clock}}
	h.clients.machine, h.clients.yields = config.Machine, true
	h.leases.ctx, h.leases.cancel = context.WithCancel(context.Background())
	return h
}

// Machine returns what the host's modules reach.
func (h *Host) Machine() Machine { return h.config.Machine }

// EndSwap says that a swap is over. Each lease that no running version has claimed ends, after its Grace.
func (h *Host) EndSwap() { h.leases.endSwap() }

// EndLeases ends every lease, as a restart would, and waits until the resources are free. No version may be running.
func (h *Host) EndLeases() { h.leases.endAll() }

// Close ends every lease, and waits until the resources are free.
func (h *Host) Close() {
	h.leases.close()
	h.config.Machine.Close()
}

// Files are the files of one release, by slash-separated path. A missing one gives fs.ErrNotExist.
type Files interface {
	// Open returns a file and a tag that changes with its content.
	Open(path string) (content io.ReadSeekCloser, tag string, err error)
	// Path returns the name of a read-only copy on disk, of a file or a folder.
	Path(path string) (string, error)
	// IsModule reports whether a file is the app's Lua code.
	IsModule(path string) bool
}

// Version is one version of the app, with all its actors, as a holder of leases.
type Version struct {
	Files Files
	// Dir is env.dir, if it is set before any code runs.
	Dir string
	// Refused, if set before any code runs, hears each time that the version is denied a descriptor. It must not block.
	Refused func(error)

	host  *Host
	ended atomic.Bool

	share       share
	reclaiming  sync.Mutex
	nextReclaim time.Time
}

// Version begins a version of the app. It may never come to run.
func (h *Host) Version(files Files) *Version {
	return &Version{host: h, Files: files, share: share{machine: h.config.Machine}}
}

// Local returns the host's one T, for a module's state that outlasts versions. The first call makes it.
func Local[T any](v *Version, create func() *T) *T {
	key := (*T)(nil)
	value, found := v.host.locals.Load(key)
	if !found {
		value, _ = v.host.locals.LoadOrStore(key, create())
	}
	return value.(*T)
}
