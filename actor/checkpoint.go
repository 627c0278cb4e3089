package actor

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"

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
	Format   int                  `msgpack:"Format"`
	Node     string               `msgpack:"Node"`
	Life     delivery.Incarnation `msgpack:"Life"`
	Sessions []savedSession       `msgpack:"Sessions"`
	Incoming []savedMessage       `msgpack:"Incoming"`
	Mirrored []savedMessage       `msgpack:"Mirrored"` // outgoing, and still in a mirror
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
	Body     []byte
}

type savedMessage struct {
	_msgpack struct{} `msgpack:",as_array"` //nolint:unused // read by the encoder
	Node     string   // the sender of an incoming message, or the receiver of an outgoing one
	Body     []byte
}

// Activity rises whenever a checkpoint might differ from the last, in the root actor's memory or in the queues.
func (s *System) Activity() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.activity
}

// Checkpoint captures the queues. Call it in the same turn of the root actor that
// captures the program's state, or while no version runs.
func (s *System) Checkpoint() Checkpoint {
	s.mu.Lock()
	saved := savedSystem{Format: checkpointFormat, Node: s.self.ID, Life: s.life}
	marks := map[*peer]delivery.Mark{}
	s.checkpoints++
	s.consumed = nil
	for _, p := range s.peers {
		if mark := p.session.Mark(); mark != (delivery.Mark{}) {
			marks[p] = mark
			saved.Sessions = append(saved.Sessions, savedSession{
				p.Node, mark, s.saveItems(p, delivery.Messages), s.saveItems(p, delivery.Replies),
			})
		}
	}
	incoming := s.incoming()
	for a := range s.actors {
		for _, m := range a.tripsInOrder() {
			if m.trip.incoming {
				incoming = append(incoming, m.env)
			} else if m.Rules.Durable {
				saved.Mirrored = append(saved.Mirrored, savedMessage{Node: m.env.to.node, Body: s.appendItem(nil, &envelope{Message: *m})})
			}
		}
	}
	for _, e := range byArrival(incoming) {
		// A caller outside the actors is gone after a restart, and has been told so.
		if !e.answered && (e.future == nil || !e.outside) {
			saved.Incoming = append(saved.Incoming, savedMessage{Node: e.From.ID, Body: s.appendItem(nil, e)})
		}
	}
	s.mu.Unlock()
	return Checkpoint{wire.Marshal(saved), marks}
}

// Rewind takes the durable messages back to the last Checkpoint, for a program whose state
// has gone back to it: those that have run since run again, and those sent since never leave.
// Call it while no version runs.
func (s *System) Rewind() {
	s.mu.Lock()
	defer s.unlock()
	unsent := func(e *envelope) bool { return e.Rules.Durable && e.madeIn > s.checkpoints }
	for _, p := range s.peers {
		for _, item := range p.session.Items(delivery.Messages) {
			if unsent(item.Value) {
				p.session.Drop(delivery.Messages, item)
			}
		}
		s.checkRoom(p)
	}
	for _, e := range s.incoming() {
		if unsent(e) {
			s.unqueue(e)
		}
	}
	var again []*envelope
	for _, e := range s.consumed {
		if !unsent(e) {
			// Its caller has had an answer.
			again = append(again, &envelope{Message: e.Message, to: e.to, outside: e.outside, arrival: e.arrival, deadline: e.deadline})
		}
	}
	s.consumed = nil
	s.activity++
	s.reroute(again)
}

func (s *System) saveItems(p *peer, lane delivery.Lane) (saved []savedItem) {
	for _, item := range p.session.Items(lane) {
		saved = append(saved, savedItem{Seq: item.Seq, Sent: item.Sent, Body: s.appendItem(nil, item.Value)})
	}
	return saved
}

// Saved says that a checkpoint is on disk, which lets durable messages go on their way.
func (s *System) Saved(c Checkpoint) {
	s.mu.Lock()
	defer s.unlock()
	for p, mark := range c.marks {
		p.session.Saved(mark)
		s.markDirty(p)
	}
}

func (s *System) restore() error {
	var saved savedSystem
	if len(s.config.Saved) > 0 {
		var err error
		if saved, err = wire.Unmarshal[savedSystem](bytes.Clone(s.config.Saved)); err != nil {
			return fmt.Errorf("the saved messages: %w", err)
		}
		if saved.Format != checkpointFormat {
			return fmt.Errorf("the saved messages have format %d, and this release reads %d", saved.Format, checkpointFormat)
		}
		s.life, s.config.Saved = saved.Life, nil
	}
	s.life.Run++
	if s.life.Nonce = rand.Uint64(); s.config.Crashed {
		s.life.Crash = s.life.Run
	}
	restoreSession := s.restoreSession
	if saved.Node != s.self.ID {
		restoreSession = s.inheritSession
	}
	for _, session := range saved.Sessions {
		if err := restoreSession(session); err != nil {
			return fmt.Errorf("the saved messages for %s: %w", session.Node.Name, err)
		}
	}
	for _, m := range saved.Mirrored {
		e, err := s.readOutgoing(m.Node, m.Body)
		if err != nil {
			return fmt.Errorf("a saved message: %w", err)
		}
		s.post(e)
	}
	for _, m := range saved.Incoming {
		if m.Node == saved.Node {
			m.Node = s.self.ID
		}
		if err := s.restoreIncoming(m); err != nil {
			return fmt.Errorf("a saved message: %w", err)
		}
	}
	return nil
}

func (s *System) readOutgoing(to string, body []byte) (*envelope, error) {
	e, err := s.readEnvelope(&peer{Peer: Peer{Node: s.self}}, body)
	if err == nil {
		// Nobody is left to hear an answer.
		e.to, e.call, e.awaited, e.outside = Ref{node: to, name: e.To}, 0, false, false
	}
	return e, err
}

func (s *System) restoreSession(saved savedSession) error {
	p := s.peer(saved.Node.ID)
	p.Name = saved.Node.Name
	p.session.Restore(saved.Mark)
	for _, item := range saved.Replies {
		r, err := readReply(item.Body)
		if err != nil {
			return err
		}
		p.session.Requeue(delivery.Replies, &delivery.Item[*envelope]{Value: &envelope{reply: &r}, Seq: item.Seq, Size: overhead + len(item.Body)})
	}
	for _, item := range saved.Messages {
		e, err := s.readOutgoing(p.ID, item.Body)
		if err != nil {
			return err
		}
		switch {
		case s.expiredByRestart(e):
		case s.config.Crashed && !e.Rules.Durable && strings.HasPrefix(p.ID, namePrefix):
			// It may have left under a number of that node's session, by which alone a repeat is known.
			s.answer(e, Values{}, s.fail(Restarted, "%s may have left before the crash, so it is not sent again", e))
		default:
			e.peer, e.item = p, &delivery.Item[*envelope]{
				Value: e, Seq: item.Seq, Size: e.size(), Durable: e.Rules.Durable, Sent: item.Sent || s.config.Crashed,
			}
			p.session.Requeue(delivery.Messages, e.item)
		}
	}
	return nil
}

// inheritSession is restoreSession for a node with a new id. To its peers it is a stranger, so the
// numbers mean nothing, and only a message that has never left can be sent without a risk of repeating it.
func (s *System) inheritSession(saved savedSession) error {
	for _, item := range saved.Messages {
		e, err := s.readOutgoing(saved.Node.ID, item.Body)
		switch {
		case err != nil:
			return err
		case item.Sent || s.config.Crashed:
			s.answer(e, Values{}, s.fail(Restarted, "%s may have left under this node's former id, so it is not sent again", e))
		case !s.expiredByRestart(e):
			s.post(e)
		}
	}
	return nil
}

func (s *System) restoreIncoming(m savedMessage) error {
	from := &peer{Peer: Peer{Node: s.self}}
	if m.Node != s.self.ID {
		from = s.peer(m.Node)
	}
	e, err := s.readEnvelope(from, m.Body)
	switch {
	case err != nil || s.expiredByRestart(e):
	case s.config.Crashed && !e.Rules.Durable && judge(&e.Message, s.config.Reached, &s.ranges) != hold:
		s.answer(e, Values{}, s.fail(Restarted, "%s may have run before the crash, so it does not run again", e))
	default:
		s.arrive(e)
	}
	return err
}

// expiredByRestart fails a message with a ttl: no clock can be trusted to say how long the node was off.
func (s *System) expiredByRestart(e *envelope) bool {
	if e.Rules.TTL <= 0 {
		return false
	}
	kind := Expired
	if s.config.Crashed {
		kind = Restarted
	}
	s.answer(e, Values{}, s.fail(kind, "%s has a ttl, and the node restarted first", e))
	return true
}
