package discovery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	mdnsPort     = 5353
	maxPacket    = 9000 // RFC 6762, 17
	hopLimit     = 255  // RFC 6762, 11
	writeTimeout = 100 * time.Millisecond
)

var (
	group4 = &net.UDPAddr{IP: net.IPv4(224, 0, 0, 251), Port: mdnsPort}
	group6 = &net.UDPAddr{IP: net.ParseIP("ff02::fb"), Port: mdnsPort}
)

type packet struct {
	data    []byte
	from    netip.AddrPort
	ifIndex int  // 0 if the system does not say
	unicast bool // false if the system does not say
}

// sockets holds port 5353 in each address family, beside any other responder of this machine.
type sockets struct {
	v4, v6  *socket
	stop    context.CancelFunc
	readers sync.WaitGroup
}

// openSockets joins the mDNS group on each segment, and passes on what arrives. Despite an error, the result serves the other segments.
func openSockets(segments []segment, packets chan<- packet) (*sockets, error) {
	ctx, stop := context.WithCancel(context.Background())
	all := &sockets{v4: &socket{network: "udp4", group: group4}, v6: &socket{network: "udp6", group: group6}, stop: stop}
	var errs []error
	for _, each := range segments {
		if err := all.family(each.ipv6).join(&each.iface); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", each.iface.Name, err))
		}
	}
	for _, s := range []*socket{all.v4, all.v6} {
		if s.conn != nil {
			all.readers.Go(func() { s.read(ctx, packets) })
		}
	}
	return all, errors.Join(errs...)
}

func (all *sockets) family(ipv6 bool) *socket {
	if ipv6 {
		return all.v6
	}
	return all.v4
}

func (all *sockets) multicast(on segment, message dnsmessage.Message) error {
	s := all.family(on.ipv6)
	if s.conn == nil {
		return net.ErrClosed
	}
	if err := s.members[0].SetMulticastInterface(&on.iface); err != nil {
		return err
	}
	return s.write(message, s.group)
}

func (all *sockets) unicast(to netip.AddrPort, message dnsmessage.Message) error {
	return all.family(to.Addr().Is6()).write(message, net.UDPAddrFromAddrPort(to))
}

// close accepts nil.
func (all *sockets) close() {
	if all == nil {
		return
	}
	all.stop()
	for _, member := range append(all.v4.members, all.v6.members...) {
		member.Close()
	}
	all.readers.Wait()
}

// socket is port 5353 in one address family.
type socket struct {
	network string
	group   *net.UDPAddr
	conn    *net.UDPConn // nil until the first join
	receive func(buffer []byte) (size int, from net.Addr, to net.IP, ifIndex int, err error)
	// members are conn, and then sockets that only hold memberships. Linux lets a socket join on 20
	// interfaces (igmp_max_memberships), but gives conn the group's packets whichever socket has joined.
	members []groupMember
}

// groupMember is what ipv4.PacketConn and ipv6.PacketConn share.
type groupMember interface {
	JoinGroup(*net.Interface, net.Addr) error
	SetMulticastInterface(*net.Interface) error
	Close() error
}

func (s *socket) listen() error {
	// Given a group, Go binds the wildcard address and shares the port.
	conn, err := net.ListenUDP(s.network, s.group)
	if err != nil {
		return err
	}
	s.conn = conn
	// Windows lacks some of these options, and mDNS works without them.
	if s.group == group4 {
		p := ipv4.NewPacketConn(conn)
		_ = errors.Join(p.SetControlMessage(ipv4.FlagInterface|ipv4.FlagDst, true),
			p.SetMulticastLoopback(true), p.SetMulticastTTL(hopLimit), p.SetTTL(hopLimit))
		s.members = []groupMember{p}
		s.receive = func(buffer []byte) (int, net.Addr, net.IP, int, error) {
			size, control, from, err := p.ReadFrom(buffer)
			if control == nil {
				return size, from, nil, 0, err
			}
			return size, from, control.Dst, control.IfIndex, err
		}
		return nil
	}
	p := ipv6.NewPacketConn(conn)
	_ = errors.Join(p.SetControlMessage(ipv6.FlagInterface|ipv6.FlagDst, true),
		p.SetMulticastLoopback(true), p.SetMulticastHopLimit(hopLimit), p.SetHopLimit(hopLimit))
	s.members = []groupMember{p}
	s.receive = func(buffer []byte) (int, net.Addr, net.IP, int, error) {
		size, control, from, err := p.ReadFrom(buffer)
		if control == nil {
			return size, from, nil, 0, err
		}
		return size, from, control.Dst, control.IfIndex, err
	}
	return nil
}

func (s *socket) join(iface *net.Interface) error {
	if s.conn == nil {
		if err := s.listen(); err != nil {
			return err
		}
	}
	if s.members[len(s.members)-1].JoinGroup(iface, s.group) == nil {
		return nil
	}
	conn, err := net.ListenUDP(s.network, &net.UDPAddr{IP: s.group.IP}) // on a free port
	if err != nil {
		return err
	}
	var spare groupMember = ipv4.NewPacketConn(conn)
	if s.group == group6 {
		spare = ipv6.NewPacketConn(conn)
	}
	if err := spare.JoinGroup(iface, s.group); err != nil {
		conn.Close()
		return err
	}
	s.members = append(s.members, spare)
	return nil
}

func (s *socket) read(ctx context.Context, packets chan<- packet) {
	buffer := make([]byte, maxPacket)
	for ctx.Err() == nil {
		size, from, to, ifIndex, err := s.receive(buffer)
		sender, ok := from.(*net.UDPAddr)
		if err != nil || !ok {
			continue
		}
		source := netip.AddrPortFrom(sender.AddrPort().Addr().Unmap(), sender.AddrPort().Port())
		select {
		case packets <- packet{bytes.Clone(buffer[:size]), source, ifIndex, to != nil && !to.Equal(s.group.IP)}:
		case <-ctx.Done():
		}
	}
}

func (s *socket) write(message dnsmessage.Message, to *net.UDPAddr) error {
	if s.conn == nil {
		return net.ErrClosed
	}
	data, err := message.Pack()
	if err != nil {
		return err
	}
	// A stalled interface must not hold up the others.
	if err := s.conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	_, err = s.conn.WriteToUDP(data, to)
	return err
}
