package discovery

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	lookupPause = time.Second // RFC 6762, 5.2
	// ipv4Wait is how long an answer with only IPv6 addresses waits for one with IPv4, on which alone many devices serve.
	ipv4Wait = 150 * time.Millisecond
)

// LookupHost asks the local networks for the addresses of a name such as "printer.local", by multicast DNS.
// It asks until a host answers or ctx ends. IPv4 addresses come first.
func LookupHost(ctx context.Context, host string) ([]netip.Addr, error) {
	name, err := dnsmessage.NewName(strings.TrimSuffix(host, ".") + ".")
	if err != nil {
		return nil, err
	}
	// A question from port 5353 is answered by multicast. A firewall would drop a reply to any other port.
	query := dnsmessage.Message{Questions: []dnsmessage.Question{
		{Name: name, Type: dnsmessage.TypeA, Class: dnsmessage.ClassINET},
		{Name: name, Type: dnsmessage.TypeAAAA, Class: dnsmessage.ClassINET},
	}}
	segments, packets := listSegments(), make(chan packet, 16)
	all, joinErr := openSockets(segments, packets)
	defer all.close()

	var found []netip.Addr
	next := time.After(0)
	for !slices.ContainsFunc(found, netip.Addr.Is4) {
		select {
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), joinErr)
		case <-next:
			if len(found) > 0 {
				return found, nil
			}
			for _, each := range segments {
				_ = all.multicast(each, query) // it is asked again
			}
			next = time.After(lookupPause)
		case in := <-packets:
			heard := hostAddrs(in, segments, folded(name))
			if len(found) == 0 && len(heard) > 0 {
				next = time.After(ipv4Wait)
			}
			found = append(found, heard...)
			slices.SortFunc(found, netip.Addr.Compare)
			found = slices.Compact(found)
			found = found[:min(len(found), maxAddrs)]
		}
	}
	return found, nil
}

// hostAddrs returns the addresses that a packet gives for a name, if it is a response from one of the segments.
func hostAddrs(in packet, segments []segment, name string) []netip.Addr {
	at := slices.IndexFunc(segments, func(s segment) bool { return s.carried(in) })
	if at < 0 || in.from.Port() != mdnsPort || in.unicast && !segments[at].onLink(in.from.Addr()) { // RFC 6762, 6 and 11
		return nil
	}
	var message dnsmessage.Message
	_ = message.Unpack(in.data) // the sections before one that is malformed still count
	if !message.Response || message.OpCode != 0 || message.RCode != 0 {
		return nil
	}
	// Another machine must not point a name at this one's private services.
	return slices.DeleteFunc(readAddrs(message, segments[at].iface.Name)[name], func(addr netip.Addr) bool {
		return addr.IsUnspecified() || addr.IsLoopback() && !segments[at].loopback()
	})
}
