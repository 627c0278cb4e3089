package logbook

import (
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fifo"
	"github.com/luat-go/luat-go/internal/stack"
)

const (
	// promptLimit is how long a write is waited for while there is room to queue more.
	promptLimit = 100 * time.Millisecond
	// stallLimit is how long one write may take before its reader counts as stalled.
	stallLimit = 2 * time.Second

	// appBacklog is how many bytes may be queued before the app waits. The node's own lines have more room,
	// so that an app which outruns a slow reader does not hold the node up.
	appBacklog  = 64 << 10
	nodeBacklog = 1 << 20
	// writeCost is about what a queued write takes beside its text.
	writeCost = 64
)

// write is one call to a destination.
type write struct {
	do          func() error
	size, lines int
	queued      time.Time
	done        bool
}

// outlet makes writes, in order, to a destination that may block for ever. One that keeps up has each write
// before put returns. A slow one makes put wait once the queue is full, and a stalled one makes it drop the write.
type outlet struct {
	clock clock.Clock
	// losing hears of the first loss, and lost of how many lines it came to. Neither may wait for an outlet.
	losing func(cause error)
	lost   func(lines int)

	mu      sync.Mutex
	queue   fifo.Queue[*write] // the first is being made
	bytes   int
	began   time.Time     // of the first write
	moved   chan struct{} // if not nil, closed when that write ends
	dropped int
	gap     bool // something was dropped, though perhaps no whole line
}

// put reports whether w was taken. room is how many bytes may be queued before it.
func (o *outlet) put(w *write, room int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.bytes >= room {
		if !o.await(o.began, stallLimit) {
			o.drop(w, errStalled)
			return false
		}
	}
	o.push(w)
	for prompt := true; prompt && !w.done; {
		prompt = o.await(o.queue.At(0).queued, promptLimit)
	}
	return true
}

// post queues w without waiting, unless the queue is full.
func (o *outlet) post(w *write) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.bytes < nodeBacklog {
		o.push(w)
	}
}

func (o *outlet) push(w *write) {
	w.queued = o.clock.Now()
	o.queue.Push(w)
	o.bytes += w.size + writeCost
	if o.queue.Len() == 1 {
		o.began = w.queued
		go o.pump()
	}
}

// await lets go of the lock until a write ends or the limit has passed. It returns false if that had passed already.
func (o *outlet) await(since time.Time, limit time.Duration) bool {
	left := limit - o.clock.Now().Sub(since)
	if left <= 0 {
		return false
	}
	if o.moved == nil {
		o.moved = make(chan struct{})
	}
	moved := o.moved
	o.mu.Unlock()
	defer o.mu.Lock()
	passed, stop := clock.After(o.clock, left)
	defer stop()
	select {
	case <-moved:
	case <-passed:
	}
	return true
}

func (o *outlet) pump() {
	stack.Reserve()
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.queue.Len() > 0 {
		w := o.queue.At(0)
		o.mu.Unlock()
		err := w.do()
		o.mu.Lock()
		if o.began = o.clock.Now(); err != nil {
			o.drop(w, err)
		} else {
			o.report()
		}
		o.queue.Pop()
		o.bytes, w.done = o.bytes-w.size-writeCost, true
		if o.moved != nil {
			close(o.moved)
			o.moved = nil
		}
	}
}

func (o *outlet) drop(w *write, cause error) {
	o.dropped += w.lines
	if !o.gap {
		o.gap = true
		o.mu.Unlock()
		defer o.mu.Lock()
		o.losing(cause)
	}
}

func (o *outlet) report() {
	if lines := max(o.dropped, 1); o.gap {
		o.dropped, o.gap = 0, false
		o.mu.Unlock()
		defer o.mu.Lock()
		o.lost(lines)
	}
}

// flush returns when what is queued now has been written, or else when the destination has stalled; it then drops the rest.
func (o *outlet) flush() {
	o.mu.Lock()
	defer o.mu.Unlock()
	last := &write{done: true}
	if o.queue.Len() > 0 {
		last = o.queue.At(o.queue.Len() - 1)
	}
	for moving := true; moving && !last.done; {
		moving = o.await(o.began, stallLimit)
	}
	if !last.done {
		stuck := o.queue.Pop()
		for w := range o.queue.Drain() {
			o.dropped, w.done = o.dropped+w.lines, true
		}
		o.queue.Push(stuck)
		o.bytes, o.dropped, o.gap = stuck.size+writeCost, o.dropped+stuck.lines, true
	}
	o.report()
}
