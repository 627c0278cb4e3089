package actor

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
)

type phase int

const (
	ended    phase = iota // no actors; every message waits
	draining              // messages from outside wait, and timers stay silent
	closing               // the root takes no messages either
	starting              // as closing, and what the new actors send is staged
	open
)

// lastTurnLimit bounds an actor's Ended function, waits included.
const lastTurnLimit = 5 * time.Second

// Begin makes the root actor of a version; no other version may be running. Until
// Resume it gets no messages, and what is sent stays back, except to its children.
func (s *System) Begin(version crdt.Version, options Options) *Actor {
	s.lock.Lock()
	defer s.lock.Unlock()
	s.phase, s.root, s.outcomes.cutShort = starting, s.newActor(options), Updated
	s.root.turns.postponing = true
	in := s.inbox
	in.begun++
	in.root, in.atBegin, in.versions.running, in.versions.updateMessage = s.root.mailbox, in.arrivals, version, nil
	return s.root
}

// Resume lets the version that has begun send and receive: first what was held or has waited, in order of arrival.
func (s *System) Resume() {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	s.phase = open
	close(s.opened)
	s.opened = make(chan struct{})
	s.exportsChanged()
	s.inbox.reroute(nil)
	for _, e := range s.outbox.takeStaged() {
		s.outbox.post(e)
	}
	for a := range s.actors {
		for _, g := range a.groups {
			g.reviewAll()
		}
		a.turns.postPostponed()
	}
}

// Drain stops taking messages from outside and firing timers; only End and Begin start that again.
// Pause begins with it. A turn may call it to choose the exact moment.
func (s *System) Drain() {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	if s.phase != open {
		return
	}
	s.phase, s.drained = draining, make(chan struct{})
	// A timer or a Do that is due, but has not begun, does not run in this version.
	for j := range s.root.turns.ready.All() {
		if j.kind == handlerTurn && j.handle != nil {
			j.handle.cancel()
		}
	}
	s.inbox.reroute(nil)
	s.checkDrained()
}

// Pause stops taking messages, and gives the handlers at work up to grace to finish. Then it ends
// the root's turns and timers, and tells their callers cutShort, so that Run has the root to itself.
func (s *System) Pause(grace time.Duration, cutShort Kind) error {
	s.Drain()
	s.lock.Lock()
	drained, root, phase := s.drained, s.root, s.phase
	s.outcomes.cutShort = cutShort
	s.lock.Unlock()
	if phase == ended || phase == starting {
		return nil
	}
	s.lock.waitFor(drained, grace)

	s.lock.Lock()
	s.phase = closing
	s.inbox.reroute(nil)
	s.lock.Unlock()
	return root.turns.watchdog.stopAll()
}

func (a *Actor) handlerDone() {
	if a.system.phase == draining && !a.delaysPause() {
		a.system.checkDrained()
	}
}

// delaysPause reports whether the actor has handlers that a pause should wait for. The root's mail can go to the next version.
func (a *Actor) delaysPause() bool {
	return a != a.system.root && a.mailbox.count > 0 || a.turns.handling()
}

func (s *System) checkDrained() {
	for a := range s.actors {
		if a.delaysPause() {
			return
		}
	}
	close(s.drained)
	// From here the root must not begin a handler that the pause would cut short.
	s.phase = closing
	s.inbox.suspend(s.root.mailbox)
}

// End ends every actor of the running version, children first. Messages that have not run wait
// for the next one. If the version never reached Resume, what it sent is dropped.
func (s *System) End() error {
	s.lock.Lock()
	root, actors := s.root, slices.Collect(maps.Keys(s.actors))
	if s.phase == open || s.phase == draining {
		s.phase = closing
		s.inbox.reroute(nil)
	}
	s.lock.Unlock()
	if root == nil {
		return nil
	}
	err := root.turns.watchdog.stopAll()
	var children sync.WaitGroup
	for _, a := range actors {
		if a != root {
			children.Go(a.endChild)
		}
	}
	children.Wait()
	if err == nil {
		err = root.end()
	}

	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	for a := range s.actors {
		a.stop()
	}
	s.outbox.takeStaged()
	if s.phase == starting {
		s.inbox.removeIf(func(e *envelope) bool { return !e.outside && e.arrival > s.inbox.atBegin })
		s.dead.removeIf(func(e *envelope) bool { return e.sentIn == s.inbox.begun })
	}
	s.phase, s.root, s.inbox.root, s.inbox.versions.updateMessage = ended, nil, nil, nil
	s.exports.endObjects()
	s.inbox.reroute(nil)
	return err
}

// end gives the actor its last turn, and stops it. Call it without the lock.
func (a *Actor) end() error {
	a.lock.Lock()
	last := a.lastTurn
	a.lastTurn = nil
	a.closeMailbox()
	a.lock.Unlock()
	err := a.turns.watchdog.stopAll()
	if err == nil && last != nil {
		ctx, cancel := clock.WithTimeout(context.Background(), a.lock.clock, lastTurnLimit)
		defer cancel()
		err = a.Run(ctx, last)
		if !errors.Is(err, errStuck) {
			err = a.turns.watchdog.stopAll()
		}
	}
	a.lock.Lock()
	defer a.lock.flushAndUnlock()
	a.stop()
	return err
}

func (a *Actor) endChild() {
	if err := a.end(); err != nil {
		a.system.outcomes.log.Warn("a child actor would not end", "error", err)
	}
}

// closeMailbox stops messages from reaching the actor. Those that it has not handled wait for the next version.
func (a *Actor) closeMailbox() {
	a.mailbox.closed = true
	maps.DeleteFunc(a.system.exports.named, func(_ string, entry *exportEntry) bool { return entry.mailbox == a.mailbox })
	a.system.inbox.suspend(a.mailbox)
}

func (a *Actor) stop() {
	if a.turns.stopped {
		return
	}
	a.closeMailbox()
	a.turns.cancelAll()
	a.mirrors.close(&a.system.inbox.waiting)
	a.turns.stop()
	delete(a.system.actors, a)
	delete(a.system.inbox.mailboxes, a.mailbox)
}
