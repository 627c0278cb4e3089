package hostlib

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/resolve"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	// udpBuffer holds a burst while the process is not scheduled. The kernel may grant less.
	udpBuffer = 1 << 20
	// nameTime is how long an address is used before its name is looked up again, in the background.
	nameTime = 10 * time.Second
	maxNames = 1024
	// joinPeriod is how often a group is joined again, for interfaces that have come up since.
	joinPeriod = 5 * time.Second
)

var limitedBroadcast = netip.MustParseAddr("255.255.255.255")

// udpSocket is the real Datagrams.
type udpSocket struct {
	conn   *net.UDPConn
	asked  UDP
	local  netip.Addr // of asked; not valid or unspecified for every interface
	closed context.Context
	cancel context.CancelFunc

	mu    sync.Mutex
	names map[string]lookup // by host:port
}

type lookup struct {
	address netip.AddrPort
	at      time.Time
}

// ListenUDP implements Machine.
func (*Real) ListenUDP(u UDP) (Datagrams, error) {
	asked, err := net.ResolveUDPAddr("udp", u.Address)
	if err != nil {
		return nil, err
	}
	network, address, group := "udp", u.Address, net.ParseIP(u.Group)
	if group != nil {
		// For a group's address, package net binds every interface and shares the port.
		network, address = "udp6", net.JoinHostPort(u.Group, strconv.Itoa(asked.Port))
		if group.To4() != nil {
			network = "udp4"
		}
	}
	conn, err := net.ListenPacket(network, address)
	if err != nil {
		return nil, err
	}
	s := &udpSocket{conn: conn.(*net.UDPConn), asked: u, local: asked.AddrPort().Addr().Unmap(), names: map[string]lookup{}}
	s.closed, s.cancel = context.WithCancel(context.Background())
	_ = s.conn.SetReadBuffer(udpBuffer)
	restrictUDP(s.conn, u.Broadcast)
	if group != nil {
		s.join(group)
		go func() {
			for clock.Sleep(s.closed, clock.System{}, joinPeriod) == nil {
				s.join(group)
			}
		}()
	}
	return s, nil
}

// multicaster is what the packages ipv4 and ipv6 have in common.
type multicaster interface {
	JoinGroup(*net.Interface, net.Addr) error
	SetMulticastInterface(*net.Interface) error
}

func (s *udpSocket) multicaster(v4 bool) multicaster {
	if v4 {
		return ipv4.NewPacketConn(s.conn)
	}
	return ipv6.NewPacketConn(s.conn)
}

func (s *udpSocket) everywhere() bool { return !s.local.IsValid() || s.local.IsUnspecified() }

// interfaces returns the one with the socket's address, or else all that carry multicast.
func (s *udpSocket) interfaces() []net.Interface {
	all, _ := net.Interfaces()
	return slices.DeleteFunc(all, func(i net.Interface) bool {
		if s.everywhere() {
			return i.Flags&net.FlagUp == 0 || i.Flags&net.FlagMulticast == 0
		}
		addresses, _ := i.Addrs()
		return !slices.ContainsFunc(addresses, func(a net.Addr) bool {
			prefix, ok := a.(*net.IPNet)
			return ok && prefix.IP.Equal(s.local.AsSlice())
		})
	})
}

// join ignores errors: an interface that has joined already gives one, and any other is tried again.
func (s *udpSocket) join(group net.IP) {
	m := s.multicaster(group.To4() != nil)
	for _, i := range s.interfaces() {
		_ = m.JoinGroup(&i, &net.UDPAddr{IP: group})
		if !s.everywhere() {
			_ = m.SetMulticastInterface(&i)
		}
	}
}

func (s *udpSocket) Port() int { return PortOf(s.conn.LocalAddr().String()) }

func (s *udpSocket) Close() error {
	s.cancel()
	return s.conn.Close()
}

func (s *udpSocket) Receive(p []byte) (int, string, error) {
	n, from, err := s.conn.ReadFromUDPAddrPort(p)
	return n, netip.AddrPortFrom(from.Addr().Unmap(), from.Port()).String(), err
}

func (s *udpSocket) Send(to, data string) error {
	address, err := netip.ParseAddrPort(to)
	if err != nil {
		if address, err = s.known(to); err != nil {
			return err
		}
	}
	// Datagrams for a device that is off fill the socket for seconds, while the kernel looks for it.
	if !hasRoom(s.conn) {
		return ErrBusy
	}
	_, err = s.conn.WriteToUDPAddrPort([]byte(data), address)
	if errors.Is(err, syscall.ENETUNREACH) && address.Addr().IsMulticast() {
		// A LAN without a router has no route for multicast.
		for _, i := range s.interfaces() {
			if err != nil && i.Flags&net.FlagLoopback == 0 && s.multicaster(address.Addr().Is4()).SetMulticastInterface(&i) == nil {
				_, err = s.conn.WriteToUDPAddrPort([]byte(data), address)
			}
		}
	}
	if errors.Is(err, syscall.ENETUNREACH) && address.Addr().Unmap() == limitedBroadcast {
		err = s.broadcast([]byte(data), address, err)
	}
	switch err = Cause(err); {
	case err == nil:
	case s.local.IsLoopback() && !address.Addr().IsLoopback():
		return fmt.Errorf(`%w; this socket is on loopback, so open it on ":%d" to reach other machines`, err, s.Port())
	case errors.Is(err, syscall.EACCES) && !s.asked.Broadcast:
		return fmt.Errorf("%w; to send a broadcast, open the socket with {broadcast = true}", err)
	}
	return err
}

// broadcast sends on each interface, for a LAN without a router. It fails only if none takes the datagram.
func (s *udpSocket) broadcast(data []byte, to netip.AddrPort, failure error) error {
	for _, i := range s.interfaces() {
		if i.Flags&net.FlagBroadcast == 0 {
			continue
		}
		via := ipv4.ControlMessage{IfIndex: i.Index}
		if _, _, err := s.conn.WriteMsgUDPAddrPort(data, via.Marshal(), to); failure != nil {
			failure = err
		}
	}
	return failure
}

func (s *udpSocket) known(to string) (netip.AddrPort, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last, found := s.names[to]
	if !found {
		return last.address, ErrUnresolved
	}
	if now := (clock.System{}).Now(); now.Sub(last.at) > nameTime {
		s.names[to] = lookup{last.address, now}
		go func() { _ = s.Resolve(s.closed, to) }() // after a failure the last address stays in use
	}
	return last.address, nil
}

// Resolve prefers IPv4, since nothing would tell that a device does not listen on its other address.
func (s *udpSocket) Resolve(ctx context.Context, to string) error {
	host, port, _ := net.SplitHostPort(to)
	found, err := resolve.Host(ctx, host)
	if err != nil {
		return err
	}
	first := max(0, slices.IndexFunc(found, func(ip string) bool { return net.ParseIP(ip).To4() != nil }))
	address, err := netip.ParseAddrPort(net.JoinHostPort(found[first], port))
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.names) >= maxNames {
		clear(s.names)
	}
	s.names[to] = lookup{address, clock.System{}.Now()}
	return nil
}
