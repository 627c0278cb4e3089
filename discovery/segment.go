package discovery

import (
	"net"
	"net/netip"
	"slices"
)

// maxAddrs keeps a response within one packet.
const maxAddrs = 16

// segment is one interface with its addresses of one family. IPv4 and IPv6 count as two networks (RFC 6762, 6.2 and 20).
type segment struct {
	iface    net.Interface
	ipv6     bool
	prefixes []netip.Prefix
}

// listSegments returns those with a carrier and an address, IPv4 first.
func listSegments() []segment {
	interfaces, _ := net.Interfaces() // an error reads as none
	var all4, all6 []segment
	for _, iface := range interfaces {
		if iface.Flags&net.FlagUp == 0 || iface.Flags&net.FlagRunning == 0 {
			continue
		}
		v4, v6 := segment{iface: iface}, segment{iface: iface, ipv6: true}
		addrs, _ := iface.Addrs()
		for _, addr := range addrs {
			switch prefix, _ := netip.ParsePrefix(addr.String()); {
			case prefix.Addr().Is4():
				v4.prefixes = append(v4.prefixes, prefix)
			case prefix.Addr().Is6():
				v6.prefixes = append(v6.prefixes, prefix)
			}
		}
		if len(v4.prefixes) > 0 {
			all4 = append(all4, v4)
		}
		// Linux has no IPv6 multicast on loopback.
		if len(v6.prefixes) > 0 && !v6.loopback() && iface.Flags&net.FlagMulticast != 0 {
			all6 = append(all6, v6)
		}
	}
	return append(all4, all6...)
}

func (s segment) loopback() bool { return s.iface.Flags&net.FlagLoopback != 0 }

func (s segment) equal(other segment) bool {
	return s.iface.Index == other.iface.Index && s.iface.Name == other.iface.Name && slices.Equal(s.prefixes, other.prefixes)
}

// onLink reports whether ip is in one of the segment's subnets. A packet on loopback may bear any address of this machine.
func (s segment) onLink(ip netip.Addr) bool { return s.loopback() || s.contains(ip) }

func (s segment) isOwn(ip netip.Addr) bool {
	return s.loopback() || slices.ContainsFunc(s.prefixes, func(p netip.Prefix) bool { return p.Addr() == ip.WithZone("") })
}

func (s segment) contains(ip netip.Addr) bool {
	return slices.ContainsFunc(s.prefixes, func(p netip.Prefix) bool { return p.Contains(ip.WithZone("")) })
}

// carried reports whether a packet came over this segment. Windows does not name the interface, so there the sender's address decides.
func (s segment) carried(in packet) bool {
	from := in.from.Addr()
	if in.ifIndex == 0 {
		return s.contains(from) && (from.Zone() == "" || from.Zone() == s.iface.Name)
	}
	return in.ifIndex == s.iface.Index && from.Is6() == s.ipv6
}

// addrsToAnnounce returns the segment's addresses, or else the only one that was given, if it is of use there.
func (s segment) addrsToAnnounce(only netip.Addr) (addrs []netip.Addr) {
	for _, prefix := range s.prefixes {
		addrs = append(addrs, prefix.Addr())
	}
	var usable bool
	switch only = only.Unmap().WithZone(""); {
	case !only.IsValid():
		return addrs[:min(len(addrs), maxAddrs)]
	case only.IsLoopback():
		usable = s.loopback()
	case only.IsLinkLocalUnicast():
		usable = slices.Contains(addrs, only)
	default:
		usable = s.loopback() || only.Is6() == s.ipv6
	}
	if !usable {
		return nil
	}
	return []netip.Addr{only}
}
