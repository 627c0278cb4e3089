package actor

import (
	"fmt"
	"time"
)

const (
	looks         = 4 // in one turn limit; a timer for every turn would cost more than most turns
	interruptWait = 250 * time.Millisecond
	stopWait      = 2 * time.Second
)

// watch looks later whether the same turn still holds the baton.
func (a *Actor) watch(handovers uint64, seen int) {
	s := a.system
	a.watching = s.clock.AfterFunc(s.config.TurnLimit/looks, func() {
		s.mu.Lock()
		defer s.unlock()
		a.watching = nil
		t := a.current
		switch {
		case t == nil || a.stopped:
		case a.handovers != handovers || t.job.kind == controlTurn:
			a.watch(a.handovers, 1)
		default:
			if seen == looks {
				a.interrupt(a.overrun(t))
			} else if seen > looks {
				a.abandonLocked(t, a.overrun(t))
			}
			if a.watching == nil {
				a.watch(handovers, seen+1)
			}
		}
	})
}

func (a *Actor) overrun(t *turn) error {
	what := "a timer or task"
	if e := t.job.env; e != nil {
		what = fmt.Sprintf("%s from %s", e, e.From.Name)
	}
	return fmt.Errorf("%s ran for %v without a pause and so %w", what, a.system.config.TurnLimit, ErrTurnLimit)
}

func (a *Actor) interrupt(reason error) {
	if a.options.Engine != nil {
		a.interrupted = true
		a.options.Engine.Interrupt(reason)
	}
}

func (a *Actor) abandon(t *turn, reason error) bool {
	a.system.mu.Lock()
	defer a.system.unlock()
	return a.abandonLocked(t, reason)
}

// abandonLocked takes the baton from an interrupted turn that is blocked outside its interpreter.
func (a *Actor) abandonLocked(t *turn, reason error) bool {
	if t == nil || a.current != t || !a.interrupted || !a.options.Engine.Abandon() {
		return false
	}
	s := a.system
	s.log.Warn("gave up on a blocked turn", "error", reason)
	// The goroutine may still read t, so finish a copy.
	left := *t
	t.abandoned = true
	delete(a.turns, t)
	a.finish(&left, turnResult{answer: left.job.env != nil, err: reason})
	a.handOver(&left)
	return true
}

// Interrupt stops the turns that are running at this moment, in every actor that has an Engine.
func (s *System) Interrupt(reason error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for a := range s.actors {
		if a.current != nil {
			a.interrupt(reason)
		}
	}
}
