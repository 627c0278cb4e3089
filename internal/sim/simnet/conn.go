package simnet

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/fifo"
)

type traffic struct{ sent, received, dials atomic.Int64 }

type listener struct {
	host *Host
	addr address

	// Guarded by the network's mutex.
	arrived sync.Cond
	backlog fifo.Queue[*conn]
	closed  bool
}

func (l *listener) Addr() net.Addr { return l.addr }

func (l *listener) Accept() (net.Conn, error) {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	for l.backlog.Len() == 0 {
		if l.closed {
			return nil, net.ErrClosed
		}
		l.arrived.Wait()
	}
	return l.backlog.Pop(), nil
}

func (l *listener) Close() error {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	l.shut()
	return nil
}

func (l *listener) shut() {
	if l.closed {
		return
	}
	for c := range l.backlog.Drain() {
		c.shut()
	}
	l.closed = true
	delete(l.host.listeners, l.addr.port)
	l.arrived.Broadcast()
}

type conn struct {
	host          *Host
	local, remote address
	in, out       *pipe
}

func (c *conn) LocalAddr() net.Addr  { return c.local }
func (c *conn) RemoteAddr() net.Addr { return c.remote }

// SharedMemory implements link.Simulated.
func (c *conn) SharedMemory() *sync.Map { return c.host.SharedMemory() }

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.in.read(p)
	c.host.traffic.received.Add(int64(n))
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.out.write(p, true)
	c.host.traffic.sent.Add(int64(n))
	return n, err
}

// TryWrite writes what fits in the buffer.
func (c *conn) TryWrite(p []byte) int {
	n, _ := c.out.write(p, false)
	c.host.traffic.sent.Add(int64(n))
	return n
}

// CloseWrite ends the sending side.
func (c *conn) CloseWrite() error {
	c.out.update(func() { c.out.writerGone = true })
	return nil
}

func (c *conn) Close() error {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	c.shut()
	return nil
}

func (c *conn) shut() {
	delete(c.host.conns, c)
	c.out.update(func() { c.out.writerGone = true })
	c.in.update(func() { c.in.readerGone, c.in.segments, c.in.size = true, nil, 0 })
}

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.in.update(func() { c.in.readDeadline = t })
	return nil
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.out.update(func() { c.out.writeDeadline = t })
	return nil
}
