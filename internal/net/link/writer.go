package link

import (
	"slices"
	"time"
)

const (
	maxQueued     = 64 << 20 // bytes in one lane
	frameOverhead = 64       // what a queued frame costs beyond its bytes
	maxBatch      = 64 << 10
	keptSlots     = 64 // of a queue's memory, when idle

	// The sender writes a small frame itself, which saves waking a goroutine,
	// unless it follows the last so closely that batching would save more.
	maxDirect = 8 << 10
	burstGap  = 100 * time.Microsecond
)

type lane struct {
	frames []queued
	bytes  int // includes the frames that the writer has taken and not yet sent
}

// Send queues the frame made of kind, head and body, which must not change
// afterwards. It never blocks. It returns false if the link has ended, the
// lane is full or the frame is over MaxFrame.
func (l *Link) Send(priority Priority, kind byte, head, body []byte) bool {
	if priority == Normal && l.framing == fixedPieces {
		priority = Urgent
	}
	frame := queued{head: head, body: body, kind: kind}
	size, lane := frame.size(), &l.lanes[priority]
	l.mu.Lock()
	if l.cause != nil || l.finishing || size > MaxFrame || lane.bytes+size > maxQueued {
		l.mu.Unlock()
		return false
	}
	if !l.writing {
		now := l.clock.Now()
		l.flow.resume(now)
		if size <= maxDirect && l.socket.quick != nil && l.flow.open(priority) && !l.inBurst(now) {
			l.writing, l.sent = true, true
			l.flow.sent(priority, size)
			ping := l.flow.worthPing() && l.flow.startPing(now)
			l.mu.Unlock()
			l.writeFrame(&frame, priority, ping)
			return true
		}
	}
	if priority == Urgent {
		l.urgentQueued++
	}
	frame.urgentBefore = l.urgentQueued
	lane.frames = append(lane.frames, frame)
	lane.bytes += size + frameOverhead
	l.wakeWriter()
	l.mu.Unlock()
	return true
}

// inBurst reports whether a frame left a moment ago and nothing has come back since.
func (l *Link) inBurst(now time.Time) bool {
	reads := l.socket.reads.Load()
	burst := reads == l.readsThen && now.Sub(l.lastWrite) < burstGap
	l.lastWrite, l.readsThen = now, reads
	return burst
}

func (l *Link) writeFrame(frame *queued, priority Priority, ping bool) {
	buffer, size := buffers.Get().(*[]byte), frame.size()
	*buffer = frame.appendRange(l.framing.appendHeader(*buffer, piece{priority, true, size, size}), 0, size)
	if ping {
		*buffer = appendRecord(*buffer, tagPing, 0)
	}
	l.writeNow(*buffer)
	release(buffer)
}

// answer sends so many pongs, or with none a heartbeat. Neither waits for the window.
func (l *Link) answer(pongs int) {
	l.mu.Lock()
	if l.writing || l.cause != nil {
		l.flow.pongsDue, l.answerDue = l.flow.pongsDue+pongs, true
		l.work.Signal()
		l.mu.Unlock()
		return
	}
	l.writing = true
	l.mu.Unlock()
	l.writeNow(appendRecord(nil, tagPongs, pongs))
}

func (l *Link) confirm(pongs uint64) error {
	now := l.clock.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.work.Signal()
	return l.flow.confirm(pongs, now)
}

// writeNow sends without waiting, and gives up the writing side that the caller owns.
func (l *Link) writeNow(encoded []byte) {
	if _, err := l.stream.Write(encoded); err != nil {
		_ = l.Break(err)
	}
	done := l.socket.quick != nil && l.socket.tryFlush()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.writing = false
	if !done || l.finishing || l.answerDue || len(l.lanes[Urgent].frames)+len(l.lanes[Normal].frames)+len(l.lanes[Bulk].frames) > 0 {
		l.wakeWriter()
	}
}

// wakeWriter needs l.mu.
func (l *Link) wakeWriter() {
	if l.writing {
		l.work.Signal()
		return
	}
	l.writing = true
	if l.cause == nil {
		l.writer.Go(l.drain)
	}
}

// drain runs only while there is something to write.
func (l *Link) drain() {
	buffer := buffers.Get().(*[]byte)
	defer release(buffer)
	b := batcher{framing: l.framing}
	err := l.socket.flush()
	for err == nil {
		out, more := l.nextBatch(&b, (*buffer)[:0])
		if !more {
			return
		}
		*buffer = out
		if _, err = l.stream.Write(out); err == nil {
			err = l.socket.flush()
		}
	}
	_ = l.Break(err)
}

// nextBatch waits until something may be written, and appends it. With nothing left it gives up the writing side.
func (l *Link) nextBatch(b *batcher, out []byte) (_ []byte, more bool) {
	l.mu.Lock()
	if !l.awaitWork(b) {
		finished := l.retireWriter(b)
		l.mu.Unlock()
		if finished {
			l.hangUp()
		}
		return nil, false
	}
	if l.answerDue {
		out = appendRecord(out, tagPongs, l.flow.pongsDue)
		l.answerDue, l.flow.pongsDue = false, 0
	}
	size := l.flow.batchSize()
	l.mu.Unlock()

	out, taken := b.fill(out, size)

	now := l.clock.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sent = l.sent || taken.total() > 0
	for _, priority := range byRank {
		l.flow.sent(priority, taken[priority])
	}
	if l.flow.startPing(now) {
		out = appendRecord(out, tagPing, 0)
	}
	return out, true
}

// awaitWork waits while frames wait for the window, and reports whether there is something to write. It needs l.mu.
func (l *Link) awaitWork(b *batcher) bool {
	for l.cause == nil {
		l.refill(b)
		if l.answerDue || l.flow.pingDue() || slices.ContainsFunc(byRank[:], b.ready) {
			return true
		}
		if b.empty() {
			break
		}
		l.work.Wait()
	}
	return false
}

// refill hands queued frames to the writer, and tells it which lanes may send. It needs l.mu.
func (l *Link) refill(b *batcher) {
	for i := range b.cursors {
		c, lane := &b.cursors[i], &l.lanes[i]
		lane.bytes -= c.freed
		c.freed = 0
		if c.empty() && len(lane.frames) > 0 {
			c.frames, lane.frames, c.index = lane.frames, c.frames[:0], 0
		}
		// A link that is finishing cannot wait for pongs: the kernel sends the rest.
		c.open = l.finishing || l.flow.open(Priority(i))
	}
}

// retireWriter reports whether the link must now hang up. It needs l.mu.
func (l *Link) retireWriter(b *batcher) (finished bool) {
	if l.cause != nil {
		return false
	}
	for i, c := range b.cursors {
		l.lanes[i].frames = nil
		if cap(c.frames) <= keptSlots {
			l.lanes[i].frames = c.frames[:0]
		}
	}
	l.writing, l.urgentQueued = l.finishing, 0
	return l.finishing
}
