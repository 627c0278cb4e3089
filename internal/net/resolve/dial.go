package resolve

import (
	"cmp"
	"context"
	"net"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const nextAddressWait = 300 * time.Millisecond

// Dial is dialer.DialContext, with the names that Host knows.
func Dial(ctx context.Context, dialer *net.Dialer, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil || !isLocal(host) || strings.HasPrefix(network, "unix") {
		return dialer.DialContext(ctx, network, address)
	}
	ips, err := Host(ctx, host)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	return First(ctx, ips, func(ctx context.Context, ip string) (net.Conn, error) {
		return dialer.DialContext(ctx, network, net.JoinHostPort(ip, port))
	})
}

// First returns the first connection to one of ips. Each gets a short head start on the next.
func First(ctx context.Context, ips []string, connect func(ctx context.Context, ip string) (net.Conn, error)) (first net.Conn, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type attempt struct {
		socket net.Conn
		err    error
	}
	attempts := make(chan attempt)
	for i, ip := range ips {
		go func() {
			_ = clock.Sleep(ctx, clock.System{}, time.Duration(i)*nextAddressWait) // connect fails once ctx has ended
			socket, err := connect(ctx, ip)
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
