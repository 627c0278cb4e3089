package actor

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/internal/nearest"
)

// arrive takes in a message for this node.
func (s *System) arrive(e *envelope) {
	s.arrivals++
	e.arrival = s.arrivals
	s.armExpiry(e)
	s.route(e)
}

// route is the version mirror and the way to the mailbox. Nothing else puts a message in a queue here.
func (s *System) route(e *envelope) {
	q := s.destination(e)
	if q == &s.held && s.expect != nil {
		if err := s.expect(e.Version); err != nil {
			s.answer(e, Values{}, s.fail(Incompatible, "%s is from version %v, this node runs %v, and %v", e, e.Version, s.version, err))
			return
		}
	}
	switch q {
	case nil:
		s.answer(e, Values{}, s.noReceiver(e.To))
	case &s.waiting, &s.held:
		s.activity++
		q.push(e)
	default:
		q.push(e)
		if q.owner == s.root && !e.detoured && (s.translates(e) || s.detours > 0 && s.ownerOf(e) != s.root) {
			e.detoured = true
			s.detours++
		}
		q.owner.kick()
	}
}

// destination returns the queue that e belongs in now, or nil if nothing here can receive it.
func (s *System) destination(e *envelope) *queue {
	if s.phase == ended || e.outside && s.phase != open {
		return &s.waiting
	}
	verdict := s.judge(&e.Message)
	if verdict == hold {
		return &s.held
	}
	owner := s.ownerOf(e)
	if s.translates(e) || s.detours > 0 && owner != nil {
		// The root translates. While it does, nothing may overtake on the way to a child.
		owner = s.root
	}
	if (owner == nil || owner == s.root) && (s.phase == closing || s.phase == starting) {
		return &s.waiting
	}
	if owner == nil {
		return nil
	}
	return &owner.mailbox
}

func (s *System) ownerOf(e *envelope) *Actor {
	if target := s.lookup(e.To); target != nil && !target.actor.retiring {
		return target.actor
	}
	return nil
}

func (s *System) noReceiver(name string) *Error {
	if strings.HasPrefix(name, objectPrefix) {
		return s.fail(NoReceiver, "the object has ended with its version; ask for it again")
	}
	if len(s.exports) == 0 {
		return s.fail(NoReceiver, "there is no export %q: this version exports nothing", name)
	}
	return s.fail(NoReceiver, "there is no export %q%s", name, nearest.Hint(name, slices.Sorted(maps.Keys(s.exports))))
}

// prepare decides what a turn does with the message that it took.
func (a *Actor) prepare(t *turn) {
	s, e, m := a.system, t.job.env, t.job.passed
	if m == nil {
		m = cmp.Or(e.translated, &e.Message)
		if e.detoured || len(a.mirrors) > 0 {
			view := a.newTrip(e, m, true)
			t.job.run = func() { a.receive(view) }
			return
		}
	}
	if e.endExpiry(); e.outside {
		s.activity++
	}
	if e.Rules.Durable {
		s.consumed = append(s.consumed, e)
	}
	t.message = m
	if target := s.lookup(m.To); target != nil && target.actor == a {
		t.handler = target.handler
		if m.Reply != nil {
			t.handler = a.translatingReply(t.handler)
		}
		return
	}
	err := s.noReceiver(m.To)
	err.Node = ""
	t.handler = func(*Message) (Values, error) { return Values{}, err }
}

// incoming lists the messages that are queued for this node's actors, in order of arrival.
func (s *System) incoming() (all []*envelope) {
	for _, q := range s.queues() {
		for e := range q.line.All() {
			if e.queue == q {
				all = append(all, e)
			}
		}
	}
	return byArrival(all)
}

func (s *System) queues() []*queue {
	queues := []*queue{&s.held, &s.waiting}
	for a := range s.actors {
		queues = append(queues, &a.mailbox)
	}
	return queues
}

func byArrival(list []*envelope) []*envelope {
	slices.SortFunc(list, func(a, b *envelope) int { return cmp.Compare(a.arrival, b.arrival) })
	return list
}

// reroute sends every queued message, and more, through the version mirror again, as it first arrived.
func (s *System) reroute(more []*envelope) {
	for _, q := range s.queues() {
		more = s.takeAll(more, q)
	}
	for _, e := range more {
		s.endDetour(e)
		e.translated = nil
	}
	for _, e := range byArrival(more) {
		s.route(e)
	}
}

func (s *System) endDetour(e *envelope) {
	if e.detoured {
		e.detoured = false
		s.detours--
	}
}

func (s *System) armExpiry(e *envelope) {
	if e.Rules.TTL <= 0 || e.stopExpiry != nil {
		return
	}
	e.stopExpiry = s.clock.AfterFunc(e.deadline.Sub(s.clock.Now()), func() {
		s.mu.Lock()
		defer s.unlock()
		if e.stopExpiry != nil {
			s.expire(e)
		}
	})
}

func (e *envelope) endExpiry() {
	if e.stopExpiry != nil {
		e.stopExpiry()
		e.stopExpiry = nil
	}
}

func (s *System) expire(e *envelope) {
	err := s.fail(Expired, "the ttl of %s passed before it could run", e)
	switch {
	case e.queue != nil:
		s.unqueue(e)
		s.endDetour(e)
	case e.item != nil && !e.item.Queued():
		return // the receiver has it, and minds the time
	case e.item != nil:
		if e.item.Sent {
			err = s.fail(Timeout, "the ttl of %s passed, and %s has not confirmed it", e, e.peer.Name)
		}
		e.peer.session.Drop(delivery.Messages, e.item)
		s.checkRoom(e.peer)
	}
	s.activity++
	s.answer(e, Values{}, err)
	s.relieve() // its sender may be waiting for room
}
