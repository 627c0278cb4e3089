package hostlib

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"golang.org/x/sync/semaphore"
)

// ListenerDescriptors are the Descriptors of a lease on a listener: its own, and that of a client that waits for room.
const ListenerDescriptors = 2

const (
	admitRetry     = 50 * time.Millisecond
	maxConnections = 2048 // to one socket
)

// IdleCloser is a Resource that can drop its idle clients, to make room for one that waits.
type IdleCloser interface{ CloseIdle() }

// Listen opens a TCP socket. Its clients count against a share of their own, and wait while that or the socket is full.
func (v *Version) Listen(address string) (net.Listener, error) {
	socket, err := v.host.config.Machine.Listen(address)
	// The last version may have had this port on another interface, or for another protocol.
	if err != nil && v.Evict(PortName("tcp", address)) {
		socket, err = v.host.config.Machine.Listen(address)
	}
	if err != nil {
		return nil, err
	}
	l := &listener{Listener: socket, host: v.host, slots: semaphore.NewWeighted(maxConnections)}
	l.closed, l.cancel = context.WithCancel(context.Background())
	return l, nil
}

type listener struct {
	net.Listener
	host   *Host
	slots  *semaphore.Weighted
	closed context.Context
	cancel context.CancelFunc
}

func (l *listener) Accept() (net.Conn, error) {
	if l.slots.Acquire(l.closed, 1) != nil {
		return nil, net.ErrClosed
	}
	conn, err := l.Listener.Accept()
	if err != nil {
		l.slots.Release(1)
		return nil, err
	}
	clients := &l.host.clients
	for clients.take(1) != nil {
		for _, lease := range l.host.leases.list() {
			if server, ok := lease.resource.(IdleCloser); ok {
				server.CloseIdle()
			}
		}
		if clock.Sleep(l.closed, clock.System{}, admitRetry) != nil {
			conn.Close()
			return nil, net.ErrClosed
		}
	}
	watchSilence(conn)
	return &countedConn{conn, sync.OnceFunc(func() { clients.add(-1); l.slots.Release(1) })}, nil
}

func (l *listener) Close() error {
	l.cancel()
	return l.Listener.Close()
}

// countedConn releases its descriptor when it closes.
type countedConn struct {
	net.Conn
	release func()
}

func (c *countedConn) Close() error {
	defer c.release()
	return c.Conn.Close()
}
