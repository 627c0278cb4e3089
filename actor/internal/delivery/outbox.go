package delivery

import "github.com/luat-go/luat-go/internal/fifo"

const (
	window    = 2 << 20 // bytes in flight on one lane
	frameSize = 128 << 10
	runShift  = 40 // a run numbers its items from run<<runShift, above all that a crash forgot
)

// Item is one thing to deliver.
type Item[T any] struct {
	Value   T
	Seq     uint64
	Size    int
	Durable bool
	// Sent says that the item may have reached the peer.
	Sent bool
	// Paged, if not 0, says that the item stands for so many, up to Seq, which are not in memory. It cannot leave.
	Paged int

	gone bool
}

// What a paged item, and each that it stands for, still takes of memory.
const pageOverhead, pagedOverhead = 256, 16

// Load is how much is queued.
type Load struct {
	Count, Bytes int
	// Resident is the part of it that is in memory.
	Resident int
}

func (l *Load) add(sign, paged, size int) {
	l.Count += sign * max(1, paged)
	l.Bytes += sign * size
	if paged > 0 {
		size = pageOverhead + paged*pagedOverhead
	}
	l.Resident += sign * size
}

// Queued reports whether the item is neither confirmed nor dropped.
func (i *Item[T]) Queued() bool { return !i.gone }

type outbox[T any] struct {
	unacked fifo.Queue[*Item[T]]
	kept    fifo.Queue[*Item[T]] // durable, received, and not yet in the peer's checkpoint

	cursor, inFlight int // the items and bytes of unacked that this round has covered
	round, after     uint64
	last, saved      uint64 // the highest number given, and the highest in our checkpoint
	sent             uint64 // the highest that has left; all below it have too
	load             Load
	total            *Load // of all sessions, if set
	onDrop           func(value T, confirmed bool)
}

func (o *outbox[T]) account(sign int, item *Item[T]) {
	o.load.add(sign, item.Paged, item.Size)
	if o.total != nil {
		o.total.add(sign, item.Paged, item.Size)
	}
}

func (o *outbox[T]) add(item *Item[T]) {
	o.unacked.Push(item)
	o.last = max(o.last, item.Seq)
	if item.Sent {
		o.sent = item.Seq
	}
	o.account(1, item)
}

func (o *outbox[T]) drop(item *Item[T], confirmed bool) {
	if !item.gone {
		if o.onDrop != nil {
			o.onDrop(item.Value, confirmed)
		}
		var zero T
		item.gone, item.Value = true, zero
		o.account(-1, item)
	}
}

func (o *outbox[T]) popFront() *Item[T] {
	item := o.unacked.Pop()
	if o.cursor > 0 {
		o.cursor--
		o.inFlight -= item.Size
	}
	return item
}

func (o *outbox[T]) trim() {
	for o.unacked.Len() > 0 && o.unacked.At(0).gone {
		o.popFront()
	}
}

// compact frees dropped items behind a live one, once they are the majority. It starts a new round.
func (o *outbox[T]) compact() {
	if o.unacked.Len() <= 2*o.load.Count+64 {
		return
	}
	for item := range o.unacked.Drain() {
		if !item.gone {
			o.unacked.Push(item)
		}
	}
	o.rewind()
}

func (o *outbox[T]) rewind() {
	o.cursor, o.inFlight, o.after = 0, 0, 0
	o.round++
}

// take appends to batch the items of the next frame.
func (o *outbox[T]) take(batch []*Item[T]) []*Item[T] {
	o.trim()
	for size := 0; o.cursor < o.unacked.Len() && o.inFlight < window && size < frameSize; o.cursor++ {
		item := o.unacked.At(o.cursor)
		if !item.gone {
			if item.Paged > 0 || !mayLeave(item, o.saved) {
				break
			}
			item.Sent, o.after, o.sent = true, item.Seq, max(o.sent, item.Seq)
			batch = append(batch, item)
			size += item.Size
		}
		o.inFlight += item.Size
	}
	return batch
}

// acknowledge reports whether the ack told anything new.
func (o *outbox[T]) acknowledge(a ack) bool {
	before := o.unacked.Len() + o.load.Count
	for o.unacked.Len() > 0 && (o.unacked.At(0).gone || o.unacked.At(0).Seq <= a.received) {
		item := o.popFront()
		if item.Durable && !item.gone {
			o.kept.Push(item)
		} else {
			o.drop(item, true)
		}
	}
	for o.kept.Len() > 0 && mayForget(o.kept.At(0), a.saved) {
		o.drop(o.kept.Pop(), true)
	}
	if a.gap != 0 && a.gap == o.round {
		o.rewind()
	}
	return o.unacked.Len()+o.load.Count < before
}

// requeueKept lines up again what the peer had received but not saved.
func (o *outbox[T]) requeueKept() {
	for item := range o.unacked.Drain() {
		o.kept.Push(item)
	}
	o.unacked, o.kept = o.kept, o.unacked
	o.rewind()
}

// rewrite has change replace the live items of a queue that follow the first skip.
func (o *outbox[T]) rewrite(queue *fifo.Queue[*Item[T]], skip int, change func([]*Item[T]) []*Item[T]) {
	var items []*Item[T]
	for item := range queue.Drain() {
		if queue.Len() < skip {
			queue.Push(item)
		} else if !item.gone {
			items = append(items, item)
			o.account(-1, item)
		}
	}
	for _, item := range change(items) {
		queue.Push(item)
		o.account(1, item)
	}
}

func (o *outbox[T]) items() (all []*Item[T]) {
	for _, queue := range []*fifo.Queue[*Item[T]]{&o.kept, &o.unacked} {
		for item := range queue.All() {
			if !item.gone {
				all = append(all, item)
			}
		}
	}
	return all
}
