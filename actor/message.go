package actor

import (
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/fifo"
)

// Message is a call or a one-way message, as handlers and mirrors see it.
// Mirrors may edit it; a handler must not.
type Message struct {
	To, Method string // To is the export's name
	Args       Values
	// Meta belongs to mirrors. It is empty, or holds one value.
	Meta Values
	// Version is the sender's when it made the message. It means nothing if Rules.Unversioned is set.
	Version crdt.Version
	Rules   Rules
	From    Node
	// Reply, if the translator of old messages sets it, translates the results back.
	Reply func(Values) (Values, error)

	awaited bool
	env     *envelope
	trip    *trip
}

// Handler answers the messages to an export or an object.
type Handler func(*Message) (Values, error)

// overhead is what a queued message costs in memory beside its contents.
const overhead = 400

// envelope is a message as it was sent, with what the system knows of its way.
type envelope struct {
	Message
	to       Ref
	outside  bool // it was not sent by an actor of this node
	future   *Future
	call     uint64 // the caller's number for a call that crosses nodes
	deadline time.Time

	reply *reply // set, and nothing else, for an item of the lane of replies

	madeIn     uint64 // the number of the first checkpoint after an actor here sent it
	arrival    uint64
	detoured   bool
	translated *Message
	queue      *queue
	item       *delivery.Item[*envelope]
	peer       *peer
	stopExpiry func() bool
	answered   bool
}

func (e *envelope) size() int {
	return overhead + len(e.To) + len(e.Method) + e.Args.size() + e.Meta.size()
}

func (e *envelope) String() string {
	if strings.HasPrefix(e.To, objectPrefix) {
		return "the method " + e.Method + " of an object"
	}
	return e.To + "." + e.Method
}

// load counts the bytes in a bounded queue.
type load struct {
	count, bytes int
	pressed      bool // someone waits for room
}

// queue is a bounded line of envelopes. One that leaves out of turn is skipped later.
type queue struct {
	load
	line  fifo.Queue[*envelope]
	owner *Actor // of a mailbox
}

func (q *queue) push(e *envelope) {
	e.queue = q
	q.line.Push(e)
	q.count++
	q.bytes += e.size()
}

func (q *queue) full(limit int) bool {
	q.pressed = q.pressed || q.bytes > limit
	return q.pressed
}

func (s *System) pop(q *queue) *envelope {
	for q.line.Len() > 0 {
		if e := q.line.Pop(); e.queue == q {
			s.unqueue(e)
			return e
		}
	}
	return nil
}

func (s *System) unqueue(e *envelope) {
	q := e.queue
	e.queue = nil
	q.count--
	q.bytes -= e.size()
	if q.count == 0 {
		for q.line.Len() > 0 {
			q.line.Pop()
		}
	}
	if q.pressed && q.bytes <= s.limit*3/4 {
		q.pressed = false
		s.relieve()
	}
}

// takeAll empties q onto the end of list.
func (s *System) takeAll(list []*envelope, q *queue) []*envelope {
	for e := s.pop(q); e != nil; e = s.pop(q) {
		list = append(list, e)
	}
	return list
}

// Awaited reports whether the sender wants the results: whether this is a call.
func (m *Message) Awaited() bool { return m.awaited }
