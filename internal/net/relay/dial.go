package relay

import (
	"context"
	"net"
	"time"

	"github.com/luat-go/luat-go/internal/net/resolve"
)

const (
	// connectTimeout is for each address. It starts once the name is resolved, which the resolver's own
	// settings bound: by default it gives a dead name server 5 s before it asks the next.
	connectTimeout   = 3 * time.Second
	handshakeTimeout = 10 * time.Second
)

// dialer ties the library's sockets to a context, and keeps the cause that the library drops.
type dialer struct {
	ctx     context.Context
	lookUp  func(ctx context.Context, host string) ([]string, error)
	connect func(ctx context.Context, network, address string) (net.Conn, error)
	err     error
}

// Dial implements nats.CustomDialer.
func (d *dialer) Dial(network, address string) (net.Conn, error) {
	socket, err := d.dialFirst(network, address)
	d.err = err
	if err != nil {
		return nil, err
	}
	context.AfterFunc(d.ctx, func() { socket.Close() })
	// The library sets no limit on the TLS handshake of wss://. It lifts this one once it has connected.
	_ = socket.SetDeadline(time.Now().Add(handshakeTimeout)) // fails only if the socket is closed
	return socket, nil
}

// dialFirst returns the first connection to one of a name's addresses.
func (d *dialer) dialFirst(network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ips, err := d.lookUp(d.ctx, host)
	if err != nil {
		return nil, err
	}
	return resolve.First(d.ctx, ips, func(ctx context.Context, ip string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		return d.connect(ctx, network, net.JoinHostPort(ip, port))
	})
}
