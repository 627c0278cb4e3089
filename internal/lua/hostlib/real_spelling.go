package hostlib

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"slices"

	"github.com/luat-go/luat-go/internal/clock"
)

// Some devices know only one spelling of a header's name, and net/http finds the headers that it acts on only in its own.
// So those are respelled on the connection, and the others in the request.
var clientHeaders = []string{"Accept-Encoding", "Connection", "Content-Length", "Expect", "Host", "Range", "Referer", "Trailer", "Upgrade", "User-Agent"}

type spellingKey struct{}

// WithSpelling returns r, to be sent with those names of headers spelled as they are.
func WithSpelling(r *http.Request, names []string) *http.Request {
	var onWire []string
	for _, name := range names {
		usual := http.CanonicalHeaderKey(name)
		switch values, found := r.Header[usual]; {
		case name == usual:
		case slices.Contains(clientHeaders, usual):
			onWire = append(onWire, name)
		case found:
			delete(r.Header, usual)
			r.Header[name] = values
		}
	}
	return r.WithContext(context.WithValue(r.Context(), spellingKey{}, onWire))
}

// spellingConn is a connection of HTTP/1.
type spellingConn struct {
	net.Conn
	names []string // to respell in the next request
	head  []byte   // what has been written of that, until its headers end
}

// respellNext has conn respell r, which is the next request on it.
func respellNext(conn net.Conn, r *http.Request) {
	if c, ok := conn.(*spellingConn); ok {
		c.names, _ = r.Context().Value(spellingKey{}).([]string)
	}
}

func (c *spellingConn) Write(p []byte) (int, error) {
	if c.names == nil {
		return c.Conn.Write(p)
	}
	c.head = append(c.head, p...)
	headers, _, whole := bytes.Cut(c.head, []byte("\r\n\r\n"))
	if !whole {
		return len(p), nil
	}
	for _, name := range c.names {
		copy(headers, bytes.ReplaceAll(headers, []byte("\n"+http.CanonicalHeaderKey(name)+":"), []byte("\n"+name+":")))
	}
	n, err := c.Conn.Write(c.head)
	held := len(c.head) - len(p)
	c.names, c.head = nil, nil
	return max(0, n-held), err
}

// dialTLS does what t would do by itself, but puts a spellingConn above the encryption.
func dialTLS(ctx context.Context, t *http.Transport, network, address string) (net.Conn, error) {
	plain, err := t.DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	config := cmp.Or(t.TLSClientConfig, new(tls.Config)).Clone()
	host, _, _ := net.SplitHostPort(address) // it has been dialled
	config.ServerName = cmp.Or(config.ServerName, host)
	ctx, cancel := clock.WithTimeout(ctx, clock.System{}, t.TLSHandshakeTimeout)
	defer cancel()
	conn := tls.Client(plain, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		plain.Close()
		return nil, err
	}
	if conn.ConnectionState().NegotiatedProtocol == "h2" {
		return conn, nil // its names are all in lower case
	}
	return &spellingConn{Conn: conn}, nil
}
