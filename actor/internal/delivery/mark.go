package delivery

// Mark is how far a session had come when a checkpoint was taken. It is stored with the items.
type Mark struct {
	Peer     Incarnation `msgpack:"Peer"`
	Last     uint64      `msgpack:"Last"`
	Messages uint64      `msgpack:"Messages"`
	Replies  uint64      `msgpack:"Replies"`
}

// Mark returns the session's present position.
func (s *Session[T]) Mark() Mark {
	return Mark{s.peer, s.out[Messages].last, s.in[Messages].received, s.in[Replies].received}
}

// LastSent returns the number up to which the queued messages count as Sent.
func (s *Session[T]) LastSent() uint64 { return s.out[Messages].sent }

// Saved says that the checkpoint taken at mark is on disk: our durable messages
// up to it may leave, and the peer may let go of its own.
func (s *Session[T]) Saved(mark Mark) {
	s.out[Messages].saved = max(s.out[Messages].saved, mark.Last)
	if in := &s.in[Messages]; mark.Peer.Birth == s.peer.Birth && mark.Messages > in.saved {
		in.saved, s.ackDue = mark.Messages, true
	}
}

// Restore returns a new session to a saved position. Requeue adds its items.
func (s *Session[T]) Restore(mark Mark) {
	s.peer = mark.Peer
	s.in[Messages] = ack{received: mark.Messages, saved: mark.Messages}
	s.in[Replies].received = mark.Replies
	s.out[Messages].last, s.out[Messages].saved = mark.Last, mark.Last
}

// Requeue adds a saved item. After a crash every item must count as Sent.
func (s *Session[T]) Requeue(lane Lane, item *Item[T]) { s.out[lane].add(item) }
