package link

// queued is one frame in parts, so that a sender need not join them.
type queued struct {
	head, body   []byte
	kind         byte
	urgentBefore uint64 // how many Urgent frames the writer must have sent before it starts this, if it is not one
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

// cursor is the writer's place in the frames that it has taken from a lane.
type cursor struct {
	frames []queued
	index  int
	offset int
	freed  int
	done   uint64 // frames
	open   bool   // the window has room for this lane
}

func (c *cursor) empty() bool { return c.index == len(c.frames) }

// batcher cuts the frames of all lanes into pieces, for the writer's goroutine.
type batcher struct {
	framing framing
	cursors [lanes]cursor
}

func (b *batcher) empty() bool {
	return b.cursors[Urgent].empty() && b.cursors[Normal].empty() && b.cursors[Bulk].empty()
}

// ready reports whether a lane has a piece that may go now.
func (b *batcher) ready(priority Priority) bool {
	c, urgent := &b.cursors[priority], &b.cursors[Urgent]
	if c.empty() || !c.open {
		return false
	}
	return priority == Urgent || c.frames[c.index].urgentBefore <= urgent.done && (b.framing == records || urgent.offset == 0)
}

// fill appends pieces of about size bytes in all, and returns how many it took from each lane.
func (b *batcher) fill(out []byte, size int) (_ []byte, taken byLane) {
	take := func(priority Priority, until int) {
		for taken.total() < until && b.ready(priority) {
			var length int
			out, length = b.advance(out, priority, until-taken.total())
			taken[priority] += length
		}
	}
	if b.ready(Urgent) || b.ready(Normal) { // the lower lanes must not starve
		take(Bulk, size/8)
		take(Normal, size/4)
	}
	for _, priority := range byRank {
		take(priority, size)
	}
	return out, taken
}

// advance appends a piece of up to limit bytes, and returns its length.
func (b *batcher) advance(out []byte, priority Priority, limit int) ([]byte, int) {
	if b.framing == fixedPieces && priority == Bulk {
		limit = pieceSize
	}
	c := &b.cursors[priority]
	frame := &c.frames[c.index]
	size := frame.size()
	length := min(size-c.offset, limit)
	out = b.framing.appendHeader(out, piece{priority, c.offset == 0, size, length})
	out = frame.appendRange(out, c.offset, c.offset+length)
	c.offset += length
	if c.offset == size {
		*frame = queued{}
		c.index, c.offset, c.freed, c.done = c.index+1, 0, c.freed+size+frameOverhead, c.done+1
	}
	return out, length
}
