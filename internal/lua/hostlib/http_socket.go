package hostlib

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
	"golang.org/x/net/netutil"
)

const (
	maxConnections = 2048
	maxHeaderBytes = 64 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	// drainTimeout is how long the requests of a closed socket may go on.
	drainTimeout = 5 * time.Second
)

// socket is a listening address. It belongs to the host, and versions claim it in turn.
type socket struct {
	host     *Host
	asked    string // the address as the app gave it, perhaps with port 0
	bound    string
	listener net.Listener
	server   *http.Server

	site    *site // nil while no version claims the socket
	streams map[*stream]struct{}
	closed  bool
}

func (b *binding) httpServe(L *lua.LState) int {
	const fn = "luat.http.serve"
	address, ok := listenAddress(L.Get(1))
	if !ok {
		luavm.ArgError(L, fn, 1, `a port from 0 to 65535, or an address such as "0.0.0.0:8080"`)
	}
	site, err := newSite(b, luavm.Argument[*lua.LTable](L, fn, 2, `a table of routes such as {["GET /"] = handler}`))
	check(L, fn, err)
	live := b.actor.Effect(L, fn)
	if !b.actor.IsMain() {
		fail(L, fn, "a child actor cannot serve HTTP; serve from the app's own actor, and call the child from a handler")
	}
	cancel := doNothing
	if live {
		s, err := b.host.claim(address, site)
		check(L, fn, err)
		address = s.bound
		cancel = func(*lua.LState) int { s.withdraw(site); return 0 }
	}
	return luavm.Push(L, b.handle("http server on "+address, nil, functions{"cancel": cancel}, func(name string) lua.LValue {
		switch name {
		case "address":
			return lua.LString(address)
		case "port":
			return lua.LNumber(portOf(address))
		}
		return lua.LNil
	}))
}

func listenAddress(v lua.LValue) (string, bool) {
	text, _ := scalarText(v)
	if !strings.Contains(text, ":") {
		text = "127.0.0.1:" + text
	}
	host, port, err := net.SplitHostPort(text)
	number, portErr := strconv.ParseUint(port, 10, 16)
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), err == nil && portErr == nil
}

func portOf(address string) int {
	port, _ := strconv.Atoi(address[strings.LastIndexByte(address, ':')+1:])
	return port
}

// claim gives site the socket that an earlier version left at address, or else a new one.
func (h *Host) claim(address string, site *site) (*socket, error) {
	if s, err := h.inherit(address, site); s != nil || err != nil {
		return s, err
	}
	listener, err := h.config.Listen(address)
	if err != nil && h.vacate(portOf(address)) {
		listener, err = h.config.Listen(address)
	}
	if err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err
		}
		return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if site.binding.version.gone() {
		listener.Close()
		return nil, errEnded
	}
	s := &socket{host: h, asked: address, bound: listener.Addr().String(), site: site, streams: map[*stream]struct{}{}}
	s.start(listener)
	h.sockets = append(h.sockets, s)
	return s, nil
}

func (h *Host) inherit(address string, site *site) (*socket, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if site.binding.version.gone() {
		return nil, errEnded
	}
	for _, s := range h.sockets {
		switch {
		case s.asked != address && s.bound != address:
		case s.site == nil:
			s.site = site
			return s, nil
		case portOf(address) != 0:
			return nil, fmt.Errorf("the app already serves %s; put all of its routes in one table", address)
		}
	}
	return nil, nil
}

// vacate closes an unclaimed socket on port, for a version that wants the port on another interface.
func (h *Host) vacate(port int) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	i := slices.IndexFunc(h.sockets, func(s *socket) bool { return s.site == nil && portOf(s.bound) == port })
	if i >= 0 {
		h.sockets[i].close()
	}
	return i >= 0
}

func (s *socket) start(listener net.Listener) {
	h := s.host
	s.listener = netutil.LimitListener(listener, maxConnections)
	s.server = &http.Server{
		Handler:           s,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(h.config.Logger.Handler(), slog.LevelWarn),
		BaseContext:       func(net.Listener) context.Context { return h.ctx },
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				h.running.Add(1)
			case http.StateClosed:
				h.running.Done()
			}
		},
	}
	h.running.Go(func() {
		err := s.server.Serve(s.listener)
		h.mu.Lock()
		unexpected := !s.closed
		s.close()
		h.mu.Unlock()
		if unexpected {
			h.config.Logger.Error("the HTTP server stopped", "address", s.bound, "error", err)
		}
		ctx, cancel := clock.WithTimeout(h.ctx, clock.System{}, drainTimeout)
		defer cancel()
		if s.server.Shutdown(ctx) != nil {
			s.server.Close()
		}
	})
}

func (s *socket) withdraw(site *site) {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	if s.site == site {
		s.close()
	}
}

// close frees the port at once, and lets the requests in hand finish. The caller holds the host's lock.
func (s *socket) close() {
	if s.closed {
		return
	}
	s.closed, s.site = true, nil
	s.host.sockets = slices.DeleteFunc(s.host.sockets, func(other *socket) bool { return other == s })
	s.listener.Close()
	for st := range s.streams {
		st.drop()
	}
}

func (s *socket) currentSite() *site {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	return s.site
}

// settleSockets closes unclaimed sockets, and hands the streams of the rest to the version that now runs.
func (h *Host) settleSockets() {
	for _, s := range slices.Clone(h.sockets) {
		if s.site == nil {
			s.close()
		}
		for st := range s.streams {
			if st.site != s.site {
				st.move()
			}
		}
	}
	h.swapping, h.backlogs = false, nil
}
