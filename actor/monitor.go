package actor

import (
	"fmt"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fifo"
)

// monitor is a system's one lock, so a checkpoint sees each message in exactly one place.
// It also holds the work that cannot be done in the middle of a change: sending frames, and waking senders.
type monitor struct {
	sync.Mutex
	clock    clock.Clock
	workers  sync.WaitGroup
	deferred fifo.Queue[func()]
	flushing bool
	wake     chan struct{} // of the goroutine that flushes for those that are busy
	closed   bool
	batching *batcher // has the open batch, or is nil
}

func newMonitor(c clock.Clock) *monitor {
	m := &monitor{clock: c, wake: make(chan struct{}, 1)}
	m.workers.Go(func() {
		for range m.wake {
			m.Lock()
			m.flushAndUnlock()
		}
	})
	return m
}

// Lock also closes the open batch.
func (m *monitor) Lock() {
	m.lockBetweenTurns()
	m.closeBatch()
}

// lockBetweenTurns leaves the batch open, since ending a turn and taking the next changes nothing that it depends on.
// It tries for about as long as a message holds the lock. A sync.Mutex would pause for several times that before its second try.
func (m *monitor) lockBetweenTurns() {
	const tries = 400
	for range tries {
		if m.TryLock() {
			return
		}
	}
	m.Mutex.Lock()
}

// flush does the deferred work, which may release the lock meanwhile.
// One goroutine flushes at a time, which keeps frames in order.
func (m *monitor) flush() {
	if m.flushing {
		return
	}
	m.flushing = true
	for m.deferred.Len() > 0 && !m.closed {
		m.deferred.Pop()()
	}
	m.flushing = false
}

func (m *monitor) flushAndUnlock() {
	m.flush()
	m.Unlock()
}

// flushSoon leaves the deferred work to another goroutine, which lets a stream of messages share frames.
func (m *monitor) flushSoon() {
	if m.deferred.Len() > 0 && !m.flushing && !m.closed {
		select {
		case m.wake <- struct{}{}:
		default:
		}
	}
}

// after runs fn under the lock once d has passed.
func (m *monitor) after(d time.Duration, fn func()) (stop func() bool) {
	return m.clock.AfterFunc(d, func() {
		m.Lock()
		defer m.flushAndUnlock()
		fn()
	})
}

// callUnlocked releases the lock while a program's function runs.
func (m *monitor) callUnlocked(fn func(*Message) error, message *Message) (err error) {
	m.Unlock()
	defer m.Lock()
	defer recoverInto(&err)
	return fn(message)
}

// recoverInto turns a panic in a program's function into an error, so that the actor lives on.
func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v", cause)
	}
}

// waitFor reports whether done closed within limit. Call it without the lock.
func (m *monitor) waitFor(done <-chan struct{}, limit time.Duration) bool {
	select {
	case <-done:
		return true
	default:
	}
	passed, stop := clock.After(m.clock, limit)
	defer stop()
	select {
	case <-done:
		return true
	case <-passed:
		return false
	}
}
