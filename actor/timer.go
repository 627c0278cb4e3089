package actor

import "time"

// Timer is the handle of a timer or a task.
type Timer struct {
	actor     *Actor
	stop      func() bool
	turn      *turn
	task      bool // cancelling also ends the turn's waits
	cancelled bool
	ended     func(ran bool)
}

// Cancel stops a timer from firing again, or ends a task at its present or next wait.
// Any goroutine may call it.
func (t *Timer) Cancel() {
	t.actor.system.mu.Lock()
	defer t.actor.system.mu.Unlock()
	if !t.task {
		t.turn = nil
	}
	t.cancel()
}

func (t *Timer) cancel() {
	if t.cancelled {
		return
	}
	t.cancelled = true
	if t.stop != nil {
		t.stop()
	}
	delete(t.actor.timers, t)
	if t.turn != nil {
		t.actor.end(t.turn)
	} else if t.ended != nil {
		ended := t.ended
		t.ended = nil
		ended(false)
	}
}

func (t *Timer) finished() {
	t.turn = nil
	if ended := t.ended; ended != nil {
		t.ended = nil
		ended(!t.cancelled)
	}
}

// arm calls fire under the lock after d, unless the timer is cancelled or its version ends.
func (t *Timer) arm(d time.Duration, fire func()) *Timer {
	a := t.actor
	if a.stopped {
		return t
	}
	a.timers[t] = struct{}{}
	t.stop = a.system.clock.AfterFunc(d, func() {
		a.system.mu.Lock()
		defer a.system.mu.Unlock()
		if delete(a.timers, t); !t.cancelled {
			fire()
		}
	})
	return t
}

// fire begins a timer's turn, but not in a version that is on its way out.
func (t *Timer) fire(fn func()) {
	if t.actor.system.phase >= starting {
		t.actor.postOnceStarted(job{kind: handlerTurn, run: fn, handle: t})
	}
}

// postOnceStarted keeps a root from running anything but its start until that has succeeded.
func (a *Actor) postOnceStarted(j job) {
	if s := a.system; s.phase == starting && a == s.root {
		a.postponed = append(a.postponed, j)
	} else {
		a.post(j)
	}
}

// After runs fn as a turn after d.
func (a *Actor) After(d time.Duration, fn func()) *Timer {
	a.system.mu.Lock()
	defer a.system.mu.Unlock()
	t := &Timer{actor: a}
	return t.arm(d, func() { t.fire(fn) })
}

// Every runs fn as a turn each period. Beats that pass while fn is still at work are skipped.
func (a *Actor) Every(period time.Duration, fn func()) *Timer {
	s := a.system
	s.mu.Lock()
	defer s.mu.Unlock()
	t, start := &Timer{actor: a}, s.clock.Now()
	period = max(period, time.Microsecond)
	var beat func()
	beat = func() {
		t.ended = func(again bool) {
			if again {
				t.arm(period-max(0, s.clock.Now().Sub(start))%period, beat)
			}
		}
		t.fire(fn)
	}
	return t.arm(period, beat)
}

// Spawn runs fn as a task: a turn that a swap does not wait for. Any goroutine may call it.
func (a *Actor) Spawn(fn func()) *Timer {
	a.system.mu.Lock()
	defer a.system.mu.Unlock()
	t := &Timer{actor: a, task: true}
	a.postOnceStarted(job{kind: taskTurn, run: fn, handle: t})
	return t
}

// Sleep lets other turns run for d.
func (a *Actor) Sleep(d time.Duration) error {
	a.system.mu.Lock()
	defer a.system.mu.Unlock()
	t, over := a.current, false
	timer := (&Timer{actor: a}).arm(d, func() { over = true; a.unpark(t) })
	defer timer.cancel()
	return a.parkUntil(t, func() bool { return over })
}

func (a *Actor) parkUntil(t *turn, done func() bool) error {
	for !t.ended && !done() {
		a.park(t)
	}
	if t.ended {
		return ErrEnded
	}
	return nil
}
