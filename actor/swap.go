package actor

import (
	"context"
	"errors"
	"maps"
	"slices"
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
	s.mu.Lock()
	defer s.mu.Unlock()
	s.phase, s.version, s.translator, s.cutShort = starting, version, nil, Updated
	s.root, s.arrivalsAtBegin = s.newActor(options), s.arrivals
	return s.root
}

// Resume lets the version that has begun send and receive: first what was held or has waited, in order of arrival.
func (s *System) Resume() {
	s.mu.Lock()
	defer s.unlock()
	s.phase = open
	close(s.opened)
	s.opened = make(chan struct{})
	s.exportsChanged()
	s.reroute(nil)
	for _, e := range s.takeStaged() {
		s.post(e)
	}
	for a := range s.actors {
		for _, g := range a.groups {
			g.reviewAll()
		}
		for _, j := range a.postponed {
			a.post(j)
		}
		a.postponed = nil
	}
}

func (s *System) takeStaged() []*envelope {
	staged := s.staged
	s.staged, s.stagedBytes = nil, 0
	return staged
}

// Drain stops taking messages from outside and firing timers; only End and Begin start that again.
// Pause begins with it. A turn may call it to choose the exact moment.
func (s *System) Drain() {
	s.mu.Lock()
	defer s.unlock()
	if s.phase == open {
		s.phase, s.drained = draining, make(chan struct{})
		// A timer or a Do that is due, but has not begun, is as late as one that comes next.
		for j := range s.root.ready.All() {
			if j.kind == handlerTurn && j.handle != nil {
				j.handle.cancel()
			}
		}
		s.reroute(nil)
		s.checkDrained()
	}
}

// Pause stops taking messages, and gives the handlers at work up to grace to finish. Then it ends
// the root's turns and timers, and tells their callers cutShort, so that Run has the root to itself.
func (s *System) Pause(grace time.Duration, cutShort Kind) error {
	s.Drain()
	s.mu.Lock()
	drained, root, phase := s.drained, s.root, s.phase
	s.cutShort = cutShort
	s.mu.Unlock()
	if phase == ended || phase == starting {
		return nil
	}
	s.waitFor(drained, grace)

	s.mu.Lock()
	s.phase = closing
	s.reroute(nil)
	s.mu.Unlock()
	return root.quiesce()
}

func (s *System) checkDrained() {
	if s.phase != draining || s.handlers > 0 {
		return
	}
	for a := range s.actors {
		if a.mailbox.count > 0 && a != s.root {
			return
		}
		for j := range a.ready.All() {
			if j.kind == handlerTurn && (j.handle == nil || !j.handle.cancelled) {
				return
			}
		}
	}
	close(s.drained)
	// From here the root must not begin a handler that the pause would cut short.
	s.phase = closing
	for _, e := range s.takeAll(nil, &s.root.mailbox) {
		s.waiting.push(e)
	}
}

// quiesce ends the actor's turns, timers and groups, and returns when none of them can run any more.
func (a *Actor) quiesce() error {
	s := a.system
	s.mu.Lock()
	a.cancelAll()
	running := a.current
	if running == nil {
		s.unlock()
		return nil
	}
	// A task gets a moment to reach its next wait, so that it leaves its memory whole.
	quiet := make(chan struct{})
	a.post(job{kind: controlTurn, run: func() { close(quiet) }})
	s.unlock()
	for patience := stopWait; !s.waitFor(quiet, interruptWait); patience -= interruptWait {
		s.mu.Lock()
		if t := a.current; t != nil && t.job.kind == controlTurn {
			// It may be saving a large state.
			patience += interruptWait * 9 / 10
		}
		if t := a.current; t != nil && t.ended && !a.abandonLocked(t, ErrEnded) {
			a.interrupt(ErrEnded)
		}
		s.unlock()
		if patience <= 0 {
			return ErrStuck
		}
	}
	return nil
}

func (a *Actor) cancelAll() {
	s := a.system
	for _, g := range a.groups {
		g.over = true
	}
	a.groups, a.postponed = nil, nil
	for l := range a.listeners {
		l.fn = nil
	}
	clear(a.listeners)
	for j := range a.ready.Drain() {
		if j.resume != nil {
			a.ready.Push(j)
		} else if j.handle != nil {
			j.handle.cancel()
		}
	}
	for t := range a.turns {
		if !t.working() {
			continue
		}
		if t.handler != nil {
			s.answer(t.job.env, Values{}, s.fail(s.cutShort, "%s was cut short while it waited or ran", t.job.env))
		}
		if t.job.handle != nil {
			t.job.handle.cancel()
		}
		a.end(t)
	}
	for t := range a.timers {
		t.cancel()
	}
}

// End ends every actor of the running version, children first. Messages that have not run wait
// for the next one. If the version never reached Resume, what it sent is dropped.
func (s *System) End() error {
	s.mu.Lock()
	root := s.root
	if s.phase == open || s.phase == draining {
		s.phase = closing
		s.reroute(nil)
	}
	children := slices.DeleteFunc(slices.Collect(maps.Keys(s.actors)), func(a *Actor) bool { return a == root })
	s.mu.Unlock()
	if root == nil {
		return nil
	}
	rootErr := root.quiesce()
	results := make(chan error, len(children))
	for _, child := range children {
		go func() { results <- child.conclude() }()
	}
	for range children {
		if err := <-results; err != nil {
			s.log.Warn("a child actor would not end", "error", err)
		}
	}
	if rootErr == nil {
		rootErr = root.conclude()
	}

	s.mu.Lock()
	defer s.unlock()
	for a := range s.actors {
		a.stop()
	}
	if s.takeStaged(); s.phase == starting {
		for _, e := range s.incoming() {
			if !e.outside && e.arrival > s.arrivalsAtBegin {
				s.unqueue(e)
			}
		}
	}
	s.phase, s.root, s.translator = ended, nil, nil
	for _, object := range s.objects {
		// Another node may hold it for ever.
		if held := object.Value(); held != nil {
			*held = anchor{}
		}
	}
	clear(s.objects)
	s.reroute(nil)
	return rootErr
}

// conclude gives the actor its last turn, and stops it.
func (a *Actor) conclude() error {
	s := a.system
	s.mu.Lock()
	last := a.options.Ended
	a.options.Ended = nil
	a.withdraw()
	s.mu.Unlock()
	err := a.quiesce()
	if err == nil && last != nil {
		ctx, cancel := clock.WithTimeout(context.Background(), s.clock, lastTurnLimit)
		defer cancel()
		if err = a.Run(ctx, last); !errors.Is(err, ErrStuck) {
			err = a.quiesce()
		}
	}
	s.mu.Lock()
	defer s.unlock()
	a.stop()
	return err
}

// retire concludes a child that nothing can reach.
func (a *Actor) retire() {
	a.retiring = true
	a.system.workers.Go(func() {
		if err := a.conclude(); err != nil {
			a.system.log.Warn("a child actor would not end", "error", err)
		}
	})
}

// withdraw stops messages from reaching the actor. Those that it has not handled wait for the next version.
func (a *Actor) withdraw() {
	s := a.system
	a.retiring = true
	maps.DeleteFunc(s.exports, func(_ string, target *anchor) bool { return target.actor == a })
	for _, e := range s.takeAll(nil, &a.mailbox) {
		s.waiting.push(e)
	}
}

func (a *Actor) stop() {
	s := a.system
	if a.stopped {
		return
	}
	a.withdraw()
	a.cancelAll()
	for _, m := range a.tripsInOrder() {
		if !m.trip.incoming {
			a.depart(m)
		} else if a.endTrip(m); !m.env.answered {
			s.waiting.push(m.env)
		}
	}
	for t := range a.turns {
		if t.job.kind == handlerTurn {
			s.handlers--
		}
	}
	a.stopped = true
	delete(s.actors, a)
	if a.watching != nil {
		a.watching()
	}
	for _, t := range a.idle {
		t.retired = true
		t.wake <- struct{}{}
	}
	a.idle = nil
}
