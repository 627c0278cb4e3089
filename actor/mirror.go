package actor

import (
	"cmp"
	"errors"
	"maps"
	"slices"
)

// Mirror intercepts an actor's messages; replies pass it by. Each function may be nil.
// It edits the message, and calls its Pass or Reject now or in a later turn. Returning an error rejects it.
type Mirror struct {
	Send, Receive func(*Message) error

	place uint64
}

// trip is a message's way through an actor's mirrors.
type trip struct {
	actor    *Actor
	incoming bool
	place    uint64 // of the mirror that had it last
	order    uint64
	size     int
}

const maxNesting = 200

var (
	errSettled    = errors.New("this message has been passed or rejected already")
	errMirrorLoop = errors.New("mirrors are nested 200 deep; does a mirror's send function send, and so call itself?")
)

// Install adds a mirror outside the earlier ones: it sees incoming messages before
// them and outgoing ones after them. uninstall removes this mirror alone.
func (a *Actor) Install(mirror Mirror) (uninstall func()) {
	s := a.system
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serial++
	mirror.place = s.serial
	a.mirrors = append(a.mirrors, &mirror)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		a.mirrors = slices.DeleteFunc(a.mirrors, func(other *Mirror) bool { return other == &mirror })
	}
}

// Pass sends a message on through the rest of the mirrors. An incoming one then
// reaches its handler, which runs up to its first wait before Pass returns.
func (m *Message) Pass() error {
	return m.settle(func(a *Actor) { a.travel(m) })
}

// Reject ends a message's way, and tells its sender why.
func (m *Message) Reject(why string) error {
	return m.settle(func(a *Actor) {
		a.endTrip(m)
		a.system.answer(m.env, Values{}, a.system.fail(Rejected, "%s", why))
	})
}

func (m *Message) settle(then func(*Actor)) error {
	if m.trip == nil {
		return errSettled
	}
	a := m.trip.actor
	a.system.mu.Lock()
	defer a.system.mu.Unlock()
	if !m.travelling() {
		return errSettled
	}
	then(a)
	a.system.wakePump()
	return nil
}

func (m *Message) travelling() bool {
	_, ok := m.trip.actor.trips[m]
	return ok
}

// newTrip returns a copy of m for mirrors to edit, so that the next version can have the original.
func (a *Actor) newTrip(e *envelope, m *Message, incoming bool) *Message {
	s, view := a.system, *m
	s.serial++
	view.env, view.trip = e, &trip{actor: a, incoming: incoming, order: s.serial, size: e.size()}
	a.trips[&view] = struct{}{}
	a.mirrored.count++
	a.mirrored.bytes += view.trip.size
	return &view
}

func (a *Actor) endTrip(m *Message) {
	delete(a.trips, m)
	a.mirrored.count--
	a.mirrored.bytes -= m.trip.size
}

// nextMirror finds the next interceptor by place, so mirrors may come and go while a message waits in one.
func (a *Actor) nextMirror(t *trip) func(*Message) error {
	if t.incoming {
		for _, mirror := range slices.Backward(a.mirrors) {
			if mirror.Receive != nil && (t.place == 0 || mirror.place < t.place) {
				t.place = mirror.place
				return mirror.Receive
			}
		}
		return nil
	}
	for _, mirror := range a.mirrors {
		if mirror.Send != nil && mirror.place > t.place {
			t.place = mirror.place
			return mirror.Send
		}
	}
	return nil
}

// travel hands m to its next mirror, or to what lies beyond the last. The lock is held before and after.
func (a *Actor) travel(m *Message) {
	s, e := a.system, m.env
	intercept := a.nextMirror(m.trip)
	switch {
	case e.answered:
		a.endTrip(m)
	case intercept == nil && m.trip.incoming:
		a.endTrip(m)
		a.nest(job{kind: handlerTurn, env: e, passed: m})
	case intercept == nil:
		a.depart(m)
	default:
		place, t := m.trip.place, a.current
		err := errMirrorLoop
		if t.nesting++; t.nesting <= maxNesting {
			s.mu.Unlock()
			err = attempt(intercept, m)
			s.mu.Lock()
		}
		t.nesting--
		if t.ended || t.abandoned || !m.travelling() || m.trip.place != place {
			return
		}
		if err == nil && a.mirrored.bytes > s.limit {
			err = &Error{Kind: Full, Message: "a mirror holds messages up to the limit of its queue"}
		}
		if err != nil {
			a.endTrip(m)
			s.answer(e, Values{}, s.failure(err, Rejected))
		}
	}
}

// depart sends an outgoing message as the mirrors have left it.
func (a *Actor) depart(m *Message) {
	s, e := a.system, m.env
	a.endTrip(m)
	e.To, e.to.name, e.Method, e.Args, e.Meta = m.To, m.To, m.Method, m.Args, m.Meta
	if err := s.admit(e, true); err != nil {
		s.answer(e, Values{}, err)
		return
	}
	s.post(e)
}

// tripsInOrder lists the messages that the actor's mirrors hold, oldest first.
func (a *Actor) tripsInOrder() []*Message {
	return slices.SortedFunc(maps.Keys(a.trips), func(x, y *Message) int { return cmp.Compare(x.trip.order, y.trip.order) })
}
