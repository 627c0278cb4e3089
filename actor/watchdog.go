package actor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

// Engine is the interpreter behind an actor's turns. The system calls it from any goroutine.
type Engine interface {
	// Interrupt makes the running turn, and later ones, fail with reason until Resume.
	Interrupt(reason error)
	Resume()
	// Abandon reports whether the interrupted turn is blocked and will never touch the actor's memory again.
	Abandon() bool
}

const (
	checksPerLimit = 4 // a timer for every turn would cost more than most turns
	interruptWait  = 250 * time.Millisecond
	stopWait       = 2 * time.Second
)

// watchdog stops a turn that keeps the run token too long. It interrupts
// the turn, and abandons it if it is blocked outside its interpreter.
type watchdog struct {
	turns       *scheduler
	engine      Engine
	limit       time.Duration
	grants      uint64
	interrupted bool
	stopWatch   func() bool
}

func (w *watchdog) granted() {
	w.grants++
	if w.stopWatch == nil && w.engine != nil && !w.turns.stopped {
		w.watch(0, 0)
	}
}

func (w *watchdog) released() {
	if w.interrupted {
		w.interrupted = false
		w.engine.Resume()
	}
}

// watch checks later whether the run token has moved. seen counts the checks that found the same grant.
func (w *watchdog) watch(grant uint64, seen int) {
	w.stopWatch = w.turns.lock.after(w.limit/checksPerLimit, func() {
		w.stopWatch = nil
		t := w.turns.current
		switch {
		case t == nil || w.turns.stopped:
		case w.grants != grant || t.job.kind == controlTurn:
			w.watch(w.grants, 1)
		default:
			w.watch(grant, seen+1)
			if seen == checksPerLimit {
				w.interrupt(w.overrun(t))
			} else if seen > checksPerLimit {
				w.abandon(t, w.overrun(t))
			}
		}
	})
}

func (w *watchdog) overrun(t *turn) error {
	what := "a timer or task"
	if e := t.job.env; e != nil {
		what = fmt.Sprintf("%s from %s", e, e.From.Name)
	}
	return fmt.Errorf("%s ran for %v without a pause and so %w", what, w.limit, ErrTurnLimit)
}

func (w *watchdog) interrupt(reason error) {
	if w.engine != nil && w.turns.current != nil {
		w.interrupted = true
		w.engine.Interrupt(reason)
	}
}

// abandon takes the run token from t, if t was interrupted and is blocked outside its interpreter.
func (w *watchdog) abandon(t *turn, reason error) bool {
	s := w.turns
	if s.current != t || !w.interrupted || !w.engine.Abandon() {
		return false
	}
	if !errors.Is(reason, context.Canceled) { // whoever cancelled it knows
		s.outcomes.log.Warn("gave up on a blocked turn", "error", reason)
	}
	if t.job.env != nil {
		s.outcomes.answer(t.job.env, Values{}, s.outcomes.asError(reason, Raised))
	}
	// The goroutine may still read t, so finish a copy.
	left := *t
	t.abandoned = true
	delete(s.all, t)
	if t.depth == 0 {
		s.lock.workers.Done() // it may never return, so Close does not wait for it
	}
	s.finish(&left, Values{}, nil)
	s.release(&left, nil)
	return true
}

// stopRun cancels a turn of Run, and reports whether it can no longer run. Call it without the lock.
func (w *watchdog) stopRun(handle *Timer, done <-chan struct{}, reason error) bool {
	lock := w.turns.lock
	lock.Lock()
	t := handle.turn
	handle.cancel()
	if w.turns.current == t {
		w.interrupt(reason)
	}
	lock.Unlock()
	if t == nil || lock.waitFor(done, interruptWait) {
		return true
	}
	lock.Lock()
	abandoned := w.abandon(t, reason)
	lock.flushAndUnlock()
	return abandoned || lock.waitFor(done, stopWait)
}

// stopAll cancels every turn, and returns when none can run any more. Call it without the lock.
func (w *watchdog) stopAll() error {
	s := w.turns
	s.lock.Lock()
	s.cancelAll()
	// A turn that waits outside the actor must be back in line, or it would unwind while the caller uses the actor's memory.
	if s.waiting > 0 {
		back := cmp.Or(s.noneWaiting, make(chan struct{}))
		s.noneWaiting = back
		s.lock.flushAndUnlock()
		s.lock.waitFor(back, interruptWait)
		s.lock.Lock()
	}
	// A task gets a moment to reach its next wait, so that it leaves its memory whole.
	quiet := make(chan struct{})
	if s.current == nil {
		close(quiet)
	} else {
		s.post(job{kind: controlTurn, run: func() { close(quiet) }})
	}
	s.lock.flushAndUnlock()
	for left := stopWait; !s.lock.waitFor(quiet, interruptWait); left -= interruptWait {
		s.lock.Lock()
		if t := s.current; t != nil {
			if t.job.kind == controlTurn {
				left += interruptWait * 9 / 10 // it may be saving a large state
			}
			if t.ended && !w.abandon(t, ErrEnded) {
				w.interrupt(ErrEnded)
			}
		}
		s.lock.flushAndUnlock()
		if left <= 0 {
			return errStuck
		}
	}
	return nil
}

// Interrupt stops the turns that are running at this moment, in every actor that has an Engine.
func (s *System) Interrupt(reason error) {
	s.lock.Lock()
	defer s.lock.Unlock()
	for a := range s.actors {
		a.turns.watchdog.interrupt(reason)
	}
}
