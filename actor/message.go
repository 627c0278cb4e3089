package actor

import (
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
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
	via     *interception // set on the copy that mirrors edit
	request *request
	payload Payload
}

// Awaited reports whether the sender wants the results: whether this is a call.
func (m *Message) Awaited() bool { return m.awaited }

// Handler answers the messages to an export or an object.
type Handler func(*Message) (Values, error)

// overhead is what a queued message costs in memory beside its contents.
const overhead = 400

// envelope is a message as it was sent, and where it is now. Past 512 bytes it costs Go's garbage collector much more.
type envelope struct {
	Message
	node            string       // the receiver's
	pinned          *exportEntry // keeps the receiving object alive
	future          *Future
	call            uint64     // the caller's number for a call that crosses nodes
	firstCheckpoint uint64     // the first to be taken after an actor here sent it
	sentIn          uint32     // inbox.begun when an actor here sent it
	lackedIn        uint32     // inbox.begun when its export or method was last found missing
	alsoFor         []string   // the other nodes of its receiver's name to which a group sent it
	deadline        *time.Time // set with a ttl
	stopExpiry      func() bool

	peer     *peer // whose session has item
	item     *item
	received []byte // the encoding that it came in

	slot    slot
	effects effects

	queue      *queue
	arrival    uint64
	translated *Message
	viaRoot    bool // it is with the root for translation, or behind one that is
	outside    bool // it was not sent by an actor of this node
	answered   bool
	shared     bool // a mirror, the gate or its sender may still refer to it

	stage     stage
	death     *death    // set for a dead letter
	successor *envelope // from carryOn
}

// spareEnvelopes saves a stream of one-way messages a third of its time, which went to the garbage collector.
var spareEnvelopes = sync.Pool{New: func() any { return new(envelope) }}

func emptyEnvelope() *envelope { return spareEnvelopes.Get().(*envelope) }

// newEnvelope makes a call, whose future is f, or a one-way message. It is stamped next.
func newEnvelope(to *Ref, method string, args Values, f *Future) *envelope {
	e := emptyEnvelope()
	// Writing all of it brings its memory to this core now, and not under the lock.
	*e = envelope{}
	e.To, e.Method, e.Args, e.Rules, e.pinned, e.future, e.awaited = to.name, method, args, to.rules, to.entry, f, f != nil
	return e
}

// recycle takes an envelope that has left its queue or session for good, or nil. It leaves one alone that something else may refer to.
func (e *envelope) recycle() {
	if e == nil {
		return
	}
	// A caller outside the actors watches its envelope, and a call to another node waits for its reply.
	inUse := e.future != nil && (e.outside || e.peer != nil && !e.answered)
	if !e.shared && !inUse && e.successor == nil && e.Rules.TTL == 0 && !e.Rules.Durable {
		*e = envelope{}
		spareEnvelopes.Put(e)
	}
}

// stage is what a restart must know of an incoming message.
type stage uint8

const (
	stageArrived stage = iota
	stageLacking       // it is from a newer version, and this one lacks its export or method
	stageRunning       // it is durable, and its handler has begun
)

// carryOn returns a one-way copy of e to take its place: to be held, to be a dead letter, or to be sent again.
// It belongs to no version, so a swap or a failed init leaves it alone.
func (e *envelope) carryOn() *envelope {
	e.successor = &envelope{
		Message: e.Message, node: e.node, pinned: e.pinned, firstCheckpoint: e.firstCheckpoint, sentIn: e.sentIn,
		deadline: e.deadline, arrival: e.arrival, outside: true,
	}
	e.successor.awaited = false
	return e.successor
}

func (e *envelope) size() int {
	size := overhead + len(e.To) + len(e.Method) + e.Args.size() + e.Meta.size()
	if e.payload != nil {
		size += e.payload.Size()
	}
	if e.death != nil {
		size += len(e.death.Message)
	}
	return size
}

func (e *envelope) startTTL(c clock.Clock) {
	if e.Rules.TTL > 0 {
		e.deadline = new(c.Now().Add(e.Rules.TTL))
	}
}

func (e *envelope) String() string {
	if strings.HasPrefix(e.To, objectPrefix) {
		return "the method " + e.Method + " of an object"
	}
	return e.To + "." + e.Method
}
