package link

import "time"

const (
	maxQueued     = 64 << 20 // bytes in one lane
	frameOverhead = 64       // what a queued frame costs beyond its bytes
	batchSize     = 64 << 10
	keptSlots     = 64 // of a queue's memory, when idle

	// The sender writes a small frame itself, which saves waking a goroutine,
	// unless it follows the last so closely that batching would save more.
	maxDirect = 8 << 10
	burstGap  = 100 * time.Microsecond
)

// queued is one frame in parts, so that a sender need not join them.
type queued struct {
	head, body []byte
	kind       byte
}

func (q *queued) size() int { return 1 + len(q.head) + len(q.body) }

// appendRange appends the frame's bytes from one offset to another.
func (q *queued) appendRange(out []byte, from, to int) []byte {
	if from == 0 {
		out = append(out, q.kind)
	}
	from, to = max(from-1, 0), to-1
	split := len(q.head)
	out = append(out, q.head[min(from, split):min(to, split)]...)
	return append(out, q.body[max(from-split, 0):max(to-split, 0)]...)
}

type lane struct {
	frames []queued
	bytes  int // includes the frames that the writer has taken and not yet sent
}

// Send queues the frame made of kind, head and body, which must not change
// afterwards. It never blocks. It returns false if the link has ended, the
// lane is full or the frame is over MaxFrame.
func (l *Link) Send(priority Priority, kind byte, head, body []byte) bool {
	frame := queued{head, body, kind}
	size, lane := frame.size(), &l.lanes[priority]
	l.mu.Lock()
	if l.cause != nil || l.finishing || size > MaxFrame || lane.bytes+size > maxQueued {
		l.mu.Unlock()
		return false
	}
	l.sent = true
	if !l.writing && size <= maxDirect && l.socket.quick != nil && !l.inBurst() {
		l.writing = true
		l.mu.Unlock()
		buffer := buffers.Get().(*[]byte)
		*buffer = frame.appendRange(appendHeader(*buffer, size, priority), 0, size)
		l.writeNow(*buffer)
		release(buffer)
		return true
	}
	lane.frames = append(lane.frames, frame)
	lane.bytes += size + frameOverhead
	if !l.writing {
		l.startWriter()
	}
	l.mu.Unlock()
	return true
}

// inBurst reports whether a frame left a moment ago and nothing has come back since.
func (l *Link) inBurst() bool {
	now, reads := l.clock.Now(), l.socket.reads.Load()
	burst := reads == l.readsThen && now.Sub(l.lastWrite) < burstGap
	l.lastWrite, l.readsThen = now, reads
	return burst
}

// writeNow sends without waiting, and gives up the writing side that the caller owns.
func (l *Link) writeNow(encoded []byte) {
	if _, err := l.stream.Write(encoded); err != nil {
		_ = l.Break(err)
	}
	done := l.socket.quick != nil && l.socket.tryFlush()
	l.mu.Lock()
	defer l.mu.Unlock()
	if done && !l.finishing && len(l.lanes[Urgent].frames)+len(l.lanes[Bulk].frames) == 0 {
		l.writing = false
		return
	}
	l.startWriter()
}

func (l *Link) startWriter() {
	l.writing = true
	if l.cause == nil {
		l.writer.Go(l.drain)
	}
}

// cursor is the writer's place in the frames that it has taken from a lane.
type cursor struct {
	frames []queued
	index  int
	offset int
	freed  int
}

func (c *cursor) empty() bool { return c.index == len(c.frames) }

// advance appends up to limit bytes of the current frame.
func (c *cursor) advance(out []byte, priority Priority, limit int) []byte {
	frame := &c.frames[c.index]
	size := frame.size()
	if c.offset == 0 {
		out = appendHeader(out, size, priority)
	} else if priority == Bulk {
		out = append(out, nextPiece)
	}
	end := min(size, c.offset+limit)
	out = frame.appendRange(out, c.offset, end)
	c.offset = end
	if end == size {
		*frame = queued{}
		c.index, c.offset, c.freed = c.index+1, 0, c.freed+size+frameOverhead
	}
	return out
}

// drain runs only while there is something to write.
func (l *Link) drain() {
	buffer := buffers.Get().(*[]byte)
	defer release(buffer)
	var cursors [2]cursor
	urgent, bulk := &cursors[Urgent], &cursors[Bulk]
	err := l.socket.flush()
	for err == nil && l.refill(&cursors) {
		out := (*buffer)[:0]
		// Bulk gets a piece of every batch that it can, so it does not starve.
		bulkTurn := urgent.offset == 0 && !bulk.empty()
		for bulkTurn && !bulk.empty() && len(out) < pieceSize {
			out = bulk.advance(out, Bulk, pieceSize)
		}
		for !urgent.empty() && len(out) < batchSize {
			out = urgent.advance(out, Urgent, batchSize)
		}
		for urgent.empty() && !bulk.empty() && len(out) < batchSize-pieceSize {
			out = bulk.advance(out, Bulk, pieceSize)
		}
		*buffer = out
		if _, err = l.stream.Write(out); err == nil {
			err = l.socket.flush()
		}
	}
	if err != nil {
		_ = l.Break(err)
	}
}

// refill hands queued frames to the writer. With none left it gives up the writing side.
func (l *Link) refill(cursors *[2]cursor) bool {
	l.mu.Lock()
	if l.cause != nil {
		l.mu.Unlock()
		return false
	}
	for i := range cursors {
		c, lane := &cursors[i], &l.lanes[i]
		lane.bytes -= c.freed
		c.freed = 0
		if c.empty() && len(lane.frames) > 0 {
			c.frames, lane.frames, c.index = lane.frames, c.frames[:0], 0
		}
	}
	more := !cursors[Urgent].empty() || !cursors[Bulk].empty()
	if !more {
		for i := range cursors {
			l.lanes[i].frames = nil
			if cap(cursors[i].frames) <= keptSlots {
				l.lanes[i].frames = cursors[i].frames[:0]
			}
		}
		l.writing = l.finishing
	}
	finished := !more && l.finishing
	l.mu.Unlock()
	if finished {
		l.hangUp()
	}
	return more
}
