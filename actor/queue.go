package actor

import (
	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/internal/fifo"
)

// backpressure bounds each mailbox, the held messages and each peer's queue.
// A queue is full from when it passes the limit until it is down to three quarters of it.
//
// It also bounds the queues in total: all peers' in size, and these with the mailboxes in memory.
// Past either bound, a queue that drains still gets a small share, so that one stuck queue does not stop the others.
type backpressure struct {
	lock          *monitor
	limit, memory int
	sessions      delivery.Load
	local         int  // bytes in mailboxes and placeholders
	rationed      bool // a queue has been held to its share since the last wakeAll
	waiting       []func()
}

func (b *backpressure) total() int { return 4 * b.limit }
func (b *backpressure) share() int { return b.limit / 256 }

// crowded reports whether the queues take too much memory, and overfull whether those for peers hold too much.
func (b *backpressure) crowded() bool  { return b.sessions.Resident+b.local > b.memory }
func (b *backpressure) overfull() bool { return b.sessions.Bytes > b.total() }

// exceedsShare is asked while a total is at its bound.
func (b *backpressure) exceedsShare(bytes int) bool {
	b.rationed = b.rationed || bytes > b.share()
	return bytes > b.share()
}

// notify calls fn once, when there may be room in some queue.
func (b *backpressure) notify(fn func()) { b.waiting = append(b.waiting, fn) }

// wakeAll defers its calls, since a queue may shrink while a run token changes hands.
func (b *backpressure) wakeAll() {
	for _, fn := range b.waiting {
		b.lock.deferred.Push(fn)
	}
	b.waiting, b.rationed = nil, false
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
	} else if b.rationed && (bytes <= b.share() || !b.crowded()) {
		b.wakeAll()
	}
}

// queue is a bounded line of envelopes. Those removed from the middle are skipped, and freed once they are the majority.
type queue struct {
	room         *backpressure
	ledger       *ledger // of a mailbox, for the envelopes that its batches turn into
	onFirst      func()
	line         fifo.Queue[*envelope]
	count, bytes int
	batches      fifo.Queue[*batch] // of envelopes in line; count and bytes include them
	full         bool
	isMailbox    bool
}

// mailbox is the queue of one actor.
type mailbox struct {
	queue
	owner   *Actor
	entries int // the exports and objects that lead here
	closed  bool
}

func (q *queue) isFull() bool {
	return q.room.isFull(&q.full, q.bytes) || q.isMailbox && q.room.crowded() && q.room.exceedsShare(q.bytes)
}

func (q *queue) resize(by int) {
	q.bytes += by
	if q.isMailbox {
		q.room.local += by
	}
}

func (q *queue) push(e *envelope) {
	e.queue = q
	q.line.Push(e)
	q.count++
	q.resize(e.size())
	if q.onFirst != nil && q.count == 1 {
		q.onFirst()
	}
}

// pop takes the first envelope, which must exist.
func (q *queue) pop() *envelope {
	for q.line.At(0).queue != q {
		q.line.Pop()
	}
	e, lock := q.line.At(0), q.room.lock
	if lock.batching != nil && lock.batching.first == e {
		lock.closeBatch()
	}
	if q.leadsBatch(e) {
		e = q.splitBatch()
	} else {
		q.line.Pop()
	}
	q.remove(e)
	return e
}

func (q *queue) remove(e *envelope) {
	e.queue = nil
	q.count--
	q.resize(-e.size())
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
	q.unbatch()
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
