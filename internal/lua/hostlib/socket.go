package hostlib

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	readChunk = 64 << 10
	// idleChunk is what a reader waits with, until a read fills it.
	idleChunk = 512
	// lingerTime is how long a closed socket waits for its peer to close too.
	lingerTime = 2 * time.Second
)

var chunks = sync.Pool{New: func() any { return new([readChunk]byte) }}

// Dial connects. The caller puts the connection under a Lease, which then counts its descriptor.
func (v *Version) Dial(ctx context.Context, to Endpoint) (net.Conn, error) {
	// A lookup asks for IPv4 and IPv6 at once, and then both may be tried at once.
	release, err := v.Take(2)
	if err != nil {
		return nil, err
	}
	defer release()
	conn, err := v.host.config.Machine.Dial(ctx, to)
	return conn, Cause(err)
}

// Cause returns err without the operation and the addresses that package net and package os put before it.
func Cause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		err = call.Err
	}
	return err
}

// DeliverAll delivers what r gives, and returns its error. It holds a large buffer only while much is coming.
func (s *Stream) DeliverAll(ctx context.Context, r io.Reader) error {
	small := make([]byte, idleChunk)
	for {
		n, err := s.deliverOnce(ctx, r, small)
		if n == len(small) {
			large := chunks.Get().(*[readChunk]byte)
			for n >= len(small) && err == nil {
				n, err = s.deliverOnce(ctx, r, large[:])
			}
			chunks.Put(large)
		}
		if err != nil {
			return err
		}
	}
}

func (s *Stream) deliverOnce(ctx context.Context, r io.Reader, p []byte) (int, error) {
	n, err := r.Read(p)
	if n > 0 {
		s.Deliver(ctx, p[:n])
	}
	return n, err
}

// socket is the Transport of a net.Conn.
type socket struct {
	*writerSink
	conn     net.Conn
	received chan struct{}
	// broken ends when a Send has failed. Receive then reads on past a full stream, to find the end.
	broken context.Context
	breaks context.CancelFunc
}

// SocketTransport returns the Transport that carries bytes over conn.
func SocketTransport(conn net.Conn) Transport {
	t := &socket{writerSink: &writerSink{conn, QuickWriter(conn)}, conn: conn, received: make(chan struct{})}
	t.broken, t.breaks = context.WithCancel(context.Background())
	return t
}

// QuickWriter returns what writes to a socket as much as that takes without waiting, which may always be nothing.
func QuickWriter(conn net.Conn) func(string) int { return quickWriter(uncounted(conn)) }

func uncounted(conn net.Conn) net.Conn {
	if counted, ok := conn.(*countedConn); ok {
		return counted.Conn
	}
	return conn
}

func (t *socket) Receive(_ context.Context, s *Stream) error {
	defer close(t.received)
	return Cause(s.DeliverAll(t.broken, t.conn))
}

func (t *socket) Send(data string) error {
	err := t.writerSink.Send(data)
	if err != nil {
		t.breaks()
	}
	return err
}

// Close first closes the sending half. A socket that closes with bytes unread is reset, and its peer may lose the last that were sent.
func (t *socket) Close(ctx context.Context, flushed bool) {
	ctx, cancel := clock.WithTimeout(ctx, clock.System{}, lingerTime)
	defer cancel()
	defer t.conn.Close()
	if tcp, ok := uncounted(t.conn).(*net.TCPConn); ok && !flushed {
		_ = tcp.SetLinger(0) // a reset, so that the peer does not take a part for the whole
	}
	if half, ok := uncounted(t.conn).(interface{ CloseWrite() error }); ok && flushed && half.CloseWrite() == nil {
		Await(ctx, t.received)
	}
}
