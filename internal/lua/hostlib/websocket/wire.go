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
	writing atomic.Bool
	failure atomic.Pointer[error] // the first
}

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
		case w.writing.Load() || ping == nil: // the write, or the handshake, has a limit of its own
			pinged = false
		case pinged:
			return 0, w.fail(errSilent)
		default:
			pinged = true
			go (*ping)()
		}
	}
}

func (w *wire) Write(p []byte) (written int, err error) {
	w.writing.Store(true)
	defer w.writing.Store(false)
	for chunk := range slices.Chunk(p, writeChunk) {
		_ = w.SetWriteDeadline(after(stallTime))
		n, err := w.Conn.Write(chunk)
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
