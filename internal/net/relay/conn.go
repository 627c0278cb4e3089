package relay

import (
	"bytes"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	window   = 512 << 10 // bytes sent and not yet read at the other end
	maxPiece = 64 << 10
)

var (
	errGap   = errors.New("the relay lost part of the stream")
	errReset = errors.New("the other end has closed the connection")
)

// connKey is how a connection is named in the packets that arrive for it.
type connKey struct {
	peer   string
	number uint64
}

// conn is a byte stream over messages. NATS may drop a message but never
// reorders one sender's, so a gap in the offsets is the only fault, and it is final.
// One goroutine may read while one writes.
type conn struct {
	relay  *Relay
	server *nats.Conn
	key    connKey

	mu       sync.Mutex
	changed  sync.Cond
	unread   bytes.Buffer
	received uint64
	reported uint64 // how much of it the other end knows to be read
	sent     uint64
	acked    uint64
	ended    bool // by the other end
	err      error
}

// open needs the Relay's lock.
func (r *Relay) open(server *nats.Conn, key connKey) *conn {
	c := &conn{relay: r, server: server, key: key}
	c.changed.L = &c.mu
	r.conns[key] = c
	return c
}

func (c *conn) publish(kind, offset uint64, data []byte) error {
	p := packet{kind: kind, from: c.relay.name, conn: c.key.number ^ dialedBit, offset: offset, data: data}
	return c.server.Publish(c.relay.subject(c.key.peer), p.encode())
}

func (c *conn) handle(p packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.changed.Broadcast()
	switch {
	case c.err != nil:
	case p.kind == packetAck:
		c.acked = max(c.acked, min(p.offset, c.sent))
	case p.kind == packetReset && !c.ended:
		c.err = errReset
	case p.kind != packetData && p.kind != packetEnd:
	case p.offset != c.received || c.unread.Len()+len(p.data) > window:
		c.err = errGap
	case p.kind == packetEnd:
		c.ended = true
	default:
		c.unread.Write(p.data)
		c.received += uint64(len(p.data))
	}
}

func (c *conn) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = err
	}
	c.changed.Broadcast()
}

func (c *conn) Read(p []byte) (int, error) {
	c.mu.Lock()
	for c.unread.Len() == 0 && c.err == nil && !c.ended {
		c.changed.Wait()
	}
	if c.unread.Len() == 0 {
		defer c.mu.Unlock()
		if c.err != nil {
			return 0, c.err
		}
		return 0, io.EOF
	}
	n, _ := c.unread.Read(p)
	if c.unread.Len() == 0 && c.unread.Cap() > maxPiece {
		c.unread = bytes.Buffer{}
	}
	read := c.received - uint64(c.unread.Len())
	report := read-c.reported >= window/4
	if report {
		c.reported = read
	}
	c.mu.Unlock()
	if report {
		_ = c.publish(packetAck, read, nil) // a failure ends the session, and so this connection
	}
	return n, nil
}

func (c *conn) Write(p []byte) (int, error) {
	piece := max(1, min(maxPiece, int(c.server.MaxPayload())-packetOverhead))
	for written := 0; written < len(p); {
		c.mu.Lock()
		for c.sent-c.acked >= window && c.err == nil {
			c.changed.Wait()
		}
		size, offset, err := min(len(p)-written, piece, int(window-(c.sent-c.acked))), c.sent, c.err
		c.sent += uint64(size)
		c.mu.Unlock()
		if err == nil {
			err = c.publish(packetData, offset, p[written:written+size])
		}
		if err != nil {
			return written, err
		}
		written += size
	}
	return len(p), nil
}

// CloseWrite ends the sending side.
func (c *conn) CloseWrite() error {
	c.mu.Lock()
	sent := c.sent
	c.mu.Unlock()
	return c.publish(packetEnd, sent, nil)
}

// Close never blocks, though publishing may: the other end is told from a goroutine, which ends with the session.
func (c *conn) Close() error {
	c.relay.mu.Lock()
	defer c.relay.mu.Unlock()
	c.fail(net.ErrClosed)
	if c.relay.conns[c.key] == c {
		delete(c.relay.conns, c.key)
		c.relay.closing.Go(func() { _ = c.CloseWrite() })
	}
	return nil
}

func (c *conn) LocalAddr() net.Addr  { return address(c.relay.name) }
func (c *conn) RemoteAddr() net.Addr { return address(c.key.peer) }

// Links keep time by their own clock, and close a connection to cut a wait short.
func (*conn) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (*conn) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (*conn) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
