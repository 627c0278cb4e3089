package relay

import (
	"cmp"
	"context"
	"net"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	// connectTimeout is for each address. It starts once the name is resolved, which the resolver's own
	// settings bound: by default it gives a dead name server 5 s before it asks the next.
	connectTimeout   = 3 * time.Second
	nextAddressWait  = 300 * time.Millisecond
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

// dialFirst returns the first connection to one of a name's addresses. Each gets a short head start on the next.
func (d *dialer) dialFirst(network, address string) (first net.Conn, err error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ips, err := d.lookUp(d.ctx, host)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(d.ctx)
	defer cancel()
	type attempt struct {
		socket net.Conn
		err    error
	}
	attempts := make(chan attempt)
	for i, ip := range ips {
		go func() {
			_ = clock.Sleep(ctx, clock.System{}, time.Duration(i)*nextAddressWait) // connect fails once ctx has ended
			limited, stop := context.WithTimeout(ctx, connectTimeout)
			defer stop()
			socket, err := d.connect(limited, network, net.JoinHostPort(ip, port))
			attempts <- attempt{socket, err}
		}()
	}
	for range ips {
		switch a := <-attempts; {
		case a.err != nil:
			err = cmp.Or(err, a.err)
		case first != nil:
			a.socket.Close()
		default:
			first = a.socket
			cancel()
		}
	}
	if first != nil {
		return first, nil
	}
	return nil, err
}
