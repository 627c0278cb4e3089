package websocket

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

const (
	// quietTime is how long a peer may be silent before a ping, and then after it. It also keeps proxies from closing the connection.
	quietTime = 25 * time.Second
	// stallTime is how long a peer may take nothing of what is written.
	stallTime  = 30 * time.Second
	writeChunk = 16 << 10
)

var (
	errSilent  = errors.New("the far end does not answer")
	errStalled = errors.New("the far end has stopped reading")
	// errCut stands for io.EOF, which the library would take for the end of a message that is only half there.
	errCut = errors.New("the far end has gone without closing it")
)

// wire is the socket as the library sees it. It finds dead peers with deadlines, which need no goroutine.
type wire struct {
	net.Conn
	ping    atomic.Pointer[func()]
	quick   func(string) int      // set on a server
	writing chan struct{}         // a lock; waiting for a mutex would stop a spec's simulated time
	failure atomic.Pointer[error] // the first
}

func newWire(socket net.Conn) *wire { return &wire{Conn: socket, writing: make(chan struct{}, 1)} }

func after(d time.Duration) time.Time { return clock.System{}.Now().Add(d) }

func (w *wire) Read(p []byte) (int, error) {
	for pinged := false; ; {
		_ = w.SetReadDeadline(after(quietTime))
		n, err := w.Conn.Read(p)
		ping := w.ping.Load()
		switch {
		case n > 0 || err == nil:
			return n, nil
		case errors.Is(err, io.EOF):
			return 0, w.fail(errCut)
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return 0, w.fail(hostlib.Cause(err))
		case len(w.writing) > 0 || ping == nil: // the write, or the handshake, has a limit of its own
			pinged = false
		case pinged:
			return 0, w.fail(errSilent)
		default:
			pinged = true
			go (*ping)()
		}
	}
}

func (w *wire) Write(p []byte) (int, error) {
	w.writing <- struct{}{}
	defer func() { <-w.writing }()
	return w.write(p)
}

// tryWrite takes all of data or none, and never waits. What the socket has no room for leaves before any later write.
func (w *wire) tryWrite(data string) bool {
	select {
	case w.writing <- struct{}{}:
	default:
		return false
	}
	rest := data[w.quick(data):]
	if rest == "" {
		<-w.writing
		return true
	}
	go func() {
		defer func() { <-w.writing }()
		_, _ = w.write([]byte(rest)) // the reader meets the failure too
	}()
	return true
}

func (w *wire) write(p []byte) (written int, err error) {
	for chunk := range slices.Chunk(p, writeChunk) {
		_ = w.SetWriteDeadline(after(stallTime))
		n, err := w.Conn.Write(chunk)
		_ = w.SetWriteDeadline(time.Time{}) // one that has passed would fail tryWrite
		written += n
		if errors.Is(err, os.ErrDeadlineExceeded) {
			defer w.Close()
			err = errStalled
		}
		if err != nil {
			return written, w.fail(hostlib.Cause(err))
		}
	}
	return written, nil
}

func (w *wire) fail(err error) error {
	w.failure.CompareAndSwap(nil, &err)
	return err
}
