package actor

import (
	"cmp"
	"context"
	"errors"
)

// Options describe an actor. All are optional.
type Options struct {
	// Engine lets the system stop a turn that will not end.
	Engine Engine
	// Ended runs as the actor's last turn.
	Ended func()
	// Changes counts what the actor's turns have changed of all that checkpoints save. An answer that leaves
	// the node waits for a checkpoint if this rose in its handler. It is called between two turns.
	Changes func() uint64
	// Urgent is asked before each turn begins or goes on. A function that it returns runs first, as a
	// handler. It is called between two turns, and must not block or call the system.
	Urgent func() func()
	// KeepsNoMessage says that no handler uses its *Message after it has returned, so that the memory can be used again.
	KeepsNoMessage bool
}

// Actor is a mailbox, and the right to run of one piece of a program.
type Actor struct {
	system   *System
	lock     *monitor
	mailbox  *mailbox
	turns    *scheduler
	mirrors  *mirrorChain
	groups   []*Group
	lastTurn func()
	urgent   func() func()
	holds    int
	batcher  batcher
}

func (s *System) newActor(options Options) *Actor {
	a := &Actor{system: s, lock: s.lock, mailbox: s.inbox.newMailbox(), lastTurn: options.Ended, urgent: options.Urgent}
	a.turns = &scheduler{
		lock: s.lock, outcomes: s.outcomes, gate: s.gate, changes: options.Changes, owner: a, mailbox: &a.mailbox.queue,
		all: map[*turn]struct{}{}, sources: map[source]struct{}{}, recycles: options.KeepsNoMessage,
	}
	a.turns.watchdog = watchdog{turns: a.turns, engine: options.Engine, limit: s.turnLimit}
	a.mailbox.owner, a.mailbox.onFirst = a, a.turns.kick
	a.mirrors = &mirrorChain{lock: s.lock, turns: a.turns, ledger: s.ledger, outbox: s.outbox, outcomes: s.outcomes, limit: s.room.limit, held: map[*Message]struct{}{}}
	s.actors[a] = struct{}{}
	return a
}

// Child starts another actor of the same version, which runs in parallel. It takes messages
// once start has returned. The reference leads to handler.
// The child ends with the version, or when nothing can reach it any more.
func (a *Actor) Child(options Options, start func(*Actor), handler Handler) Ref {
	a.lock.Lock()
	defer a.lock.Unlock()
	child := a.system.newActor(options)
	ref := a.system.exports.addObject(child.mailbox, handler)
	if a.turns.stopped {
		child.stop()
	}
	child.turns.mailboxPaused = true
	started := &Timer{turns: child.turns, ended: func(bool) { child.turns.mailboxPaused = false }}
	child.turns.post(job{kind: handlerTurn, run: func() { start(child) }, handle: started})
	return ref
}

// Run runs fn as a turn, even while the system is paused, and waits for it. Call it from
// outside the actor. When ctx ends, the turn is cancelled and Run returns the cause.
func (a *Actor) Run(ctx context.Context, fn func()) error {
	done, finished := make(chan struct{}), false
	handle := &Timer{turns: a.turns, ended: func(ran bool) { finished = ran; close(done) }}
	a.lock.Lock()
	if a.turns.stopped {
		a.lock.Unlock()
		return ErrEnded
	}
	a.turns.post(job{kind: controlTurn, run: fn, handle: handle})
	a.lock.Unlock()

	select {
	case <-done:
		if !finished {
			return ErrEnded
		}
		return nil
	case <-ctx.Done():
	}
	cause := context.Cause(ctx)
	if !a.turns.watchdog.stopRun(handle, done, cause) {
		return errors.Join(cause, errStuck)
	}
	return cause
}

// Wait runs fn, which may block, while other turns run. fn must leave the actor's memory alone,
// and return soon after its context ends. That has the values of [Actor.Context].
func (a *Actor) Wait(fn func(context.Context)) (err error) {
	a.lock.Lock()
	t := a.turns.current
	if t.ended {
		a.lock.Unlock()
		return ErrEnded
	}
	ctx, cancel := context.WithCancel(t.context())
	defer cancel()
	t.cancelWait = cancel
	a.turns.beginWait(t)
	a.lock.flushAndUnlock()
	defer func() {
		// Also after a panic in fn: whoever recovers it must hold the run token.
		a.lock.Lock()
		defer a.lock.Unlock()
		t.cancelWait = nil
		a.turns.endWait(t)
		if t.ended {
			err = ErrEnded
		}
	}()
	fn(ctx)
	return nil
}

// Call sends a message and returns the future of its answer. It waits while the receiver's queue is full,
// though not past the message's ttl. The only error is ErrEnded; every other failure settles the future.
func (a *Actor) Call(to Ref, method string, args Values) (*Future, error) {
	f := &Future{lock: a.lock}
	return f, a.send(newEnvelope(&to, method, args, f), &to, nil)
}

// Send sends a one-way message. It waits while the receiver's queue is full, and fails
// if that cannot drain. After a later failure a durable one is a dead letter, and an ordinary one is logged.
func (a *Actor) Send(to Ref, method string, args Values) error {
	return a.send(newEnvelope(&to, method, args, nil), &to, nil)
}

// send sends a call or a one-way message. members is set if a group sends it.
func (a *Actor) send(e *envelope, to *Ref, members []Ref) error {
	a.lock.Lock()
	defer a.lock.Unlock()
	a.stamp(e, to)
	return a.post(e, to, members)
}

// stamp completes a message of the running turn.
func (a *Actor) stamp(e *envelope, to *Ref) {
	s := a.system
	s.stamp(e, to)
	e.firstCheckpoint, e.sentIn = s.ledger.checkpoints+1, s.inbox.begun
	if t := a.turns.current; e.awaited && t != nil && t.request() != nil && s.peers.self.ID == e.node {
		e.request = &request{ctx: t.request().ctx}
	}
}

// post may release the lock meanwhile.
func (a *Actor) post(e *envelope, to *Ref, members []Ref) error {
	s, t, f := a.system, a.turns.current, e.future
	if a.turns.stopped || t.abandoned {
		return ErrEnded
	}
	if m := a.nextStop(e); m != nil && !m.isFull() {
		s.inbox.number(e)
		s.ledger.touch(&e.slot, e)
		m.push(e)
		if f == nil && e.payload != nil && e.queue != nil {
			a.openBatch(e, to)
		}
		return nil
	}
	mirrored := len(a.mirrors.installed) > 0
	// A handler uses a payload up, and a durable message may have to run again.
	if e.payload != nil && (mirrored || e.Rules.Durable || e.node != s.peers.self.ID) {
		e.Args, e.payload = e.arguments(), nil
	}
	if t.ended && s.outbox.mustWait(e) {
		// It can no longer wait, and must not fill the queue past its limit.
		return ErrEnded
	}
	refusal := s.outbox.admit(e, true)
	// A group's sender cannot act on one member's full queue, so the message goes on and becomes a dead letter.
	doomed := refusal != nil && refusal.Kind == Full && members != nil && e.Rules.Durable
	if e.Rules.Durable && s.dead.kept.isFull() && (doomed || mirrored || s.peers.receiverOf(e) == nil) {
		refusal, doomed = s.outcomes.errorf(Full, "%s was not sent: this node's dead letters are at their limit of %d MiB", e, s.room.limit>>20), false
	}
	switch {
	case refusal == nil || doomed:
	case f == nil && (members == nil || e.Rules.Durable):
		return refusal
	default:
		s.outcomes.deliver(e, Values{}, refusal)
		return nil
	}
	if e.Rules.Durable {
		s.gate.note(t.job.effects())
		e.alsoFor = s.peers.namesakes(e.node, members)
	}
	if mirrored {
		if f != nil {
			f.staged = s.outbox.stages(e)
		}
		a.mirrors.forward(a.mirrors.intercept(e, &e.Message, false))
	} else if doomed {
		s.outcomes.answer(e, Values{}, refusal)
	} else {
		s.outbox.post(e)
	}
	// A lone call leaves from this goroutine: waking another would add to its latency.
	if f != nil && e.peer != nil && len(e.peer.calls) == 1 && !s.outbox.mustWait(e) {
		a.lock.flush() // after which e may have been answered, and be in other use
		return nil
	}
	a.lock.flushSoon()
	// The message is in line already, so waiting cannot change the order.
	for !t.ended && !e.answered && s.outbox.mustWait(e) {
		e.shared = true
		s.room.notify(func() { a.turns.unpark(t) })
		a.turns.park(t)
	}
	return nil
}

// nextStop returns the mailbox that e goes straight to, as most do within a node. It is nil if any rule, mirror or swap has a say.
func (a *Actor) nextStop(e *envelope) *mailbox {
	s := a.system
	if s.phase != open || e.node != s.peers.self.ID || e.Rules != (Rules{}) || len(e.Method) > maxNameLength || len(e.Args.Data) > MaxSize ||
		s.inbox.viaRoot > 0 || len(a.mirrors.installed) > 0 || a.turns.stopped {
		return nil
	}
	return s.exports.mailboxOf(e)
}

// Sender returns the message that the running turn handles, or nil.
func (a *Actor) Sender() *Message {
	a.lock.Lock()
	defer a.lock.Unlock()
	if e := a.turns.current.job.env; e != nil {
		return &e.Message
	}
	return nil
}

// prepare has a turn take its message through the translator and the mirrors, or else to the handler.
func (a *Actor) prepare(t *turn) {
	s, e, m := a.system, t.job.env, t.job.passed
	if e.request.hasEnded() {
		s.inbox.leaveRoot(e)
		t.handler = func(*Message) (Values, error) { return Values{}, &Error{Kind: Expired, Message: "its caller has left"} }
		return
	}
	if m == nil {
		m = cmp.Or(e.translated, &e.Message)
		if e.viaRoot || len(a.mirrors.installed) > 0 {
			view := a.mirrors.intercept(e, m, true)
			t.job.run = func() { a.receive(view) }
			return
		}
	}
	stopTimer(&e.stopExpiry)
	s.ledger.noteRun(e)
	t.message = m
	if entry := s.exports.lookupFor(e, m.To); entry != nil && entry.mailbox == a.mailbox {
		t.handler = entry.handler
		if m.Reply != nil {
			t.handler = a.translatingReply(t.handler)
		}
		return
	}
	err := &Error{Kind: NoReceiver, Message: s.exports.whyMissing(m.To)}
	t.handler = func(*Message) (Values, error) { return Values{}, err }
}

// receive is a turn that runs the translator and the mirrors on a message from the mailbox.
func (a *Actor) receive(m *Message) {
	var unpacked error
	if m.payload != nil {
		m.Args, unpacked = m.payload.Pack()
	}
	a.lock.Lock()
	defer a.lock.Unlock()
	s, e := a.system, m.via.env
	if unpacked != nil && a.mirrors.holds(m) {
		s.inbox.leaveRoot(e)
		a.mirrors.reject(m, unpacked, Rejected)
		return
	}
	if e.viaRoot {
		var err error
		if s.inbox.versions.translates(e) {
			err = a.lock.callUnlocked(s.inbox.versions.updateMessage, m)
		}
		if !a.mirrors.holds(m) || a.turns.current.ended {
			return
		}
		s.inbox.leaveRoot(e)
		if err != nil {
			a.mirrors.reject(m, err, Incompatible)
			return
		}
		if entry := s.exports.lookup(m.To); entry != nil && entry.mailbox != a.mailbox {
			a.mirrors.remove(m)
			e.translated = m
			entry.mailbox.push(e)
			return
		}
	}
	a.mirrors.forward(m)
}

// translatingReply runs a message's Reply after handler, in the root actor, which made it.
func (a *Actor) translatingReply(handler Handler) Handler {
	root := a.system.root
	return func(m *Message) (Values, error) {
		results, err := handler(m)
		if err != nil {
			return results, err
		}
		if a == root {
			return m.Reply(results)
		}
		var translated Values
		var failure, cutShort error
		err = a.Wait(func(ctx context.Context) {
			cutShort = root.Run(ctx, func() { translated, failure = m.Reply(results) })
		})
		if err != nil || cutShort != nil {
			return Values{}, ErrEnded
		}
		return translated, failure
	}
}
