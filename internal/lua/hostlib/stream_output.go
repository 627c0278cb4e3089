package hostlib

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fifo"
)

const (
	// writeAhead is how much may be queued before a write waits.
	writeAhead = 64 << 10
	// maxQueued is how much may be queued before a write waits without being queued.
	maxQueued = 16 << 20
	// sendChunk bounds one Send of bytes, so that a slow peer shows its progress.
	sendChunk = 16 << 10
)

var errClosed = errors.New("it is closed")

// output is the sending half of a Stream.
type output struct {
	mu      sync.Mutex
	sink    Sink
	queue   fifo.Queue[string]
	queued  int  // bytes, with those of the Send in progress
	sending bool // a goroutine is emptying the queue
	refusal error
	closed  bool
	sent    signal
}

// SendTo says where writes go from now on, and ends a refusal.
func (s *Stream) SendTo(sink Sink) {
	o := &s.out
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sink, o.refusal = sink, nil
}

// Refuse drops what is queued, and makes writes fail with cause.
func (s *Stream) Refuse(cause error) {
	o := &s.out
	o.mu.Lock()
	defer o.mu.Unlock()
	o.refuse(cause)
}

func (o *output) refuse(cause error) {
	o.sink, o.refusal = nil, cause
	for data := range o.queue.Drain() {
		o.queued -= len(data) + messageCost
	}
	o.sent.raise()
}

// failure returns why a write would fail, if it would.
func (o *output) failure() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return errClosed
	}
	return o.refusal
}

// offer queues all of data, or none of it if far too much is queued or writes are refused. full says that the writer must now wait for room.
func (s *Stream) offer(data string) (queued, full bool) {
	o := &s.out
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.queued >= maxQueued || o.refusal != nil {
		return false, true
	}
	if quick, ok := o.sink.(quickSink); ok && !o.sending {
		data = data[quick.trySend(data):]
	}
	if quick, ok := o.sink.(QuickMessageSink); ok && !o.sending && quick.TrySend(data) {
		return true, false
	}
	if data == "" && !s.Messages {
		return true, false
	}
	full = o.queued >= writeAhead
	o.queue.Push(data)
	o.queued += len(data) + messageCost
	if !o.sending {
		o.sending = true
		go o.send(s.Messages)
	}
	return true, full
}

func (o *output) send(messages bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.queue.Len() > 0 {
		data, sink := o.next(messages), o.sink
		for first := true; o.sink == sink && (first || data != ""); first = false {
			n := len(data)
			if !messages {
				n = min(n, sendChunk)
			}
			o.mu.Unlock()
			err := sink.Send(data[:n])
			o.mu.Lock()
			data, o.queued = data[n:], o.queued-n
			if err != nil && o.sink == sink {
				o.refuse(err)
			}
			o.sent.raise()
		}
		o.queued -= len(data)
	}
	o.sending, o.queue = false, fifo.Queue[string]{}
	o.sent.raise()
}

// next takes a message from the queue, or else as many small writes as fit in one Send.
func (o *output) next(messages bool) string {
	parts := []string{o.queue.Pop()}
	for size := len(parts[0]); !messages && o.queue.Len() > 0 && size+len(o.queue.At(0)) <= sendChunk; {
		size += len(o.queue.At(0))
		parts = append(parts, o.queue.Pop())
	}
	o.queued -= len(parts) * messageCost
	return strings.Join(parts, "")
}

func (o *output) awaitRoom(ctx context.Context) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.queued >= writeAhead && o.refusal == nil && !o.closed {
		if !o.sent.wait(ctx, &o.mu) {
			return
		}
	}
}

func (o *output) busy() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.sending
}

// CloseWrites makes later writes fail. What is queued still leaves.
func (s *Stream) CloseWrites() {
	o := &s.out
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.sent.raise()
}

// Flush reports whether all that is queued has left. It gives up when ctx ends, or nothing has left for stall.
func (s *Stream) Flush(ctx context.Context, stall time.Duration) bool {
	o := &s.out
	o.mu.Lock()
	defer o.mu.Unlock()
	for moving := true; o.sending && moving; {
		patience, cancel := clock.WithTimeout(ctx, clock.System{}, stall)
		moving = o.sent.wait(patience, &o.mu)
		cancel()
	}
	return !o.sending && o.refusal == nil
}
