// Package websocket carries a hostlib.Connection's messages over a WebSocket, as a server or as a client.
package websocket

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"github.com/coder/websocket"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"golang.org/x/sync/semaphore"
)

const (
	// smallMessage is the most that one connection may take in by itself. Larger messages share maxLarge.
	smallMessage = 64 << 10
	maxLarge     = 4 * hostlib.MaxRead
	// fragment bounds a frame, so that the answer to a ping never waits long behind one.
	fragment     = 64 << 10
	quickMessage = 4 << 10
)

var (
	errClosedByPeer = errors.New("the far end has closed it")
	errTooBig       = fmt.Errorf("a message is past the limit of %d MiB", hostlib.MaxRead>>20)

	buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}
)

// Transport is a hostlib.Transport on a WebSocket.
type Transport struct {
	// Binary sends every message as binary. Otherwise one that is valid UTF-8 goes as text.
	Binary atomic.Bool

	failed atomic.Bool
	conn   *websocket.Conn
	wire   *wire
	space  *semaphore.Weighted
	ctx    context.Context // ends at Close
	cancel context.CancelFunc
}

// largeSpace is the host's room for large messages that the app has not taken.
type largeSpace struct{ *semaphore.Weighted }

func newTransport(v *hostlib.Version, conn *websocket.Conn, w *wire) *Transport {
	space := hostlib.Local(v, func() *largeSpace { return &largeSpace{semaphore.NewWeighted(maxLarge)} })
	t := &Transport{conn: conn, wire: w, space: space.Weighted}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	conn.SetReadLimit(hostlib.MaxRead)
	// Any byte that comes is the answer. A context that ended during the write would cut the connection, and Close could send no close frame.
	w.ping.Store(new(func() { _ = conn.Ping(context.Background()) }))
	return t
}

// NewConnection returns a connection of messages on a Transport, or on what embeds one.
func NewConnection(t hostlib.Transport, remote string) *hostlib.Connection {
	c := hostlib.NewConnection(t, remote)
	c.Messages = true
	return c
}

// Receive implements hostlib.Transport.
func (t *Transport) Receive(ctx context.Context, s *hostlib.Stream) error {
	defer t.wire.Close()
	for {
		// The library closes the connection when a call's context ends.
		_, message, err := t.conn.Reader(context.Background())
		if err == nil {
			err = t.deliver(ctx, s, message)
		}
		switch status := websocket.CloseStatus(err); {
		case err == nil:
		case status == websocket.StatusNormalClosure, status == websocket.StatusGoingAway, status == websocket.StatusNoStatusRcvd:
			s.Refuse(errClosedByPeer)
			return io.EOF
		default:
			return t.explain(err)
		}
	}
}

func (t *Transport) deliver(ctx context.Context, s *hostlib.Stream, message io.Reader) error {
	buffer := buffers.Get().(*bytes.Buffer)
	buffer.Reset()
	_, err := buffer.ReadFrom(io.LimitReader(message, smallMessage))
	if err == nil && buffer.Len() == smallMessage {
		return t.deliverLarge(ctx, s, buffer, message)
	}
	defer buffers.Put(buffer)
	if err == nil {
		s.Deliver(ctx, buffer.Bytes())
	}
	return err
}

// deliverLarge takes all the space that a message may need at once, so that two never wait for each other.
func (t *Transport) deliverLarge(ctx context.Context, s *hostlib.Stream, start *bytes.Buffer, rest io.Reader) error {
	if err := t.space.Acquire(t.ctx, hostlib.MaxRead); err != nil {
		return err
	}
	_, err := start.ReadFrom(rest)
	size := int64(min(start.Len(), hostlib.MaxRead))
	t.space.Release(hostlib.MaxRead - size)
	defer t.space.Release(size)
	if err == nil && start.Len() > hostlib.MaxRead {
		err = errTooBig
	}
	if err == nil {
		s.Deliver(ctx, start.Bytes())
	}
	return err
}

func (t *Transport) explain(err error) error {
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return fmt.Errorf("the far end has closed it with the code %d and the reason %q", closed.Code, closed.Reason)
	}
	if errors.Is(err, websocket.ErrMessageTooBig) {
		return errTooBig
	}
	if cause := t.wire.failure.Load(); cause != nil {
		return *cause
	}
	return err
}

func (t *Transport) kindOf(message string) websocket.MessageType {
	if t.Binary.Load() || !utf8.ValidString(message) {
		return websocket.MessageBinary
	}
	return websocket.MessageText
}

// TrySend implements hostlib.QuickMessageSink, for a server's small messages. The library has no write that never
// waits, so this makes the frame itself (RFC 6455, 5.2). Waking a goroutine for it would take a third of an echo's time.
func (t *Transport) TrySend(message string) bool {
	const final, lengthFollows = 0x80, 126
	if t.wire.quick == nil || len(message) > quickMessage || t.wire.failure.Load() != nil {
		return false
	}
	header := []byte{final | byte(t.kindOf(message)), byte(min(len(message), lengthFollows))}
	if len(message) >= lengthFollows {
		header = binary.BigEndian.AppendUint16(header, uint16(len(message)))
	}
	return t.wire.tryWrite(string(header) + message)
}

// Send implements hostlib.Transport.
func (t *Transport) Send(data string) error {
	if err := t.send(t.kindOf(data), []byte(data)); err != nil {
		return t.explain(err)
	}
	return nil
}

func (t *Transport) send(kind websocket.MessageType, data []byte) error {
	if len(data) <= fragment {
		return t.conn.Write(context.Background(), kind, data)
	}
	w, err := t.conn.Writer(context.Background(), kind)
	if err != nil {
		return err
	}
	for part := range slices.Chunk(data, fragment) {
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return w.Close()
}

// Fail has Close tell the peer of an internal error.
func (t *Transport) Fail() { t.failed.Store(true) }

// Close implements hostlib.Transport.
func (t *Transport) Close(ctx context.Context, flushed bool) {
	t.cancel()
	if flushed {
		stop := context.AfterFunc(ctx, func() { t.wire.Close() })
		status := websocket.StatusNormalClosure
		if t.failed.Load() {
			status = websocket.StatusInternalError
		}
		_ = t.conn.Close(status, "") // the peer may have gone
		stop()
	}
	t.wire.Close()
	_ = t.conn.CloseNow()
}
