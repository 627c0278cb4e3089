package actor

import "context"

// An actor has one baton. Each turn runs on a goroutine of its own, so it can
// wait at any depth of its stack, and only the turn with the baton runs.

const idleGoroutines = 4 // kept for each actor: their stacks have already grown

type turnKind uint8

const (
	taskTurn    turnKind = iota
	handlerTurn          // a pause lets it finish
	controlTurn          // from Run: it has its own time limit
)

// job is a turn to begin, or one to resume.
type job struct {
	kind   turnKind
	run    func()
	env    *envelope // the message at hand; with no run, it is to be received
	passed *Message  // env as it came out of the mirrors
	handle *Timer
	resume *turn
}

// turn is a goroutine and the job that it is on.
type turn struct {
	wake      chan struct{}
	job       job
	handler   Handler // with message: what a job with no run comes to
	message   *Message
	actor     *Actor
	parent    *turn // gets the baton back at the first wait
	nesting   int   // mirrors on its stack
	parked    bool
	away      context.CancelFunc
	ended     bool
	abandoned bool
	retired   bool
}

// post and the other unexported methods here need the system's lock.
func (a *Actor) post(j job) {
	if a.stopped && j.resume == nil {
		return
	}
	a.ready.Push(j)
	a.kick()
}

func (a *Actor) kick() {
	if a.current == nil {
		a.dispatch(nil)
	}
}

func (a *Actor) nextJob() (job, bool) {
	a.mailboxNext = !a.mailboxNext
	if !a.starting && (a.mailboxNext || a.ready.Len() == 0) {
		if e := a.system.pop(&a.mailbox); e != nil {
			return job{kind: handlerTurn, env: e}, true
		}
	}
	for a.ready.Len() > 0 {
		if j := a.ready.Pop(); j.handle == nil || !j.handle.cancelled {
			return j, true
		}
	}
	if !a.starting && a.mailbox.count > 0 {
		return a.nextJob()
	}
	return job{}, false
}

// dispatch gives the free baton to the next job. It reports whether that job is for free, a goroutine with nothing to do.
func (a *Actor) dispatch(free *turn) bool {
	j, ok := a.nextJob()
	switch {
	case !ok:
		a.current = nil
	case j.resume != nil:
		a.grant(j.resume)
		j.resume.wake <- struct{}{}
	case free != nil:
		a.begin(free, j)
		return true
	default:
		a.launch(j, nil)
	}
	return false
}

func (a *Actor) launch(j job, parent *turn) {
	var t *turn
	if last := len(a.idle) - 1; last >= 0 {
		t, a.idle = a.idle[last], a.idle[:last]
	} else {
		t = &turn{actor: a, wake: make(chan struct{}, 1)}
		a.turns[t] = struct{}{}
		a.system.workers.Go(func() { a.work(t) })
	}
	a.begin(t, j)
	t.parent = parent
	t.wake <- struct{}{}
}

func (a *Actor) begin(t *turn, j job) {
	t.job, t.ended = j, false
	if j.handle != nil {
		j.handle.turn = t
	}
	if j.kind == handlerTurn {
		a.system.handlers++
	}
	if j.run == nil {
		a.prepare(t)
	}
	a.grant(t)
}

func (a *Actor) grant(t *turn) {
	a.current = t
	a.handovers++
	if t.job.kind != controlTurn && a == a.system.root {
		a.system.activity++
	}
	if a.watching == nil && a.options.Engine != nil && !a.stopped {
		a.watch(0, 0)
	}
}

// handOver gives up t's baton.
func (a *Actor) handOver(t *turn) { a.release(t, nil) }

func (a *Actor) release(t, free *turn) bool {
	if a.interrupted {
		a.interrupted = false
		a.options.Engine.Resume()
	}
	if parent := t.parent; parent != nil {
		t.parent = nil
		a.grant(parent)
		parent.wake <- struct{}{}
		return false
	}
	return a.dispatch(free)
}

func (a *Actor) work(t *turn) {
	s := a.system
	for <-t.wake; !t.retired; {
		result := a.perform(t)
		s.mu.Lock()
		if t.abandoned {
			s.mu.Unlock()
			return
		}
		a.finish(t, result)
		if a.release(t, t) {
			s.unlockBusy()
			continue
		}
		if len(a.idle) >= idleGoroutines || a.stopped {
			delete(a.turns, t)
			s.unlock()
			return
		}
		a.idle = append(a.idle, t)
		s.unlock()
		<-t.wake
	}
}

// turnResult is what a turn leaves to be done under the lock.
type turnResult struct {
	answer bool
	values Values
	err    error
}

func (a *Actor) perform(t *turn) (result turnResult) {
	defer func() {
		if result.err != nil && !result.answer {
			a.system.log.Error("a turn failed", "error", result.err)
		}
	}()
	defer guard(&result.err)
	if t.job.run != nil {
		t.job.run()
		return turnResult{}
	}
	result.answer = true
	result.values, result.err = t.handler(t.message)
	return result
}

func (a *Actor) finish(t *turn, result turnResult) {
	s, j := a.system, t.job
	if result.answer {
		s.answer(j.env, result.values, s.failure(result.err, Raised))
	}
	t.job, t.handler, t.message = job{}, nil, nil
	if j.handle != nil {
		j.handle.finished()
	}
	if j.kind == handlerTurn && !a.stopped {
		s.handlers--
		s.checkDrained()
	}
}

// park lets other turns run until someone calls unpark. The lock is held before and after.
func (a *Actor) park(t *turn) {
	t.parked = true
	a.handOver(t)
	a.system.unlock()
	<-t.wake
	a.system.mu.Lock()
}

func (a *Actor) unpark(t *turn) {
	if t.parked {
		t.parked = false
		a.post(job{resume: t})
	}
}

// nest runs j at once, and goes on when that ends or first waits.
func (a *Actor) nest(j job) {
	t := a.current
	a.launch(j, t)
	a.system.mu.Unlock()
	<-t.wake
	a.system.mu.Lock()
}

// end makes t's waits fail from now on.
func (a *Actor) end(t *turn) {
	t.ended = true
	if t.away != nil {
		t.away()
	}
	a.unpark(t)
}

func (t *turn) working() bool { return t.job.run != nil || t.job.env != nil }
