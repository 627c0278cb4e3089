package delivery

const (
	firstProbe = 4 // ticks without progress; the wait doubles up to lastProbe
	lastProbe  = 32
)

// Session is one node's side of its exchange with one peer. The zero value is ready.
type Session[T any] struct {
	peer        Incarnation
	formerBirth uint64
	peerKnown   bool // the peer's present incarnation is known, so items may leave

	out [lanes]outbox[T]
	in  [lanes]ack

	paused, peerPaused  bool
	unacknowledged      int // bytes taken since the last frame left
	ackDue              bool
	probes              [lanes]bool
	stalled, probeAfter int // in ticks
}

// Push numbers an item and queues it. A durable one leaves only after Saved has covered it.
func (s *Session[T]) Push(self Incarnation, lane Lane, item *Item[T]) {
	out := &s.out[lane]
	if !s.peerKnown && s.Idle() {
		s.probes[lane] = true
	}
	item.Seq = max(out.last, self.Run<<runShift) + 1
	out.add(item)
}

// Report has the session add its load to total, and tell onDrop of each item that is confirmed or given up.
func (s *Session[T]) Report(total *Load, onDrop func(value T, confirmed bool)) {
	for lane := range lanes {
		s.out[lane].total, s.out[lane].onDrop = total, onDrop
	}
}

// Rewrite has change page runs of messages in or out. It is given all but those in flight, and must keep their order.
func (s *Session[T]) Rewrite(change func([]*Item[T]) []*Item[T]) {
	out := &s.out[Messages]
	out.rewrite(&out.kept, 0, change)
	out.rewrite(&out.unacked, out.cursor, change)
}

// Blocker returns the paged item that would leave next if it were in memory, or nil.
func (s *Session[T]) Blocker() *Item[T] {
	out := &s.out[Messages]
	if s.peerKnown && !s.peerPaused && out.cursor < out.unacked.Len() && out.inFlight < window {
		if item := out.unacked.At(out.cursor); item.Paged > 0 && !item.gone {
			return item
		}
	}
	return nil
}

// Drop gives up on a message.
func (s *Session[T]) Drop(lane Lane, item *Item[T]) {
	s.out[lane].drop(item, false)
	s.out[lane].trim()
	s.out[lane].compact()
}

// Items lists what a lane has yet to deliver, oldest first.
func (s *Session[T]) Items(lane Lane) []*Item[T] { return s.out[lane].items() }

// Load returns the size of Items.
func (s *Session[T]) Load(lane Lane) Load { return s.out[lane].load }

// Resident returns how many bytes of messages are in memory.
func (s *Session[T]) Resident() int { return s.out[Messages].load.Resident }

// Idle reports whether there is nothing to deliver or acknowledge.
func (s *Session[T]) Idle() bool {
	return s.out[Messages].load.Count+s.out[Replies].load.Count+s.unacknowledged == 0
}

// Reconnect says that frames may have been lost, and that the peer may have restarted.
func (s *Session[T]) Reconnect(expecting bool) {
	s.peerKnown, s.stalled, s.probeAfter = false, 0, 0
	s.probes[Replies] = expecting || !s.Idle()
	for lane := range lanes {
		s.out[lane].rewind()
	}
}

// Pause asks the peer to stop sending messages, or to go on.
func (s *Session[T]) Pause(paused bool) {
	s.ackDue = s.ackDue || s.paused != paused
	s.paused = paused
}

// Tick marks the passing of a short, steady interval. expecting says that the
// caller waits for a reply, and so must learn of the peer's crash.
func (s *Session[T]) Tick(expecting bool) {
	s.ackDue = s.ackDue || s.unacknowledged > 0
	if !expecting && s.out[Messages].load.Count+s.out[Replies].load.Count == 0 {
		s.stalled, s.probeAfter = 0, 0
		return
	}
	s.stalled++
	if s.stalled < max(firstProbe, s.probeAfter) {
		return
	}
	// A probe travels behind the data, so a slow link alone never causes a resend.
	s.stalled, s.probeAfter = 0, min(2*s.stalled, lastProbe)
	s.probes[Messages] = s.out[Messages].load.Count > 0
	s.probes[Replies] = s.out[Replies].load.Count > 0 || !s.probes[Messages]
}

// Next returns the next frame to send, if any. It appends the frame's items to batch.
func (s *Session[T]) Next(self Incarnation, batch []*Item[T]) (Header, []*Item[T], bool) {
	for _, lane := range [...]Lane{Replies, Messages} {
		out := &s.out[lane]
		after := out.after
		if s.peerKnown && (lane == Replies || !s.peerPaused) {
			batch = out.take(batch)
		}
		if len(batch) > 0 || s.probes[lane] {
			return s.header(self, lane, after), batch, true
		}
	}
	if s.ackDue {
		return s.header(self, Replies, 0), batch, true
	}
	return Header{}, batch, false
}

func (s *Session[T]) header(self Incarnation, lane Lane, after uint64) Header {
	h := Header{
		Lane: lane, from: self, to: s.peer, acks: s.in, paused: s.paused,
		probe: s.probes[lane], round: s.out[lane].round, after: after,
	}
	s.probes[lane], s.ackDue, s.unacknowledged = false, false, 0
	s.in[Messages].gap, s.in[Replies].gap = 0, 0
	return h
}

// Outcome is what a header meant.
type Outcome[T any] struct {
	// Take says that the frame's items are next in line. Offer each to Fresh.
	Take bool
	// Restarted says that the peer is in a new run, and Crashed that it went back to a checkpoint.
	Restarted, Crashed bool
	// Lost holds the ordinary messages that may have run before that crash, and so are not sent again.
	Lost []T
	// LaterRun is a run of this node, no earlier than the present one, that the peer
	// has met: the store is an old copy. Move to a later run, and Renumber.
	LaterRun uint64
}

// Accept takes in the header of a frame from the peer.
func (s *Session[T]) Accept(self Incarnation, h *Header) (outcome Outcome[T]) {
	toThisRun := h.to.Birth == self.Birth && h.to.Run == self.Run && h.to.Nonce == self.Nonce
	if !toThisRun && h.to.Birth == self.Birth && h.to.Run >= self.Run {
		outcome.LaterRun = h.to.Run
	}
	s.ackDue = s.ackDue || h.probe
	if h.from != s.peer {
		if h.from.Birth == s.formerBirth || h.from.Birth == s.peer.Birth && h.from.Run <= s.peer.Run {
			return outcome
		}
		s.meet(h.from, &outcome)
	}
	s.peerKnown = true
	if !toThisRun {
		s.ackDue = true
		return outcome
	}
	s.peerPaused = h.paused
	for lane := range lanes {
		progress := s.out[lane].acknowledge(h.acks[lane])
		if progress {
			s.stalled, s.probeAfter = 0, 0
		}
	}
	outcome.Take = h.after <= s.in[h.Lane].received
	if !outcome.Take {
		s.in[h.Lane].gap, s.ackDue = h.round, true
	}
	return outcome
}

func (s *Session[T]) meet(next Incarnation, outcome *Outcome[T]) {
	if s.peer.Birth != 0 && s.peer.Birth != next.Birth {
		s.formerBirth, s.in = s.peer.Birth, [lanes]ack{}
	}
	// If a crash here has wiped out all memory of the peer, nothing shows whether it has crashed too.
	outcome.Restarted, outcome.Crashed = true, s.peer.Birth != next.Birth || next.Crash != s.peer.Crash
	s.peer, s.peerPaused = next, false
	s.out[Replies].rewind()
	messages := &s.out[Messages]
	messages.requeueKept()
	for item := range messages.unacked.All() {
		if outcome.Crashed && !item.gone && !mayResendAfterCrash(item) {
			outcome.Lost = append(outcome.Lost, item.Value)
			messages.drop(item, false)
		}
	}
}

// Fresh reports whether an item of a frame that may be taken is new, and records it.
func (s *Session[T]) Fresh(lane Lane, seq uint64, size int) bool {
	s.unacknowledged += size
	s.ackDue = s.ackDue || s.unacknowledged > window/4
	if seq <= s.in[lane].received {
		return false
	}
	s.in[lane].received = seq
	return true
}

// Renumber moves what has not left above every number that earlier runs can have used.
func (s *Session[T]) Renumber(self Incarnation) {
	for lane := range lanes {
		out := &s.out[lane]
		out.last = max(out.last, self.Run<<runShift)
		for item := range out.unacked.All() {
			if !item.Sent {
				out.last++
				item.Seq = out.last
			}
		}
	}
	s.Reconnect(false)
}
