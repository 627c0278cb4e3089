// Package discovery finds peers and keeps track of which are in reach.
//
// [MDNS] reports addresses worth dialing from the local network, and [ParseAddr]
// reads those that people give. A [Membership] takes what each member says of its
// own links and works out who is online and by which route. It does no I/O.
package discovery

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Peer is an unverified claim that someone listens at an address.
type Peer struct {
	Addr  string // host:port
	ID    string // empty if the peer did not say
	Group string // likewise
}

// ParseAddr checks an address as people write it, and returns it as host:port,
// with port if it has none. A name is left for the dialer to resolve.
func ParseAddr(given string, port int) (string, error) {
	addr := strings.TrimSpace(given)
	// A zone may hold any text, so it would take in "]:port".
	if ip, err := netip.ParseAddr(strings.Trim(addr, "[]")); err == nil && !strings.ContainsAny(ip.Zone(), "]:") {
		addr = net.JoinHostPort(ip.String(), strconv.Itoa(port))
	} else if !strings.Contains(addr, ":") {
		addr = net.JoinHostPort(addr, strconv.Itoa(port))
	}
	host, digits, err := net.SplitHostPort(addr)
	number, _ := strconv.Atoi(digits)
	if err != nil || host == "" || strings.ContainsAny(host, " \t\r\n/@,") || number < 1 || number > 65535 {
		return "", fmt.Errorf("%q is not an address; write it like \"10.0.0.5:%d\" or \"pi.local\"", given, port)
	}
	return addr, nil
}
