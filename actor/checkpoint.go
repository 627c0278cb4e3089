package actor

import (
	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/internal/wire"
)

const checkpointFormat = 1

// Checkpoint is every message that has not run or has not been confirmed.
type Checkpoint struct {
	// Data goes to disk in one transaction with the program's state, and comes back as Config.Saved.
	Data []byte

	marks map[*peer]delivery.Mark
}

type savedSystem struct {
	Format      int                  `msgpack:"Format"`
	Node        string               `msgpack:"Node"`
	Incarnation delivery.Incarnation `msgpack:"Life"`
	Sessions    []savedSession       `msgpack:"Sessions"`
	Incoming    []savedMessage       `msgpack:"Incoming"`
	Mirrored    []savedMessage       `msgpack:"Mirrored"` // outgoing, and still in a mirror
}

type savedSession struct {
	Node     Node          `msgpack:"Node"`
	Mark     delivery.Mark `msgpack:"Mark"`
	Messages []savedItem   `msgpack:"Messages"`
	Replies  []savedItem   `msgpack:"Replies"`
}

type savedItem struct {
	_msgpack struct{} `msgpack:",as_array"` //nolint:unused // read by the encoder
	Seq      uint64
	Sent     bool
	Body     body
}

type savedMessage struct {
	_msgpack struct{} `msgpack:",as_array"` //nolint:unused // read by the encoder
	Node     string   // the sender of an incoming message, or the receiver of an outgoing one
	Body     body
}

// changeLog is told of everything that makes the next checkpoint differ from the last.
type changeLog struct {
	count       uint64
	checkpoints uint64      // how many have been captured
	durableRun  []*envelope // the durable messages that have run since the last
	onUrgent    func()
}

func (c *changeLog) note() { c.count++ }

// urge notes a change for which something waits until it is saved.
func (c *changeLog) urge() {
	c.note()
	if c.onUrgent != nil {
		c.onUrgent()
	}
}

// noteRun notes that e has reached its handler.
func (c *changeLog) noteRun(e *envelope) {
	if e.outside {
		c.note()
	}
	if e.Rules.Durable {
		c.durableRun = append(c.durableRun, e)
	}
}

// Activity rises whenever a checkpoint might differ from the last, in the root actor's memory or in the queues.
func (s *System) Activity() uint64 {
	s.lock.Lock()
	defer s.lock.Unlock()
	return s.changes.count
}

// Checkpoint captures the queues. Call it in the same turn of the root actor that
// captures the program's state, or while no version runs.
func (s *System) Checkpoint() Checkpoint {
	s.lock.Lock()
	saved := savedSystem{Format: checkpointFormat, Node: s.peers.self.ID, Incarnation: s.sessions.incarnation}
	marks := map[*peer]delivery.Mark{}
	s.changes.checkpoints++
	s.changes.durableRun = nil
	for _, p := range s.peers.byID {
		if mark := p.session.Mark(); mark != (delivery.Mark{}) {
			marks[p] = mark
			saved.Sessions = append(saved.Sessions, savedSession{p.Node, mark, p.save(delivery.Messages), p.save(delivery.Replies)})
		}
	}
	var encoder codec
	incoming := s.inbox.queued()
	for a := range s.actors {
		for _, m := range a.mirrors.heldInOrder() {
			if m.via.incoming {
				incoming = append(incoming, m.via.env)
			} else if m.Rules.Durable {
				// A mirror may edit it yet, so this body is not kept.
				saved.Mirrored = append(saved.Mirrored, savedMessage{Node: m.via.env.node, Body: encoder.encode(&envelope{Message: *m})})
			}
		}
	}
	for _, e := range byArrival(incoming) {
		// A caller outside the actors is gone after a restart, and has been told so.
		if !e.answered && (e.future == nil || !e.outside) {
			saved.Incoming = append(saved.Incoming, savedMessage{Node: e.From.ID, Body: encoder.encode(e)})
		}
	}
	s.lock.Unlock()
	return Checkpoint{wire.Marshal(saved), marks}
}

func (p *peer) save(lane delivery.Lane) []savedItem {
	items := p.session.Items(lane)
	saved := make([]savedItem, len(items))
	for i, it := range items {
		saved[i] = savedItem{Seq: it.Seq, Sent: it.Sent, Body: it.Value.body}
	}
	return saved
}

// Saved says that a checkpoint is on disk, which lets durable messages go on their way.
func (s *System) Saved(c Checkpoint) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	for p, mark := range c.marks {
		p.session.Saved(mark)
		s.sessions.markDirty(p)
	}
}

// Rewind takes the durable messages back to the last Checkpoint, for a program whose state
// has gone back to it: those that have run since run again, and those sent since never leave.
// Call it while no version runs.
func (s *System) Rewind() {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	sentSince := func(e *envelope) bool { return e.Rules.Durable && e.firstCheckpoint > s.changes.checkpoints }
	s.sessions.removeIf(sentSince)
	s.inbox.removeIf(sentSince)
	var again []*envelope
	for _, e := range s.changes.durableRun {
		if !sentSince(e) {
			// The copy has no caller, which has had its answer.
			again = append(again, &envelope{Message: e.Message, pinned: e.pinned, outside: e.outside, arrival: e.arrival})
		}
	}
	s.changes.durableRun = nil
	s.changes.note()
	s.inbox.reroute(again)
}
