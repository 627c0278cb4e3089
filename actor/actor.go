package actor

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/fifo"
)

// Engine is the interpreter behind an actor's turns. The system calls it from any goroutine.
type Engine interface {
	// Interrupt makes the running turn, and later ones, fail with reason until Resume.
	Interrupt(reason error)
	Resume()
	// Abandon reports whether the interrupted turn is blocked and will never touch the actor's memory again.
	Abandon() bool
}

// Options describe an actor. All are optional.
type Options struct {
	// Engine lets the system stop a turn that will not end.
	Engine Engine
	// Ended runs as the actor's last turn.
	Ended func()
}

// Actor is a mailbox, and the right to run of one piece of a program.
type Actor struct {
	system  *System
	options Options

	mailbox     queue
	ready       fifo.Queue[job] // resumed turns, timers and callbacks
	mailboxNext bool            // the two take turns, so that neither starves the other
	current     *turn           // holds the baton
	turns       map[*turn]struct{}
	idle        []*turn
	postponed   []job // timers that fired before Resume
	listeners   map[*listener]struct{}
	starting    bool
	retiring    bool
	stopped     bool

	handovers   uint64
	watching    func() bool
	interrupted bool

	timers   map[*Timer]struct{}
	groups   []*Group
	mirrors  []*Mirror // oldest, and so innermost, first
	trips    map[*Message]struct{}
	mirrored load
	anchors  int // exports and objects
}

func (s *System) newActor(options Options) *Actor {
	a := &Actor{
		system: s, options: options,
		turns: map[*turn]struct{}{}, timers: map[*Timer]struct{}{}, trips: map[*Message]struct{}{},
		listeners: map[*listener]struct{}{},
	}
	a.mailbox.owner = a
	s.actors[a] = struct{}{}
	return a
}

// Child starts another actor of the same version, which runs in parallel. It takes messages
// once start has returned. The reference leads to handler.
// The child ends with the version, or when nothing can reach it any more.
func (a *Actor) Child(options Options, start func(*Actor), handler Handler) Ref {
	s := a.system
	s.mu.Lock()
	defer s.mu.Unlock()
	child := s.newActor(options)
	ref := child.newObject(handler)
	if a.stopped {
		child.stop()
	}
	child.starting = true
	started := &Timer{actor: child, ended: func(bool) { child.starting = false }}
	child.post(job{kind: handlerTurn, run: func() { start(child) }, handle: started})
	return ref
}

// Run runs fn as a turn, even while the system is paused, and waits for it. Call it from
// outside the actor. When ctx ends, the turn is cancelled and Run returns the cause.
func (a *Actor) Run(ctx context.Context, fn func()) error {
	s := a.system
	done, finished := make(chan struct{}), false
	handle := &Timer{actor: a, ended: func(ran bool) { finished = ran; close(done) }}
	s.mu.Lock()
	if a.stopped {
		s.mu.Unlock()
		return ErrEnded
	}
	a.post(job{kind: controlTurn, run: fn, handle: handle})
	s.mu.Unlock()

	select {
	case <-done:
		if !finished {
			return ErrEnded
		}
		return nil
	case <-ctx.Done():
	}
	cause := context.Cause(ctx)
	s.mu.Lock()
	t := handle.turn
	if handle.cancel(); t != nil && a.current == t {
		a.interrupt(cause)
	}
	s.mu.Unlock()
	if t != nil && !s.waitFor(done, interruptWait) && !a.abandon(t, cause) && !s.waitFor(done, stopWait) {
		return errors.Join(cause, ErrStuck)
	}
	return cause
}

// Wait runs fn, which may block, while other turns run. fn must leave the actor's memory alone,
// and return soon after its context ends.
func (a *Actor) Wait(fn func(context.Context)) (err error) {
	s := a.system
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	s.mu.Lock()
	t := a.current
	if t.ended {
		s.mu.Unlock()
		return ErrEnded
	}
	t.away = cancel
	a.handOver(t)
	s.unlock()
	defer func() {
		// Also after a panic in fn: whoever recovers it must hold the baton.
		s.mu.Lock()
		t.away = nil
		a.post(job{resume: t})
		s.mu.Unlock()
		<-t.wake
		s.mu.Lock()
		defer s.mu.Unlock()
		if t.ended {
			err = ErrEnded
		}
	}()
	fn(ctx)
	return nil
}

// Do runs fn as a handler of the root actor, and waits for it. Like a message, it waits out
// a swap. It returns ErrEnded if fn was cut short or the system closed. Call it from outside the actors.
func (s *System) Do(ctx context.Context, fn func()) error {
	for {
		s.mu.Lock()
		if s.closed {
			s.mu.Unlock()
			return ErrEnded
		}
		var handle *Timer
		var began atomic.Bool
		next, finished := s.opened, false
		if s.phase == open {
			next = make(chan struct{})
			handle = &Timer{actor: s.root, ended: func(ran bool) { finished = ran; close(next) }}
			s.root.post(job{kind: handlerTurn, run: func() { began.Store(true); fn() }, handle: handle})
		}
		s.mu.Unlock()
		select {
		case <-next:
		case <-ctx.Done():
			if handle != nil {
				handle.Cancel()
			}
			return context.Cause(ctx)
		}
		if finished {
			return nil
		} else if began.Load() {
			return ErrEnded
		}
	}
}

// Sender returns the message that the running turn handles, or nil.
func (a *Actor) Sender() *Message {
	a.system.mu.Lock()
	defer a.system.mu.Unlock()
	if e := a.current.job.env; e != nil {
		return &e.Message
	}
	return nil
}

// guard turns a panic in a program's function into an error, so that the actor lives on.
func guard(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v", cause)
	}
}
