package actor

import "time"

// Timer is the handle of a timer or a task.
type Timer struct {
	turns     *scheduler
	stop      func() bool
	turn      *turn
	task      bool // cancelling also ends the turn's waits
	cancelled bool
	ended     func(ran bool)
	effects   *effects // set if its end is an answer
}

// Cancel stops a timer from firing again, or ends a task at its present or next wait.
// Any goroutine may call it.
func (t *Timer) Cancel() {
	t.turns.lock.Lock()
	defer t.turns.lock.Unlock()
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
	stopTimer(&t.stop)
	delete(t.turns.sources, t)
	if t.turn != nil {
		t.turns.end(t.turn)
	} else {
		t.finished()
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
	s := t.turns
	if s.stopped {
		return t
	}
	s.sources[t] = struct{}{}
	t.stop = s.lock.after(d, func() {
		delete(s.sources, t)
		if !t.cancelled {
			fire()
		}
	})
	return t
}

// stopTimer stops the clock's timer in a field, if there is one, and clears the field.
func stopTimer(stop *func() bool) {
	if *stop != nil {
		(*stop)()
		*stop = nil
	}
}

// fire begins a timer's turn, but not in a version that is being paused or ended.
func (a *Actor) fire(t *Timer, fn func()) {
	if phase := a.system.phase; phase == starting || phase == open {
		a.turns.postOrPostpone(job{kind: handlerTurn, run: fn, handle: t})
	}
}

// After runs fn as a turn after d.
func (a *Actor) After(d time.Duration, fn func()) *Timer {
	a.lock.Lock()
	defer a.lock.Unlock()
	t := &Timer{turns: a.turns}
	return t.arm(d, func() { a.fire(t, fn) })
}

// Every runs fn as a turn each period. Periods that pass while fn is still at work are skipped.
func (a *Actor) Every(period time.Duration, fn func()) *Timer {
	a.lock.Lock()
	defer a.lock.Unlock()
	t, start := &Timer{turns: a.turns}, a.lock.clock.Now()
	period = max(period, time.Microsecond)
	var tick func()
	tick = func() {
		t.ended = func(again bool) {
			if again {
				t.arm(period-max(0, a.lock.clock.Now().Sub(start))%period, tick)
			}
		}
		a.fire(t, fn)
	}
	return t.arm(period, tick)
}

// Spawn runs fn as a task: a turn that a swap does not wait for. Any goroutine may call it.
func (a *Actor) Spawn(fn func()) *Timer {
	a.lock.Lock()
	defer a.lock.Unlock()
	t := &Timer{turns: a.turns, task: true}
	a.turns.postOrPostpone(job{kind: taskTurn, run: fn, handle: t})
	return t
}

// Sleep lets other turns run for d.
func (a *Actor) Sleep(d time.Duration) error {
	a.lock.Lock()
	defer a.lock.Unlock()
	t, over := a.turns.current, false
	timer := (&Timer{turns: a.turns}).arm(d, func() { over = true; a.turns.unpark(t) })
	defer timer.cancel()
	return a.turns.parkUntil(t, func() bool { return over })
}
