package http

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxHeaderBytes = 64 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	// drainTimeout is how long the requests of a closed socket may go on.
	drainTimeout = 5 * time.Second
)

// socket is a listening address, which versions hold in turn.
type socket struct {
	hostlib.Lease
	*servers
	config   *hostlib.Config
	asked    string // the address as the app gave it, perhaps with port 0
	bound    string
	loopback bool
	listener net.Listener
	server   http.Server

	site        *site // of the last version to hold the socket
	movedTo     *site // the site to which the subscribers were last moved
	subscribers map[*subscriber]struct{}
	closed      bool
}

func (b *binding) serve(L *lua.LState) int {
	const fn = "luat.http.serve"
	address, ok := hostlib.Address(L.Get(1))
	if !ok {
		luavm.ArgError(L, fn, 1, `a port from 0 to 65535, or an address such as "0.0.0.0:8080"`)
	}
	routes := luavm.Argument[*lua.LTable](L, fn, 2, `a table of routes such as {["GET /"] = handler}`)
	site, err := newSite(b, routes, newGuard(address, luavm.OptionalOptionsAt(L, fn, 3, "origins")))
	hostlib.Check(L, fn, err)
	b.Effect(L, fn)
	if !b.IsMain() {
		hostlib.Fail(L, fn, "a child actor cannot serve HTTP; serve from the app's own actor, and call the child from a handler")
	}
	s, err := b.open(address, site)
	hostlib.Check(L, fn, err)
	cancel := func(*lua.LState) int { s.End(); return 0 }
	return luavm.Push(L, hostlib.Handle(L, "http server on "+s.bound, nil, hostlib.Functions{"cancel": cancel}, hostlib.Fields{
		"address": func() lua.LValue { return lua.LString(s.bound) },
		"port":    func() lua.LValue { return lua.LNumber(hostlib.PortOf(s.bound)) },
	}))
}

// open gives site the socket that an earlier version left at address, or else a new one.
func (b *binding) open(address string, site *site) (*socket, error) {
	// Oldest first, so that several servers on port 0 each get their own port again.
	for _, s := range slices.Backward(hostlib.Leased[*socket](b.Version)) {
		if s.asked != address && s.bound != address {
			continue
		}
		if s.Claim(b.Version) {
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.site == s.movedTo { // otherwise its init failed, and it served nobody
				s.site.binding.Version.KeepFiles()
			}
			s.site = site
			return s, nil
		}
		if s.HeldBy(b.Version) && hostlib.PortOf(address) != 0 {
			return nil, fmt.Errorf("the app already serves %s; put all of its routes in one table", address)
		}
	}
	listener, err := b.Version.Listen(address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", address, hostlib.Cause(err))
	}
	s := &socket{
		Lease: hostlib.Lease{Keep: true, Drains: true, Descriptors: hostlib.ListenerDescriptors}, servers: b.servers, config: b.Config,
		asked: address, bound: listener.Addr().String(), listener: listener,
		site: site, movedTo: site, subscribers: map[*subscriber]struct{}{},
	}
	s.loopback = onLoopback(s.asked, s.bound)
	s.Occupies = hostlib.PortName("tcp", s.bound)
	return s, b.Version.Hold(s)
}

// Run implements hostlib.Runner. Once the listener has closed, it lets requests in progress finish.
func (s *socket) Run(ctx context.Context) {
	var connections sync.WaitGroup
	defer connections.Wait()
	server := &s.server
	server.Handler, server.MaxHeaderBytes = s, maxHeaderBytes
	server.ReadHeaderTimeout, server.IdleTimeout = headerTimeout, idleTimeout
	server.ErrorLog = slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn)
	server.BaseContext = func(net.Listener) context.Context { return ctx }
	server.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			connections.Add(1)
		case http.StateClosed, http.StateHijacked:
			connections.Done()
		}
	}
	if err := server.Serve(s.listener); !errors.Is(err, net.ErrClosed) {
		s.config.Logger.Error("the HTTP server stopped", "address", s.bound, "error", err)
	}
	s.End()
	draining, cancel := clock.WithTimeout(ctx, clock.System{}, drainTimeout)
	defer cancel()
	if server.Shutdown(draining) != nil {
		server.Close()
	}
}

// Free implements hostlib.Resource. It frees the port at once.
func (s *socket) Free() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.listener.Close()
	for sub := range s.subscribers {
		sub.drop()
	}
	for _, c := range s.webSockets() {
		c.End()
	}
}

// CloseIdle implements hostlib.IdleCloser. A browser connects again when it next has a request.
func (s *socket) CloseIdle() {
	s.server.SetKeepAlivesEnabled(false)
	s.server.SetKeepAlivesEnabled(true)
}

// SwapEnded implements hostlib.SwapObserver. It hands the subscribers and WebSockets to the version that now runs.
func (s *socket) SwapEnded() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.movedTo = s.site
	for sub := range s.subscribers {
		if sub.site != s.site {
			sub.move(true)
		}
	}
	for _, c := range s.webSockets() {
		s.moveWebSocket(c)
	}
}

// check returns why the site refuses r on this socket, if it does.
func (s *socket) check(site *site, r *http.Request) error {
	return site.guard.check(r, s.loopback)
}

// currentSite returns nil unless a version holds the socket.
func (s *socket) currentSite() *site {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.site.binding.Version.Ended() {
		return nil
	}
	return s.site
}
