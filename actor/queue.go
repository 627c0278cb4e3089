package actor

import "github.com/luat-go/luat-go/internal/fifo"

// backpressure bounds each mailbox, the held messages and each peer's queue.
// A queue is full from when it passes the limit until it is down to three quarters of it.
type backpressure struct {
	lock    *monitor
	limit   int
	waiting []func()
}

// notify calls fn once, when there may be room in some queue.
func (b *backpressure) notify(fn func()) { b.waiting = append(b.waiting, fn) }

// wakeAll defers its calls, since a queue may shrink while a run token changes hands.
func (b *backpressure) wakeAll() {
	for _, fn := range b.waiting {
		b.lock.deferred.Push(fn)
	}
	b.waiting = nil
	b.lock.flushSoon()
}

// isFull and shrunk keep a queue's flag, given the bytes in it.
func (b *backpressure) isFull(full *bool, bytes int) bool {
	*full = *full || bytes > b.limit
	return *full
}

func (b *backpressure) shrunk(full *bool, bytes int) {
	if *full && bytes <= b.limit*3/4 {
		*full = false
		b.wakeAll()
	}
}

// queue is a bounded line of envelopes. Those removed from the middle are skipped, and freed once they are the majority.
type queue struct {
	room         *backpressure
	onPush       func()
	line         fifo.Queue[*envelope]
	count, bytes int
	full         bool
}

// mailbox is the queue of one actor.
type mailbox struct {
	queue
	entries int // the exports and objects that lead here
	closed  bool
}

func (q *queue) isFull() bool { return q.room.isFull(&q.full, q.bytes) }

func (q *queue) push(e *envelope) {
	e.queue = q
	q.line.Push(e)
	q.count++
	q.bytes += e.size()
	if q.onPush != nil {
		q.onPush()
	}
}

// pop takes the first envelope, which must exist.
func (q *queue) pop() *envelope {
	for {
		if e := q.line.Pop(); e.queue == q {
			q.remove(e)
			return e
		}
	}
}

func (q *queue) remove(e *envelope) {
	e.queue = nil
	q.count--
	q.bytes -= e.size()
	if q.line.Len() > 2*q.count {
		for other := range q.line.Drain() {
			if other.queue == q {
				q.line.Push(other)
			}
		}
	}
	q.room.shrunk(&q.full, q.bytes)
}

// appendTo appends q's envelopes to list, and leaves them in q.
func (q *queue) appendTo(list []*envelope) []*envelope {
	for e := range q.line.All() {
		if e.queue == q {
			list = append(list, e)
		}
	}
	return list
}

// takeAll empties q onto the end of list.
func (q *queue) takeAll(list []*envelope) []*envelope {
	for q.count > 0 {
		list = append(list, q.pop())
	}
	return list
}
