// Package hostlib is the part of the Lua API that reaches the machine: JSON,
// logs, HTTP, child processes, files and the embedding program's modules.
package hostlib

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
	"golang.org/x/sync/semaphore"
)

// Actor is one Lua state of a running app.
type Actor interface {
	VM() *luavm.VM
	// IsMain reports whether this is the app's own actor, and not a child.
	IsMain() bool
	// Effect raises an error at the file's top level, where fn may not be called.
	// It returns false in a rehearsal, where fn must only pretend.
	Effect(L *lua.LState, fn string) (live bool)
	// Wait runs work, which must not touch Lua values, while other handlers run.
	// If the version or the task ends meanwhile, ctx ends and Wait does not return.
	Wait(L *lua.LState, work func(ctx context.Context))
	// Spawn runs fn as a turn of this actor, unless its version ends first. Any goroutine may call it.
	Spawn(fn func())
	// Call calls a Lua function from a turn. A failure is logged and counted under the name what.
	Call(what string, fn lua.LValue, args ...lua.LValue) ([]lua.LValue, error)
	// Null is this state's luat.json.null: userdata whose Value is luaval.Null{}.
	Null() lua.LValue
}

// Files are the files of one release, by slash-separated path. A missing one gives fs.ErrNotExist.
type Files interface {
	// Open returns a file and a tag that changes with its content.
	Open(path string) (content io.ReadSeekCloser, tag string, err error)
	// Path returns the name of a read-only copy on disk.
	Path(path string) (string, error)
}

// Config describes a Host. Every field may be left zero.
type Config struct {
	// Do runs fn as a handler of the main actor of whichever version runs, and waits out a swap.
	// It returns an error if ctx ended, a swap cut fn short, or the node stopped.
	Do func(ctx context.Context, fn func()) error
	// Machine is what the app reaches.
	Machine Machine
	// Listen opens a server's socket; nil means TCP.
	Listen  func(address string) (net.Listener, error)
	Modules map[string]Module
	// StandIn, if set, is told of each use of a module that a rehearsal cannot provide.
	StandIn func(module string)
	Stdout  io.Writer
	Logger  *slog.Logger
	Clock   clock.Clock
}

// closeGrace is how long Close lets responses that are on their way finish.
const closeGrace = 250 * time.Millisecond

// Host holds what outlives a swap: listening sockets, event streams and kept child processes.
type Host struct {
	config    Config
	ctx       context.Context
	cancel    context.CancelFunc
	running   sync.WaitGroup
	bodySpace *semaphore.Weighted

	// mu also guards the changing fields of every version, socket, feed, stream and child.
	mu        sync.Mutex
	closed    bool
	swapping  bool // a version has left a socket behind, and Settle has not come
	sockets   []*socket
	backlogs  map[*feed]*eventQueue // what was sent while swapping
	children  []*child
	parked    map[string]*lineSource
	transport *http.Transport
}

// New returns a host that holds nothing yet, and has started no goroutine.
func New(config Config) *Host {
	config.Clock = clock.OrSystem(config.Clock)
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	if config.Listen == nil {
		config.Listen = func(address string) (net.Listener, error) { return net.Listen("tcp", address) }
	}
	h := &Host{config: config, bodySpace: semaphore.NewWeighted(maxBodies)}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

// Version begins the holdings of one version of the app. It may never come to run.
func (h *Host) Version(files Files) *Version {
	if files == nil {
		files = noFiles{}
	}
	return &Version{host: h, files: files, over: make(chan struct{})}
}

// Settle says that a swap is over: whatever the version that now runs, if any, has not claimed is let go.
func (h *Host) Settle() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.settleSockets()
	h.hurryParked()
	for _, c := range h.children {
		if c.owner == nil {
			c.stop()
		}
	}
}

// Close lets go of everything, and waits for it.
func (h *Host) Close() {
	h.mu.Lock()
	h.closed = true
	h.hurryParked()
	for len(h.sockets) > 0 {
		h.sockets[0].close()
	}
	for _, c := range h.children {
		c.stop()
	}
	transport := h.transport
	h.mu.Unlock()

	// Sockets and processes live in the machine's time, whatever the configured clock.
	stop := clock.System{}.AfterFunc(closeGrace, h.cancel)
	h.running.Wait()
	stop()
	h.cancel()
	if transport != nil {
		transport.CloseIdleConnections()
	}
}

// Version is what one version of the app has opened, in all its actors.
type Version struct {
	host  *Host
	files Files
	over  chan struct{}

	ended bool
	open  map[*lineSource]struct{}
}

// Install adds json, log, http, exec, file, lines and host to one actor's luat table.
func (v *Version) Install(a Actor, luat *lua.LTable) {
	b := &binding{host: v.host, version: v, actor: a, root: a.VM().L()}
	json := b.functions(functions{"encode": b.jsonEncode, "decode": b.jsonDecode, "array": b.jsonArray})
	setField(json, "null", a.Null())
	setField(luat, "json", json)
	setField(luat, "log", b.functions(functions{
		"debug": b.logAt("luat.log.debug", slog.LevelDebug),
		"info":  b.logAt("luat.log.info", slog.LevelInfo),
		"warn":  b.logAt("luat.log.warn", slog.LevelWarn),
		"error": b.logAt("luat.log.error", slog.LevelError),
	}))
	setField(luat, "http", b.functions(functions{
		"serve": b.httpServe, "files": b.httpFiles, "events": b.httpEvents, "request": b.httpRequest,
	}))
	setField(luat, "exec", b.functions(functions{"run": b.execRun, "start": b.execStart}))
	setField(luat, "file", b.root.NewFunction(b.file))
	setField(luat, "lines", b.root.NewFunction(b.lines))
	setField(luat, "host", b.root.NewFunction(b.hostModule))
}

// End closes what ends with the version. Its actors have stopped.
// Call it before the next version's init, and Settle after.
func (v *Version) End() {
	h := v.host
	h.mu.Lock()
	if v.ended {
		h.mu.Unlock()
		return
	}
	v.ended = true
	close(v.over)
	for _, s := range h.sockets {
		if s.site != nil && s.site.binding.version == v {
			s.site, h.swapping = nil, true
		}
	}
	stopped := h.releaseChildren(v)
	for source := range v.open {
		h.park(source, parkedThroughSwap)
	}
	v.open = nil
	h.mu.Unlock()
	awaitBriefly(stopped)
}

// gone reports whether v may no longer open anything. The caller holds the host's lock.
func (v *Version) gone() bool { return v.ended || v.host.closed }
