package luaspec

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	// keptDatagrams is how many of those that an app has sent a spec can see.
	keptDatagrams = 10000
	firstFreePort = 49152
	defaultSender = "192.0.2.1:49152"
)

// datagram is one to or from an address.
type datagram struct{ address, data string }

// udpPorts are one node's UDP sockets, and what they have sent.
type udpPorts struct {
	mu   sync.Mutex
	open []*udpSocket
	sent []datagram
}

type udpSocket struct {
	ports    *udpPorts
	machine  *fakeMachine
	port     int
	group    string
	incoming chan datagram
	closed   chan struct{}
}

func (f *fakeMachine) ListenUDP(u hostlib.UDP) (hostlib.Datagrams, error) {
	ports := f.node.fakes.udp
	ports.mu.Lock()
	defer ports.mu.Unlock()
	s := &udpSocket{ports, f, hostlib.PortOf(u.Address), u.Group, make(chan datagram), make(chan struct{})}
	conflicts := func(other *udpSocket) bool {
		return other.machine == f && other.port == s.port && (other.group == "" || s.group == "")
	}
	if s.port == 0 {
		for s.port = firstFreePort; slices.ContainsFunc(ports.open, conflicts); {
			s.port++
		}
	} else if slices.ContainsFunc(ports.open, conflicts) {
		return nil, syscall.EADDRINUSE
	}
	ports.open = append(ports.open, s)
	return s, nil
}

func (s *udpSocket) Port() int { return s.port }

func (s *udpSocket) Resolve(context.Context, string) error { return nil }

func (s *udpSocket) Receive(p []byte) (int, string, error) {
	select {
	case d := <-s.incoming:
		return copy(p, d.data), d.address, nil
	case <-s.closed:
		return 0, "", net.ErrClosed
	}
}

func (s *udpSocket) Send(to, data string) error {
	s.ports.mu.Lock()
	defer s.ports.mu.Unlock()
	if sent := s.ports.sent; !s.machine.crashed.Load() {
		s.ports.sent = append(sent[max(0, len(sent)+1-keptDatagrams):], datagram{to, data})
	}
	return nil
}

func (s *udpSocket) Close() error {
	s.ports.mu.Lock()
	defer s.ports.mu.Unlock()
	s.ports.open = slices.DeleteFunc(s.ports.open, func(other *udpSocket) bool { return other == s })
	close(s.closed)
	return nil
}

// udp is node:udp.
func (m *member) udp(L *lua.LState) int {
	const fn = "node:udp"
	port, data := portAt(L, fn, 1), hostlib.Text(L, fn, 2, "a string")
	o := luavm.OptionalOptionsAt(L, fn, 3, "from", "group")
	d, group, ports := datagram{cmp.Or(o.Text("from"), defaultSender), data}, o.Text("group"), m.fakes.udp
	m.live(L, fn)
	ports.mu.Lock()
	sockets := slices.DeleteFunc(slices.Clone(ports.open), func(s *udpSocket) bool {
		return s.machine != m.fake || s.port != port || group != "" && s.group != group
	})
	ports.mu.Unlock()
	m.act(L, fn, func() error {
		if len(sockets) == 0 {
			return fmt.Errorf("the app has no such socket on port %d", port)
		}
		select {
		case sockets[0].incoming <- d:
		case <-sockets[0].closed:
		}
		return nil
	})
	return 0
}

// datagrams is node:datagrams.
func (m *member) datagrams(L *lua.LState) int {
	ports := m.fakes.udp
	ports.mu.Lock()
	defer ports.mu.Unlock()
	list := luavm.NewTable(len(ports.sent), 0)
	for i, d := range ports.sent {
		luavm.Set(list, lua.LNumber(i+1), luavm.TextRecord(L, map[string]string{"to": d.address, "data": d.data}))
	}
	return luavm.Push(L, list)
}
