package net

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	// maxDatagram is the most that UDP carries over IPv4.
	maxDatagram = 65507
	// busyTime is how long a send waits before it tries a full socket again.
	busyTime = 2 * time.Millisecond
)

// udpSocket is a UDP socket, which versions hold in turn.
type udpSocket struct {
	hostlib.Lease
	asked udpArguments
	conn  hostlib.Datagrams
	inbox inbox
}

type udpArguments struct {
	hostlib.UDP
	receives bool
}

func readUDP(L *lua.LState, fn string) (udpArguments, *lua.LFunction) {
	o := luavm.OptionalOptionsAt(L, fn, 3, "broadcast", "group")
	asked := udpArguments{UDP: hostlib.UDP{Address: ":0", Broadcast: o.Flag("broadcast"), Group: o.Text("group")}}
	if group, _ := netip.ParseAddr(asked.Group); o.Has("group") && (!group.IsMulticast() || group.Zone() != "") {
		o.Refuse("group", `a multicast address such as "239.255.0.1"`)
	}
	if L.Get(1) == lua.LNil && L.Get(2) == lua.LNil {
		return asked, nil
	}
	address, ok := hostlib.Address(L.Get(1))
	if !ok {
		luavm.ArgError(L, fn, 1, wantedAddress)
	}
	// A group is on the network, so there a bare port cannot mean loopback.
	if given := L.ToString(1); asked.Group != "" && !strings.Contains(given, ":") {
		address = ":" + given
	}
	handler := hostlib.Optional[*lua.LFunction](L, fn, 2, "a function")
	asked.Address, asked.receives = address, handler != nil
	return asked, handler
}

func (b binding) udp(L *lua.LState) int {
	const fn = "luat.net.udp"
	asked, handler := readUDP(L, fn)
	b.Effect(L, fn)
	s, resumed, err := b.openUDP(asked)
	hostlib.Check(L, fn, err)
	if handler != nil {
		s.inbox.handTo(b.Binding, handler)
		b.Stay(s.Done())
	}
	h := &udpHandle{b, s}
	if handler == nil {
		hostlib.EndWhenDropped(h, &s.Lease, b.Version)
	}
	port := s.conn.Port()
	return luavm.Push(L, hostlib.Handle(L, fmt.Sprint("udp socket on port ", port), h, hostlib.Functions{
		"send": h.send, "cancel": func(*lua.LState) int { s.End(); return 0 },
	}, hostlib.Fields{
		"port":    func() lua.LValue { return lua.LNumber(port) },
		"resumed": func() lua.LValue { return lua.LBool(resumed) },
		"dropped": func() lua.LValue { return lua.LNumber(s.inbox.dropped.Load()) },
	}))
}

// openUDP claims the socket that an earlier version left with these arguments, or else opens one.
func (b binding) openUDP(asked udpArguments) (s *udpSocket, resumed bool, err error) {
	// Oldest first, so that several sockets on port 0 each get their own port again.
	for _, s := range slices.Backward(hostlib.Leased[*udpSocket](b.Version)) {
		if b.IsMain() && s.asked == asked && s.Claim(b.Version) {
			return s, true, nil
		}
	}
	conn, err := b.Machine.ListenUDP(asked.UDP)
	if err != nil && b.Version.Evict(hostlib.PortName("udp", asked.Address)) {
		conn, err = b.Machine.ListenUDP(asked.UDP)
	}
	if err != nil {
		return nil, false, fmt.Errorf("cannot listen on %s: %w", asked.Address, hostlib.Cause(err))
	}
	s = &udpSocket{Lease: b.port("udp", fmt.Sprint(":", conn.Port())), asked: asked, conn: conn}
	s.inbox.config, s.inbox.port = b.Config, conn.Port()
	return s, false, b.Version.Hold(s)
}

// Run implements hostlib.Runner.
func (s *udpSocket) Run(ctx context.Context) {
	// What nobody is to hear is read only to learn when the socket closes.
	buffer := make([]byte, 1)
	if s.asked.receives {
		buffer = make([]byte, 1<<16)
	}
	for {
		n, from, err := s.conn.Receive(buffer)
		if err != nil && !pause(ctx, err) {
			return
		}
		if err == nil && s.asked.receives {
			s.inbox.add(datagram{string(buffer[:n]), from})
		}
	}
}

// Free implements hostlib.Resource. It frees the port at once.
func (s *udpSocket) Free() {
	s.conn.Close()
	s.inbox.handTo(nil, nil)
}

// udpHandle is one actor's access to a socket.
type udpHandle struct {
	binding
	socket *udpSocket
}

func (h *udpHandle) send(L *lua.LState) int {
	const fn = "udp:send"
	hostlib.Receiver[*udpHandle](L, "udp", "send")
	to, ok := hostlib.Address(L.Get(2))
	if !ok || hostlib.PortOf(to) == 0 || to[0] == ':' {
		luavm.ArgError(L, fn, 2, `an address such as "10.0.0.5:9000", or a port`)
	}
	data, ok := luavm.ExactText(L.Get(3))
	if !ok {
		luavm.ArgError(L, fn, 3, "a string")
	}
	if len(data) > maxDatagram {
		hostlib.Fail(L, fn, "%d bytes are past the limit of %d for one datagram; send less, or use TCP", len(data), maxDatagram)
	}
	if !h.socket.HeldBy(h.Version) {
		hostlib.Fail(L, fn, "the socket is closed")
	}
	conn := h.socket.conn
	err := conn.Send(to, data)
	if errors.Is(err, hostlib.ErrUnresolved) {
		h.Wait(L, func(ctx context.Context) { err = conn.Resolve(ctx, to) })
		if err == nil {
			err = conn.Send(to, data)
		}
	}
	for errors.Is(err, hostlib.ErrBusy) {
		h.Wait(L, func(ctx context.Context) { _ = clock.Sleep(ctx, clock.System{}, busyTime) })
		err = conn.Send(to, data)
	}
	if err != nil {
		hostlib.FailOutside(L, fn, fmt.Errorf("%s: %w", to, err))
	}
	return 0
}
