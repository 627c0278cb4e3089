package actor

import "github.com/luat-go/luat-go/actor/internal/delivery"

// Call sends a message and returns the future of its answer. It waits while the receiver's queue is full,
// though not past the message's ttl. The only error is ErrEnded; every other failure settles the future.
func (a *Actor) Call(to Ref, method string, args Values) (*Future, error) {
	f := &Future{system: a.system}
	return f, a.send(to, method, args, f, false)
}

// Send sends a one-way message. It waits while the receiver's queue is full, and fails
// if that cannot drain. A later failure is logged and counted as dead.
func (a *Actor) Send(to Ref, method string, args Values) error {
	return a.send(to, method, args, nil, true)
}

// Call sends an unversioned call from outside any actor, past no mirror of this node's sending side.
func (s *System) Call(to Ref, method string, args Values) *Future {
	s.mu.Lock()
	defer s.unlock()
	to.rules.Unversioned = true
	e := s.newEnvelope(to, method, args, &Future{system: s})
	e.outside = true
	if s.closed {
		s.answer(e, Values{}, s.fail(Expired, "the node has stopped"))
	} else if err := s.admit(e, false); err != nil {
		s.answer(e, Values{}, err)
	} else {
		s.post(e)
	}
	return e.future
}

func (s *System) newEnvelope(to Ref, method string, args Values, f *Future) *envelope {
	if p := s.peers[to.node]; to.alias != "" && (p == nil || !p.Connected) {
		to.node = s.resolve(to.alias)
	}
	e := &envelope{
		Message: Message{To: to.name, Method: method, Args: args, Version: s.version, Rules: to.rules, From: s.self, awaited: f != nil},
		to:      to, future: f,
	}
	if to.rules.TTL > 0 {
		e.deadline = s.clock.Now().Add(to.rules.TTL)
	}
	return e
}

func (a *Actor) send(to Ref, method string, args Values, f *Future, report bool) error {
	s := a.system
	s.mu.Lock()
	defer s.mu.Unlock()
	t := a.current
	if a.stopped || t.abandoned {
		return ErrEnded
	}
	e := s.newEnvelope(to, method, args, f)
	e.madeIn = s.checkpoints + 1
	if t.ended && s.congested(e) {
		// It can no longer wait, and must not fill the queue past its limit.
		return ErrEnded
	}
	if err := s.admit(e, true); err != nil {
		if report {
			return err
		}
		s.answer(e, Values{}, err)
		return nil
	}
	if len(a.mirrors) > 0 {
		if f != nil {
			f.staged = s.stages(e)
		}
		a.travel(a.newTrip(e, &e.Message, false))
	} else {
		s.post(e)
	}
	// A lone call leaves from this goroutine: waking another would add to its latency.
	if f != nil && e.peer != nil && len(e.peer.calls) == 1 {
		s.flush()
	} else {
		s.wakePump()
	}
	// The message is in line already, so waiting cannot change the order.
	for !t.ended && !e.answered && s.congested(e) {
		s.blocked = append(s.blocked, t)
		a.park(t)
	}
	return nil
}

// admit refuses a message that is too big, or whose queue is full and will stay so.
func (s *System) admit(e *envelope, canWait bool) *Error {
	if size := len(e.Args.Data) + len(e.Meta.Data); size > MaxSize {
		return s.fail(Rejected, "the message %s has %d bytes, and the limit is 16 MiB; send it in parts", e, size)
	}
	if len(e.To) > maxNameLength || len(e.Method) > maxNameLength {
		return s.fail(Rejected, "the name of an export or a method has at most %d bytes", maxNameLength)
	}
	full, draining, where := s.stagedBytes > s.limit, false, "the messages of init"
	if !s.stages(e) || s.phase != starting {
		full, draining, where = s.pressure(e)
	}
	if full && (!draining || !canWait) {
		return s.fail(Full, "%s was not sent: the queue for %s is at its limit of %d MiB", e, where, s.limit>>20)
	}
	return nil
}

// pressure reports whether the queue that e joins is full, and whether it can drain.
func (s *System) pressure(e *envelope) (full, draining bool, where string) {
	if p := s.peerOf(e); p != nil {
		_, bytes := p.session.Load(delivery.Messages)
		p.pressed = p.pressed || bytes > s.limit
		return p.pressed, p.Connected && s.phase != starting, p.Name
	}
	q := s.destination(e)
	return q != nil && q.full(s.limit), q != &s.waiting && q != &s.held, "this node"
}

func (s *System) congested(e *envelope) bool {
	full, draining, _ := s.pressure(e)
	return full && draining
}

// relieve has everyone who waits for room look again.
func (s *System) relieve() {
	s.later, s.blocked = append(s.later, s.blocked...), nil
	for p := range s.busy {
		if p.stalledOn != nil && !p.stalledOn.pressed {
			p.stalledOn = nil
			p.session.Pause(false)
			s.markDirty(p)
		}
	}
	s.wakePump()
}

// stages reports whether e cannot be delivered before Resume.
func (s *System) stages(e *envelope) bool {
	if s.phase == open || s.phase == draining {
		return false
	}
	if s.peerOf(e) != nil {
		return s.phase == starting
	}
	return s.destination(e) == &s.waiting
}

// post takes a message that has left its sender's mirrors.
func (s *System) post(e *envelope) {
	if s.stages(e) {
		if e.future != nil {
			e.future.staged = true
		}
		if s.phase == starting && !e.outside {
			s.staged = append(s.staged, e)
			s.stagedBytes += e.size()
			return
		}
	}
	if p := s.peerOf(e); p != nil {
		s.pushMessage(p, e)
	} else {
		s.arrive(e)
	}
}

// answer settles a message, once: at its future, at its caller's node, or in the log.
func (s *System) answer(e *envelope, values Values, err *Error) {
	if e.answered {
		return
	}
	e.answered = true
	e.endExpiry()
	if err == nil && len(values.Data) > MaxSize {
		values, err = Values{}, s.fail(Raised, "the results of %s have %d bytes, and the limit is 16 MiB", e, len(values.Data))
	}
	switch {
	case e.future != nil:
		if e.peer != nil {
			delete(e.peer.calls, e.call)
		}
		e.future.settle(values, err)
	case e.call != 0:
		s.pushReply(s.peer(e.From.ID), &reply{call: e.call, values: values, err: err})
	case err != nil && err.Kind != Raised:
		s.bury(e, err)
	}
}

// bury accounts for a message that nobody can be told about. A flood of them is logged ever more rarely.
func (s *System) bury(e *envelope, why *Error) {
	if s.dead++; s.dead <= 20 || s.dead&(s.dead-1) == 0 {
		s.log.Warn("dead message", "message", e.String(), "from", e.From.Name, "error", why, "dead", s.dead)
	}
}
