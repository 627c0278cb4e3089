// Package discovery finds peers and keeps track of which are in reach.
//
// A [Source] reports addresses worth dialing: [MDNS] from the local network,
// [Fixed] from a list. A [Membership] takes what each member says of its own
// links and works out who is online and by which route. It does no I/O.
package discovery

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Peer is an unverified claim that someone listens at an address.
type Peer struct {
	Addr  string // host:port
	ID    string // empty if the source cannot tell
	Group string // likewise
}

// Source finds peers.
type Source interface {
	// Run calls found for each peer, perhaps many times and from any goroutine.
	// It returns when ctx ends or there is no more to find; found must not block.
	Run(ctx context.Context, found func(Peer)) error
}

// Fixed is a Source of addresses that are known in advance.
type Fixed []string

// ParseFixed checks addresses as people write them, and gives port to those that lack one.
// Names are left for the dialer to resolve.
func ParseFixed(addrs []string, port int) (Fixed, error) {
	fixed := make(Fixed, 0, len(addrs))
	for _, given := range addrs {
		addr := strings.TrimSpace(given)
		if ip, err := netip.ParseAddr(strings.Trim(addr, "[]")); err == nil {
			addr = net.JoinHostPort(ip.String(), strconv.Itoa(port))
		} else if !strings.Contains(addr, ":") {
			addr = net.JoinHostPort(addr, strconv.Itoa(port))
		}
		host, digits, err := net.SplitHostPort(addr)
		number, _ := strconv.Atoi(digits)
		if err != nil || host == "" || strings.ContainsAny(host, " \t\r\n/@,") || number < 1 || number > 65535 {
			return nil, fmt.Errorf("%q is not an address; write it like \"10.0.0.5:%d\" or \"pi.local\"", given, port)
		}
		fixed = append(fixed, addr)
	}
	return fixed, nil
}

// Run reports each address once.
func (f Fixed) Run(_ context.Context, found func(Peer)) error {
	for _, addr := range f {
		found(Peer{Addr: addr})
	}
	return nil
}
