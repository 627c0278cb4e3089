package mesh

import (
	"cmp"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"sync"
)

const maxAddrs = 8

// containerNetwork matches the interfaces that Docker, Podman, Kubernetes, LXC and libvirt make for their guests.
var containerNetwork = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(docker(\d+|_gwbridge)|br-[0-9a-f]+|(cni-)?podman\d+|cni\d+|(lxc|lxd|incus|vir)br\d+)$`)
})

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

// localAddrs returns this machine's addresses with port: the best first, loopback last.
func localAddrs(port int) (addrs []string) {
	ips, _ := localIPs()
	for _, ip := range append(ips, netip.AddrFrom4([4]byte{127, 0, 0, 1})) {
		addrs = append(addrs, netip.AddrPortFrom(ip, uint16(port)).String())
	}
	return addrs
}

// localIPs returns the addresses by which another machine might reach this one. plugged says that one has a carrier.
func localIPs() (ips []netip.Addr, plugged bool) {
	interfaces, _ := net.Interfaces() // an error reads as none
	var all []interfaceAddr
	for _, each := range interfaces {
		if each.Flags&net.FlagUp == 0 || each.Flags&net.FlagLoopback != 0 {
			continue
		}
		addrs, _ := each.Addrs()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				all = append(all, interfaceAddr{each.Name, prefix, each.Flags&net.FlagRunning != 0})
			}
		}
	}
	return bestIPs(all)
}

type interfaceAddr struct {
	name    string
	prefix  netip.Prefix
	carrier bool
}

func (a interfaceAddr) forGuests() bool { return containerNetwork().MatchString(a.name) }

// rank is lower for a better address. The first of an IPv4 subnet is its router's,
// so the subnet most likely holds only this machine's guests, whatever its name.
func (a interfaceAddr) rank() (rank int) {
	ip := a.prefix.Addr()
	for _, drawback := range []bool{!a.carrier, ip.Is4() && ip == a.prefix.Masked().Addr().Next(), ip.Is6()} {
		rank *= 2
		if drawback {
			rank++
		}
	}
	return rank
}

// bestIPs leaves out container networks, whose addresses many machines share, unless there is nothing else.
func bestIPs(all []interfaceAddr) (ips []netip.Addr, plugged bool) {
	all = slices.DeleteFunc(all, func(a interfaceAddr) bool { return a.prefix.Addr().Is6() && a.prefix.Addr().IsLinkLocalUnicast() })
	if slices.ContainsFunc(all, func(a interfaceAddr) bool { return !a.forGuests() }) {
		all = slices.DeleteFunc(all, interfaceAddr.forGuests)
	}
	slices.SortStableFunc(all, func(a, b interfaceAddr) int { return cmp.Compare(a.rank(), b.rank()) })
	for _, each := range all[:min(len(all), maxAddrs-1)] {
		ips, plugged = append(ips, each.prefix.Addr()), plugged || each.carrier && !each.forGuests()
	}
	return ips, plugged
}

// machineIPs returns every address of this machine, or none in a simulation.
func (t *transport) machineIPs() (ips []netip.Addr) {
	if t.network != (tcp{}) {
		return nil
	}
	addrs, _ := net.InterfaceAddrs() // an error reads as none
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			ips = append(ips, prefix.Addr())
		}
	}
	return ips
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

// isLocal reports whether a dial to addr stays on the machine that has these addresses.
func isLocal(addr string, machine []netip.Addr) bool {
	ip, err := netip.ParseAddr(hostOf(addr))
	return err == nil && (ip.IsLoopback() || slices.Contains(machine, ip.WithZone("")))
}

// dialable returns those of another node's addresses that may lead to it. None that this node listens on does.
// If it has an address that this machine lacks, it is elsewhere, and a local one such as 172.17.0.1 is of no use
// either. Its first is still tried: the node may be here after all, with one address that has gone since.
func dialable(theirs, ours []string, machine []netip.Addr) (addrs []string) {
	theirs = theirs[:min(len(theirs), maxAddrs)]
	elsewhere := slices.ContainsFunc(theirs, func(addr string) bool { return !isLocal(addr, machine) })
	for i, addr := range theirs {
		if !slices.Contains(ours, addr) && (!elsewhere || i == 0 || !isLocal(addr, machine)) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
