package actor

import (
	"context"
	"errors"
	"time"
)

// Future is the result of a call, now or later.
type Future struct {
	lock    *monitor
	settled bool
	values  Values
	err     *Error
	waiter  *turn // the usual case, without an allocation
	others  []*listener
	wake    chan wakeReason // of the goroutine in Request; it has room for each reason
	remote  bool            // another node settles it
	staged  bool            // the call cannot be delivered before Resume
}

type wakeReason uint8

const (
	settled wakeReason = iota
	stalled
)

// listener is a function that waits for a future, and runs under the lock. An actor
// that ends cancels its own, so that an unanswered call does not keep a whole version in memory.
type listener struct{ fn func() }

func (l *listener) cancel() { l.fn = nil }

var errAwaitWhilePaused = errors.New("this call is delivered only after the swap, so waiting for it here would never end; wait in a spawned task")

func (f *Future) settle(values Values, err *Error) {
	if f.settled {
		return
	}
	f.settled, f.values, f.err = true, values, err
	if t := f.waiter; t != nil {
		t.scheduler.unpark(t)
	}
	if f.wake != nil {
		f.wake <- settled
	}
	for _, other := range f.others {
		if other.fn != nil {
			other.fn()
		}
	}
	f.waiter, f.others = nil, nil
}

func (f *Future) result() (Values, error) {
	if f.err != nil {
		return Values{}, f.err
	}
	return f.values, nil
}

func (f *Future) notify(l *listener) {
	if f.settled {
		l.fn()
	} else {
		f.others = append(f.others, l)
	}
}

func (a *Actor) listen(f *Future, fn func()) {
	l := new(listener)
	l.fn = func() { delete(a.turns.sources, l); fn() }
	a.turns.sources[l] = struct{}{}
	f.notify(l)
}

// Wait blocks a goroutine that is not a turn until the future has settled. A call's failure is an *Error.
func (f *Future) Wait(ctx context.Context) (Values, error) {
	done := make(chan struct{})
	f.lock.Lock()
	f.notify(&listener{func() { close(done) }})
	f.lock.flushAndUnlock()
	select {
	case <-done:
		return f.result()
	case <-ctx.Done():
		return Values{}, context.Cause(ctx)
	}
}

// Await lets other turns run until the future has settled. A call's failure is an *Error.
func (a *Actor) Await(f *Future) (Values, error) {
	a.lock.Lock()
	defer a.lock.Unlock()
	t := a.turns.current
	if e := t.job.effects(); e != nil && !f.remote {
		e.awaited = true
	}
	if !f.settled {
		if f.staged && t.job.kind == controlTurn && a.system.phase != open {
			return Values{}, errAwaitWhilePaused
		}
		if f.waiter == nil {
			f.waiter = t
		} else {
			a.listen(f, func() { a.turns.unpark(t) })
		}
	}
	if err := a.turns.parkUntil(t, func() bool { return f.settled }); err != nil {
		if f.waiter == t {
			f.waiter = nil
		}
		return Values{}, err
	}
	return f.result()
}

// When runs fn as a turn once the future has settled.
func (a *Actor) When(f *Future, fn func(Values, error)) {
	a.lock.Lock()
	defer a.lock.Unlock()
	a.listen(f, func() { a.turns.post(job{kind: handlerTurn, run: func() { fn(f.result()) }}) })
}

// Promise returns a future that the program settles itself, once the futures in after have settled.
func (a *Actor) Promise(after ...*Future) (*Future, func(Values, *Error)) {
	a.lock.Lock()
	defer a.lock.Unlock()
	f := &Future{lock: a.lock}
	for _, earlier := range after {
		f.staged = f.staged || earlier.staged
	}
	return f, func(values Values, err *Error) {
		a.lock.Lock()
		defer a.lock.Unlock()
		f.settle(values, err)
	}
}

// Within returns a future that settles as f does, or fails with Timeout after d. The call itself goes on.
func (a *Actor) Within(f *Future, d time.Duration) *Future {
	a.lock.Lock()
	defer a.lock.Unlock()
	limited := &Future{lock: a.lock, staged: f.staged, remote: f.remote}
	timer := (&Timer{turns: a.turns}).arm(d, func() { limited.settle(Values{}, a.system.outcomes.errorf(Timeout, "no answer within %v", d)) })
	a.listen(f, func() { timer.cancel(); limited.settle(f.values, f.err) })
	return limited
}
