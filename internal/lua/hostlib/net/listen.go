package net

import (
	"context"
	"net"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// server is a listening TCP socket, which versions hold in turn.
type server struct {
	hostlib.Lease
	asked    string // the address as the app gave it, perhaps with port 0
	listener net.Listener

	// These are of the last version to hold it.
	mu      sync.Mutex
	binding *hostlib.Binding
	handler *lua.LFunction
}

func (b binding) listen(L *lua.LState) int {
	const fn = "luat.net.listen"
	address, ok := hostlib.Address(L.Get(1))
	if !ok {
		luavm.ArgError(L, fn, 1, wantedAddress)
	}
	handler := luavm.Argument[*lua.LFunction](L, fn, 2, "a function")
	b.Effect(L, fn)
	s := b.resumeServer(address, handler)
	if s == nil {
		listener, err := b.Version.Listen(address)
		if err != nil {
			hostlib.Fail(L, fn, "cannot listen on %s: %v", address, hostlib.Cause(err))
		}
		s = &server{Lease: b.port("tcp", listener.Addr().String()), asked: address, listener: listener, binding: b.Binding, handler: handler}
		s.Descriptors = hostlib.ListenerDescriptors
		hostlib.Check(L, fn, b.Version.Hold(s))
	}
	b.Stay(s.Done())
	bound := s.listener.Addr().String()
	cancel := func(*lua.LState) int { s.End(); return 0 }
	return luavm.Push(L, hostlib.Handle(L, "tcp server on "+bound, nil, hostlib.Functions{"cancel": cancel}, hostlib.Fields{
		"port": func() lua.LValue { return lua.LNumber(hostlib.PortOf(bound)) },
	}))
}

// resumeServer claims the socket that an earlier version left at address, with its connections.
func (b binding) resumeServer(address string, handler *lua.LFunction) *server {
	// Oldest first, so that several servers on port 0 each get their own port again.
	for _, s := range slices.Backward(hostlib.Leased[*server](b.Version)) {
		if b.IsMain() && s.asked == address && s.Claim(b.Version) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.binding, s.handler = b.Binding, handler
			for _, c := range b.Version.Admitted(s) {
				s.serve(c)
			}
			return s
		}
	}
	return nil
}

// serve needs the lock.
func (s *server) serve(c *hostlib.Connection) { s.binding.Serve(c, "a TCP connection", s.handler, nil) }

// Run implements hostlib.Runner. The connections that no version serves close with the socket.
func (s *server) Run(ctx context.Context) {
	for {
		conn, err := s.listener.Accept()
		if err == nil {
			s.admit(conn)
		} else if !pause(ctx, err) {
			break
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.binding.Version.Admitted(s) {
		c.EndIfHeldBy(nil)
	}
}

func (s *server) admit(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := hostlib.NewConnection(hostlib.SocketTransport(conn), conn.RemoteAddr().String())
	if s.binding.Version.Admit(c, s) == nil {
		s.serve(c)
	}
}

// Free implements hostlib.Resource. It frees the port at once.
func (s *server) Free() { s.listener.Close() }
