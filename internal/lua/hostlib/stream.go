package hostlib

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/fifo"
)

const (
	// MaxLine bounds the text before a delimiter.
	MaxLine = 1 << 20
	// MaxRead bounds a read of a given size, and a message.
	MaxRead = 16 << 20
	// readAhead is how much a Stream takes in that no read has asked for.
	readAhead = 64 << 10
	// messageCost is what a message counts for beside its bytes, so that empty ones are bounded too.
	messageCost = 16
)

var (
	// ErrPending says that the whole of a Frame has not come yet.
	ErrPending = errors.New("nothing has come yet")
	// ErrTooLong says that the text before a delimiter is past MaxLine.
	ErrTooLong = fmt.Errorf("past the limit of %d MiB", MaxLine>>20)
)

// Frame says how much a read takes: Size bytes, the text before Delimiter, or else whatever has come.
type Frame struct {
	Size      int
	Delimiter string
}

// Stream is a flow of bytes to the app, and one from it. Bytes stay in it until they are taken,
// so a swap, a timeout or a cancelled task loses none. It is safe for concurrent use.
type Stream struct {
	// Remote names the far end.
	Remote string
	// Messages makes each Deliver one message, which the zero Frame takes whole, and each write one Send.
	Messages bool

	out output
	// opened says that Lua has had a handle of it.
	opened atomic.Bool

	mu      sync.Mutex
	in      Buffer
	sizes   fifo.Queue[int]   // of the messages in it
	begun   int               // how much of the first has been taken
	passed  int64             // how many bytes have left it
	gaps    fifo.Queue[int64] // where the source was interrupted, counted as passed is
	end     error             // why no more will come
	starved bool              // a read needs more than there is
	arrived signal
	taken   signal
}

// signal wakes those who wait for a change. Its owner's lock guards it.
type signal struct{ next chan struct{} }

// wait releases the lock until the next raise, and reports false if ctx ends first.
func (s *signal) wait(ctx context.Context, lock sync.Locker) bool {
	if s.next == nil {
		s.next = make(chan struct{})
	}
	next := s.next
	lock.Unlock()
	defer lock.Lock()
	return Await(ctx, next)
}

func (s *signal) raise() {
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// Deliver adds a copy of p, and then waits while the stream is full, until ctx ends. After the end it drops p.
func (s *Stream) Deliver(ctx context.Context, p []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(p)
	for s.in.Len()+s.sizes.Len()*messageCost >= readAhead && !s.starved && s.end == nil {
		if !s.taken.wait(ctx, &s.mu) {
			return
		}
	}
}

func (s *Stream) add(p []byte) {
	// A read that wants more than the messages here wants bytes, and empty ones would pile up before it.
	if s.end != nil || len(p) == 0 && s.starved && s.sizes.Len() > 0 {
		return
	}
	s.in.Add(p)
	if s.Messages {
		s.sizes.Push(len(p))
	}
	s.starved = false
	s.arrived.raise()
}

// Fill reads once from a source that must not be read ahead.
func (s *Stream) Fill(ctx context.Context, source Source) error {
	chunk := chunks.Get().(*[readChunk]byte)
	defer chunks.Put(chunk)
	n, err := source.Read(ctx, chunk[:])
	if errors.Is(err, io.EOF) {
		s.Finish(err)
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(chunk[:n])
	return err
}

// Interrupt says that what comes next does not continue what has come. A frame that this cuts short is dropped,
// since its start would spoil the next line, or shift every later frame of a fixed size. It is not for Messages.
func (s *Stream) Interrupt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.passed + int64(s.in.Len())
	if n := s.gaps.Len(); n == 0 || s.gaps.At(n-1) < at {
		s.gaps.Push(at)
	}
}

// dropCutFrames passes each gap that comes before the end of the next frame. It needs the lock.
func (s *Stream) dropCutFrames(f Frame) {
	for ; s.gaps.Len() > 0; s.gaps.Pop() {
		before := int(max(0, s.gaps.At(0)-s.passed))
		if before >= max(1, f.Size) && bytes.Contains(s.in.Unread()[:before], []byte(f.Delimiter)) {
			return
		}
		if before > 0 {
			s.pass(before)
		}
	}
}

// pass takes n bytes. It needs the lock.
func (s *Stream) pass(n int) string {
	s.passed += int64(n)
	s.taken.raise()
	return s.in.Take(n)
}

// Finish says that no more will come, and why: io.EOF for an orderly end. What has come can still be read.
func (s *Stream) Finish(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.end == nil {
		s.end = cause
	}
	s.arrived.raise()
	s.taken.raise()
}

// discard is Finish, and drops what has not been read.
func (s *Stream) discard() {
	s.Finish(io.EOF)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.in, s.sizes, s.gaps, s.end = Buffer{}, fifo.Queue[int]{}, fifo.Queue[int64]{}, io.EOF
}

// Ended reports whether no more will come.
func (s *Stream) Ended() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.end != nil
}

// exhausted reports whether a read can only give the end.
func (s *Stream) exhausted() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.end != nil && s.in.Len()+s.sizes.Len() == 0
}

// measure returns the length of the next frame, and of the delimiter after it. It needs the lock.
func (s *Stream) measure(f Frame) (length, skip int, err error) {
	s.dropCutFrames(f)
	unread := s.in.Len()
	switch {
	case f.Delimiter != "":
		i := s.in.Index(f.Delimiter)
		if i >= 0 && i <= MaxLine {
			return i, len(f.Delimiter), nil
		}
		if unread >= MaxLine+len(f.Delimiter) {
			return 0, 0, ErrTooLong
		}
	case f.Size > 0:
		if unread >= f.Size {
			return f.Size, 0, nil
		}
	case s.sizes.Len() > 0:
		return s.sizes.At(0) - s.begun, 0, nil
	case unread > 0:
		return unread, 0, nil
	}
	switch {
	case s.end == nil:
		return 0, 0, ErrPending
	case unread == 0:
		return 0, 0, s.end
	}
	return unread, 0, nil
}

// Await waits until Take would give something other than ErrPending, or ctx ends.
func (s *Stream) Await(ctx context.Context, f Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		if _, _, err := s.measure(f); !errors.Is(err, ErrPending) {
			return
		}
		s.starved = true
		s.taken.raise()
		if !s.arrived.wait(ctx, &s.mu) {
			return
		}
	}
}

// Take takes a frame, without its delimiter. At the end it takes the rest, and then gives the cause of the end.
func (s *Stream) Take(f Frame) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	length, skip, err := s.measure(f)
	if err != nil {
		return "", err
	}
	if s.Messages {
		s.forgetMessages(length + skip)
	}
	return s.pass(length + skip)[:length], nil
}

// forgetMessages takes n bytes off the messages. What is left of one is then the next.
func (s *Stream) forgetMessages(n int) {
	s.begun += n
	for more := true; more && s.begun >= s.sizes.At(0); more = s.begun > 0 {
		s.begun -= s.sizes.Pop()
	}
}
