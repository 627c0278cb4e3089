package actor

import (
	"errors"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/internal/wire"
)

// The saved messages are a head record, whose key is empty, and a record for each session, message and reply.
// In format 1 the head held them all.
const checkpointFormat = 2

// Checkpoint is what has changed, since the last one, in the messages that have not run or have not been confirmed.
type Checkpoint struct {
	// Records go to disk in one transaction with the program's state. A nil value deletes its key.
	// If that fails they must go with the next. Together they come back as Config.Saved.
	Records map[string][]byte
	// Durable says that a message waits until this checkpoint is synced.
	Durable bool
}

// Records is the sum of all checkpoints that have been saved. A System reads it for as long as it runs.
type Records interface {
	Keys() ([]string, error)
	// Get returns nil if the key is absent.
	Get(key string) ([]byte, error)
}

type savedHead struct {
	Format      int                  `msgpack:"Format"`
	Node        string               `msgpack:"Node"`
	Incarnation delivery.Incarnation `msgpack:"Life"`
}

type entryKind uint8

// A restart takes the kinds in this order.
const (
	kindSession entryKind = iota
	kindReply
	kindOutgoing
	kindMirrored // outgoing, and still in a mirror
	kindIncoming
	kindDead
)

type savedEntry struct {
	Kind entryKind `msgpack:"k"`
	// Node is the other end: the sender of an incoming message, and otherwise the receiver.
	Node string `msgpack:"n"`
	// Seq orders the entries of one kind. For a session it is that of the last message which has left.
	Seq  uint64 `msgpack:"s"`
	Body *body  `msgpack:"b,omitempty"`

	Name      string         `msgpack:"a,omitempty"`
	Mark      *delivery.Mark `msgpack:"m,omitempty"`
	Forgotten bool           `msgpack:"f,omitempty"`

	AlsoFor []string `msgpack:"o,omitempty"`
	Stage   stage    `msgpack:"g,omitempty"`

	// A dead letter's sender is Node and Name. To is its receiver, if it was sent here.
	To    string `msgpack:"t,omitempty"`
	Death *death `msgpack:"d,omitempty"`
}

// position is what the record of a session says.
type position struct {
	mark      delivery.Mark
	sent      uint64
	name      string
	forgotten bool
}

func (p *peer) saved() savedEntry {
	return savedEntry{Kind: kindSession, Node: p.ID, Seq: p.captured.sent, Name: p.captured.name, Mark: &p.captured.mark, Forgotten: p.captured.forgotten}
}

func (r *queuedReply) saved() savedEntry {
	return savedEntry{Kind: kindReply, Node: r.to, Seq: r.item.Seq, Body: &r.item.Value.body}
}

func (e *envelope) saved() savedEntry {
	if e.peer != nil {
		return savedEntry{Kind: kindOutgoing, Node: e.peer.ID, Seq: e.item.Seq, Body: &e.item.Value.body, AlsoFor: e.alsoFor}
	}
	encoded := new(new(codec).encode(e))
	if e.death != nil {
		return savedEntry{Kind: kindDead, Node: e.From.ID, Name: e.From.Name, Seq: e.death.serial, Body: encoded, To: e.node, Death: e.death}
	}
	return savedEntry{Kind: kindIncoming, Node: e.From.ID, Seq: e.arrival, Body: encoded, Stage: e.stage}
}

// saved encodes a copy, since a mirror may edit the message yet.
func (m *Message) saved() savedEntry {
	return savedEntry{Kind: kindMirrored, Node: m.via.env.node, Seq: m.via.order, Body: new(new(codec).encode(&envelope{Message: *m}))}
}

// Checkpoint captures the queues. Call it in the same turn of the root actor that captures
// the program's state, or while no version runs. Saved and NotSaved tell of it and of all before it.
func (s *System) Checkpoint() Checkpoint {
	s.lock.Lock()
	defer s.lock.Unlock()
	for p := range s.peers.inUse {
		if s.peers.dropIfUnused(p) {
			continue
		}
		_, forgotten := s.peers.forgotten[p]
		if now := (position{p.session.Mark(), p.session.LastSent(), p.Name, forgotten}); now != p.captured && now.mark != (delivery.Mark{}) {
			p.captured, p.unsynced = now, true
			s.ledger.touch(&p.slot, p)
		}
	}
	for m := range s.inbox.mailboxes {
		m.unbatch()
	}
	records := s.ledger.capture()
	if head := (savedHead{checkpointFormat, s.peers.self.ID, s.sessions.incarnation}); head != s.head {
		s.head, records[""] = head, wire.Marshal(head)
	}
	durable := s.sessions.awaitsSync
	s.sessions.awaitsSync = false
	return Checkpoint{records, durable}
}

// Confirmations counts the answers that have waited for a checkpoint, and the durable messages that have run.
// While it stays the same, nobody relies on what the program has changed.
func (s *System) Confirmations() uint64 {
	s.lock.Lock()
	defer s.lock.Unlock()
	return s.ledger.confirmations
}

// Saved says that the last checkpoint is written, which releases the answers that waited for it.
// If it is also synced, durable messages go on their way.
func (s *System) Saved(synced bool) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	s.gate.open()
	for p := range s.peers.inUse {
		if synced && p.unsynced {
			p.unsynced = false
			p.session.Saved(p.captured.mark)
			s.sessions.markDirty(p)
		}
	}
	s.sessions.pager.failing = false
	s.sessions.pager.pageOut()
}

// NotSaved says that a checkpoint has failed. The answers that wait become errors of the kind Unsaved.
func (s *System) NotSaved(cause error) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	s.gate.fail(cause)
	s.sessions.pager.failing = true
	s.room.wakeAll()
}

// Rewind takes the durable messages back to the last Checkpoint, for a program whose state
// has gone back to it: those that have run since run again, and those sent since never leave.
// Call it while no version runs.
func (s *System) Rewind() {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	s.gate.fail(errors.New("the app has gone back to an earlier state"))
	sentSince := func(e *envelope) bool { return e.Rules.Durable && e.firstCheckpoint > s.ledger.checkpoints }
	s.sessions.removeIf(sentSince)
	s.inbox.removeIf(sentSince)
	s.dead.removeIf(sentSince)
	for _, e := range s.ledger.straddling {
		if e.successor == nil {
			s.dead.add(e, s.outcomes.errorf(Restarted, "the app went back to a state that %s had changed only in part", e))
		}
	}
	var again []*envelope
	for _, e := range s.ledger.durableRun {
		if next := e.successor; next != nil && next.isDeadLetter() {
			s.dead.remove(next)
		} else if next != nil || sentSince(e) {
			continue // it is held, was retried or dropped, or was never sent
		}
		e = e.carryOn()
		s.ledger.touch(&e.slot, e)
		again = append(again, e)
	}
	s.ledger.durableRun, s.ledger.straddling = nil, nil
	s.inbox.reroute(again)
}
