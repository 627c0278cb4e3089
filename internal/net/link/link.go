package link

import (
	"bufio"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

// BeatInterval is how often a link's owner must call Beat.
const BeatInterval = time.Second

const (
	deadBeats  = 5
	readBuffer = 1 << 10 // TLS holds a whole record below it
)

// ErrSilent is the cause of a link's end when the peer stopped sending heartbeats.
var ErrSilent = errors.New("nothing was heard from it for 5s")

// Link carries frames both ways. One goroutine calls Receive until it fails,
// and then Close; large frames leave only while it does. The other methods are safe for concurrent use.
type Link struct {
	Peer Peer

	socket  *socket
	stream  io.ReadWriter
	framing framing
	frames  frameReader
	clock   clock.Clock
	writer  sync.WaitGroup

	mu           sync.Mutex
	work         sync.Cond // wakes a writer that waits for the window
	lanes        [lanes]lane
	urgentQueued uint64 // frames, since the writer began
	flow         flow
	answerDue    bool // pongs or a heartbeat wait for the writing side
	writing      bool // someone owns the stream's writing side
	finishing    bool
	cause        error
	sent         bool // since the last beat
	lastWrite    time.Time
	readsThen    uint32 // socket.reads at lastWrite
	beatReads    uint32 // and at the last beat
	silence      int
}

func newLink(socket *socket, stream io.ReadWriter, c clock.Clock) *Link {
	l := &Link{socket: socket, stream: stream, clock: c}
	l.work.L = &l.mu
	l.frames = frameReader{
		in: bufio.NewReaderSize(stream, readBuffer), framing: fixedPieces, limit: maxHello,
		onPing: func() { l.answer(1) }, onPongs: l.confirm,
	}
	return l
}

// start ends the handshake.
func (l *Link) start(f framing) {
	l.socket.buffered = true
	l.framing, l.frames.framing, l.frames.limit, l.flow.enabled = f, f, MaxFrame, f == records
}

// Receive waits for the next frame, which is never empty and is the caller's to keep.
func (l *Link) Receive() ([]byte, Priority, error) {
	frame, priority, err := l.frames.next()
	if err != nil {
		return nil, 0, l.Break(err)
	}
	return frame, priority, nil
}

// Beat sends a heartbeat if nothing else was sent, and breaks a link that has
// been silent. It counts calls, not seconds, and only those during which this
// end was listening, so a process that was paused or busy keeps its links.
func (l *Link) Beat() {
	reads := l.socket.reads.Load()
	l.mu.Lock()
	if reads != l.beatReads {
		l.beatReads, l.silence = reads, 0
	} else if l.socket.waiting.Load() {
		l.silence++
	}
	dead := l.silence >= deadBeats
	idle := !l.sent && !l.finishing
	l.sent = false
	l.mu.Unlock()
	if idle {
		l.answer(0)
	}
	if dead {
		_ = l.Break(ErrSilent)
	}
}

// MissedHeartbeat reports whether the peer has missed a heartbeat.
func (l *Link) MissedHeartbeat() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.cause != nil || l.silence >= 2 && l.socket.reads.Load() == l.beatReads
}

// Slow reports whether round trips have lately been long, as they are on a thin link under load.
func (l *Link) Slow() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.flow.slow
}

// Finish takes no more frames, sends those that are queued and then hangs up.
// Receive goes on until the peer has hung up too.
func (l *Link) Finish() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.finishing = true
	l.wakeWriter() // once finishing, a link keeps its writing side
}

// hangUp closes only the sending side if it can: closing a socket with unread
// bytes resets it, and the peer could lose the last frames.
func (l *Link) hangUp() {
	if half, ok := l.socket.Conn.(interface{ CloseWrite() error }); !ok || half.CloseWrite() != nil {
		_ = l.Break(net.ErrClosed)
	}
}

// Break ends the link at once and drops what is queued. It returns the first cause given.
func (l *Link) Break(cause error) error {
	l.mu.Lock()
	first := l.cause == nil
	if first {
		l.cause, l.lanes = cause, [lanes]lane{}
		l.work.Signal()
	}
	cause = l.cause
	l.mu.Unlock()
	if first {
		l.socket.Close()
	}
	return cause
}

// Close breaks the link and waits for its goroutine.
func (l *Link) Close() {
	_ = l.Break(net.ErrClosed)
	l.writer.Wait()
}
