package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

const (
	portsTried = 1000
	maxAddrs   = 8
)

// tcp needs no keep-alives: links have heartbeats.
type tcp struct{}

func (tcp) Listen(addr string) (net.Listener, error) {
	return (&net.ListenConfig{KeepAlive: -1}).Listen(context.Background(), "tcp", addr)
}

func (tcp) Dial(ctx context.Context, addr string) (net.Conn, error) {
	return (&net.Dialer{KeepAlive: -1}).DialContext(ctx, "tcp", addr)
}

// Windows has numbers of its own for these.
func isInUse(err error) bool {
	return errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.Errno(10048))
}

func isRefused(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.Errno(10061))
}

// splitListen reads Config.Listen. The port is empty if none was given.
func splitListen(given string) (host, port string, err error) {
	addr := strings.TrimSpace(given)
	if _, err := strconv.Atoi(addr); err == nil {
		addr = ":" + addr
	}
	host, port, err = net.SplitHostPort(addr)
	if err != nil {
		host = strings.Trim(addr, "[]")
	} else if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", "", cannotListen(given, errors.New("the port is not a number up to 65535"))
	}
	if _, err := netip.ParseAddr(host); err != nil && strings.Contains(host, ":") {
		return "", "", cannotListen(given, errors.New("it is not a port, a host or HOST:PORT"))
	}
	return host, port, nil
}

func cannotListen(addr string, cause error) error {
	return fmt.Errorf("cannot listen on %q: %w; choose another address with --listen", addr, bare(cause))
}

// listen takes the port that was given, or else the first free one from DefaultPort on.
func listen(network Network, given string) (net.Listener, error) {
	host, port, _ := splitListen(given) // Config.Check has accepted it
	for next := DefaultPort; ; next++ {
		addr := net.JoinHostPort(host, cmp.Or(port, strconv.Itoa(next)))
		listener, err := network.Listen(addr)
		if err == nil {
			return listener, nil
		}
		if port != "" || !isInUse(err) || next == DefaultPort+portsTried {
			return nil, cannotListen(addr, err)
		}
	}
}

// bare drops the part of a network error that repeats the address.
func bare(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Err != nil {
		return op.Err
	}
	return err
}

// DefaultAddrs returns where a node can be dialed that is started on this machine with no Listen.
func DefaultAddrs() []string { return localAddrs(DefaultPort) }

// addresses returns where a listener can be dialed.
func addresses(listener net.Listener) []string {
	if listener == nil {
		return nil
	}
	bound, ok := listener.Addr().(*net.TCPAddr)
	if !ok || !bound.IP.IsUnspecified() {
		return []string{listener.Addr().String()}
	}
	return localAddrs(bound.Port)
}

// localAddrs returns each address of this machine with port: IPv4 before IPv6, loopback last.
func localAddrs(port int) (addrs []string) {
	ips, _ := localIPs()
	for _, ip := range append(ips, netip.AddrFrom4([4]byte{127, 0, 0, 1})) {
		addrs = append(addrs, netip.AddrPortFrom(ip, uint16(port)).String())
	}
	return addrs
}

// localIPs returns the addresses by which another machine might reach this one: those of
// interfaces that have a carrier first, and among them IPv4 first. plugged says that one has.
func localIPs() (ips []netip.Addr, plugged bool) {
	interfaces, _ := net.Interfaces() // an error reads as none
	var running, others []netip.Addr
	for _, each := range interfaces {
		if each.Flags&net.FlagUp == 0 || each.Flags&net.FlagLoopback != 0 {
			continue
		}
		addrs, _ := each.Addrs()
		for _, addr := range addrs {
			prefix, err := netip.ParsePrefix(addr.String())
			switch ip := prefix.Addr(); {
			case err != nil, ip.Is6() && ip.IsLinkLocalUnicast():
			case each.Flags&net.FlagRunning != 0:
				running = append(running, ip)
			default:
				others = append(others, ip)
			}
		}
	}
	for _, group := range [][]netip.Addr{running, others} {
		slices.SortStableFunc(group, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	}
	ips = append(running, others...)
	return ips[:min(len(ips), maxAddrs-1)], len(running) > 0
}

func hostOf(addr string) string {
	if host, _, err := net.SplitHostPort(addr); err == nil {
		return host
	}
	return addr
}

func isLoopback(addr string) bool {
	ip, err := netip.ParseAddr(hostOf(addr))
	return err == nil && ip.IsLoopback()
}

// dialable drops another node's loopback address, unless that node seems to be on this machine.
func dialable(theirs, ours []string) []string {
	theirs = theirs[:min(len(theirs), maxAddrs)]
	for _, addr := range theirs {
		if !isLoopback(addr) && !slices.ContainsFunc(ours, func(own string) bool { return hostOf(own) == hostOf(addr) }) {
			return slices.DeleteFunc(slices.Clone(theirs), isLoopback)
		}
	}
	return theirs
}
