package mqtt

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/fifo"
)

const (
	// maxQueued bounds what waits in each direction.
	maxQueued = 8 << 20
	// The window bounds what the broker has yet to acknowledge. Some clouds allow only 100 messages.
	windowMessages, windowBytes = 64, 64 << 10
	// maxBreaks is how many connections may end with one message. MQTT 3.1.1 gives a broker no other way to refuse it.
	maxBreaks = 5
)

// outgoing is a message that the app has published.
type outgoing struct {
	Message
	settle func(*actor.Error) // nil for a will
	token  paho.Token         // nil until it is sent on the present connection
	// suspect says that a connection has ended with it. It then goes alone, so that breaks counts only its own.
	suspect bool
	breaks  int
}

func (m *outgoing) finish(failure *actor.Error) {
	if m.settle != nil {
		m.settle(failure)
	}
}

// outbox holds messages, in order, until the broker has them. Paho's own store has no bound, and loses their tokens when it reconnects.
type outbox struct {
	log   *slog.Logger
	added signal
	// window has those that are on their way. Only the client's goroutine uses it.
	window []*outgoing

	mu      sync.Mutex
	waiting fifo.Queue[*outgoing]
	size    int  // of the window too
	refused bool // since it was last empty
}

func newOutbox(log *slog.Logger, added signal) *outbox { return &outbox{log: log, added: added} }

func (o *outbox) add(message Message, settle func(*actor.Error)) {
	m := &outgoing{Message: message, settle: settle}
	o.mu.Lock()
	full, first := o.size >= maxQueued, !o.refused
	if full {
		o.refused = true
	} else {
		o.waiting.Push(m)
		o.size += m.cost()
	}
	o.mu.Unlock()
	if !full {
		o.added.raise()
		return
	}
	failure := &actor.Error{Kind: actor.Full, Message: fmt.Sprintf("%d MiB of messages already wait for the MQTT broker", maxQueued>>20)}
	if first {
		o.log.Warn("refusing to publish: " + failure.Message)
	}
	m.finish(failure)
}

func (o *outbox) empty() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.size == 0
}

// next returns the message to send now, if any. The caller sets its token.
func (o *outbox) next() *outgoing {
	bytes := 0
	for _, m := range o.window {
		if m.token == nil {
			return m
		}
		if m.suspect {
			return nil
		}
		bytes += m.cost()
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.waiting.Len() == 0 || len(o.window) >= windowMessages || bytes >= windowBytes {
		return nil
	}
	o.window = append(o.window, o.waiting.Pop())
	return o.window[len(o.window)-1]
}

// oldest closes when the first message of the window has an outcome. Call it when next has given nil.
func (o *outbox) oldest() <-chan struct{} {
	if len(o.window) == 0 {
		return nil
	}
	return o.window[0].token.Done()
}

// retire lets go of the messages that the broker has, and returns the error of any other.
func (o *outbox) retire() (err error) {
	o.window = slices.DeleteFunc(o.window, func(m *outgoing) bool {
		if m.token == nil || !isClosed(m.token.Done()) {
			return false
		}
		if m.token.Error() != nil {
			err = m.token.Error()
			return false
		}
		o.release(m, nil)
		return true
	})
	return err
}

func (o *outbox) release(m *outgoing, failure *actor.Error) {
	o.mu.Lock()
	o.size -= m.cost()
	o.refused = o.refused && o.size > 0
	o.mu.Unlock()
	m.finish(failure)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// requeue has the next connection send again what this one has left without an outcome.
func (o *outbox) requeue() {
	_ = o.retire() // the connection has ended already
	o.window = slices.DeleteFunc(o.window, func(m *outgoing) bool {
		if m.suspect && m.token != nil {
			m.breaks++
		}
		m.token, m.suspect = nil, true
		if m.breaks < maxBreaks {
			return false
		}
		const why = "the MQTT broker closes the connection at this message; check its size, and what this user may write"
		o.log.Error(why, "topic", m.Topic)
		o.release(m, &actor.Error{Kind: actor.Rejected, Message: why})
		return true
	})
}

// abandon fails what a closed client has not sent.
func (o *outbox) abandon() {
	o.mu.Lock()
	left := slices.AppendSeq(o.window, o.waiting.Drain())
	o.mu.Unlock()
	left = slices.DeleteFunc(left, func(m *outgoing) bool { return m.settle == nil })
	for _, m := range left {
		m.finish(&actor.Error{Kind: actor.Timeout, Message: "the client closed before the MQTT broker had confirmed the message"})
	}
	if len(left) > 0 {
		o.log.Warn("the MQTT client closed with messages that the broker has not confirmed", "count", len(left))
	}
}
