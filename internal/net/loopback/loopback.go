// Package loopback tells this machine's own names from those of other sites.
//
// A site can point its name at 127.0.0.1 (DNS rebinding), and a browser then lets its pages read a server on
// loopback. Only the request's Host gives that away.
package loopback

import (
	"net/netip"
	"net/url"
	"strings"
)

// Hostname returns the host of "host" or "host:port", in lower case and without brackets or a final dot.
func Hostname(address string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: address}).Hostname()), ".")
}

// Is reports whether "host" or "host:port" means loopback, whatever DNS says.
func Is(address string) bool {
	host := Hostname(address)
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || strings.HasSuffix(host, ".localhost") || err == nil && ip.IsLoopback()
}
