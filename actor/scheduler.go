package actor

import (
	"context"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/fifo"
	"github.com/luat-go/luat-go/internal/stack"
)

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

func (j job) cancelled() bool { return j.handle != nil && j.handle.cancelled }

// effects is nil for a job that makes no answer.
func (j job) effects() *effects {
	switch {
	case j.env != nil:
		return &j.env.effects
	case j.handle != nil:
		return j.handle.effects
	}
	return nil
}

// turn is a goroutine and the job that it is on.
type turn struct {
	scheduler  *scheduler
	wake       chan struct{}
	goroutine  *atomic.Uint64 // its id
	job        job
	handler    Handler // a job with no run calls handler(message)
	message    *Message
	parent     *turn // gets the run token back at the first wait
	nesting    int   // mirrors on its stack
	guest      *turn // of another actor, which runs on its goroutine
	depth      int   // how many turns are below it on its goroutine
	cancelWait context.CancelFunc
	parked     bool
	ended      bool // its waits fail
	abandoned  bool // it lost the run token while it was blocked
	exit       bool // its idle goroutine is to return
}

// source is a timer, a listener or a group: something that may yet post a job.
type source interface{ cancel() }

// scheduler runs the turns of one actor. Each has a goroutine of its own, so it can wait
// at any depth of its stack, and only the one that holds the run token runs.
type scheduler struct {
	lock     *monitor
	outcomes *outcomes
	gate     *gate
	changes  func() uint64 // Options.Changes
	counted  uint64        // what that gave last
	watchdog watchdog
	owner    interface {
		prepare(*turn) // gives a turn that took a message its job.run, or its handler
		handlerDone()
		urgentTurn() func()
	}

	mailbox       *queue
	ready         fifo.Queue[job] // resumed turns, timers and callbacks
	mailboxNext   bool            // the two alternate, so that neither starves the other
	mailboxPaused bool
	sources       map[source]struct{}

	current    *turn // holds the run token
	all        map[*turn]struct{}
	idle       []*turn
	spareGuest *turn
	recycles   bool // Options.KeepsNoMessage
	handlers   int  // handler turns begun and not finished
	stopped    bool

	postponing bool // until Resume, a root runs no timer and no task
	postponed  []job

	waiting     int           // turns between beginWait and endWait
	noneWaiting chan struct{} // if set, is closed when the last has left
}

func (s *scheduler) post(j job) {
	if s.stopped && j.resume == nil {
		return
	}
	s.ready.Push(j)
	s.kick()
}

func (s *scheduler) postOrPostpone(j job) {
	if s.postponing {
		s.postponed = append(s.postponed, j)
	} else {
		s.post(j)
	}
}

func (s *scheduler) postPostponed() {
	for _, j := range s.postponed {
		s.post(j)
	}
	s.postponing, s.postponed = false, nil
	s.kick()
}

func (s *scheduler) kick() {
	if s.current == nil {
		s.dispatch(nil)
	}
}

func (s *scheduler) nextJob() (job, bool) {
	if run := s.owner.urgentTurn(); run != nil {
		return job{kind: handlerTurn, run: run}, true
	}
	for s.ready.Len() > 0 && s.ready.At(0).cancelled() {
		s.ready.Pop()
	}
	s.mailboxNext = !s.mailboxNext
	switch {
	case s.mailbox.count > 0 && !s.mailboxPaused && (s.mailboxNext || s.ready.Len() == 0):
		return job{kind: handlerTurn, env: s.mailbox.pop()}, true
	case s.ready.Len() > 0:
		return s.ready.Pop(), true
	}
	return job{}, false
}

// dispatch gives the run token to the next job. It reports whether that job went to free, a goroutine with nothing to do.
func (s *scheduler) dispatch(free *turn) bool {
	j, ok := s.nextJob()
	switch {
	case !ok:
		s.current = nil
	case j.resume != nil:
		s.grant(j.resume)
		j.resume.wake <- struct{}{}
	case free != nil:
		s.begin(free, j)
		return true
	default:
		s.launch(j, nil)
	}
	return false
}

func (s *scheduler) launch(j job, parent *turn) {
	var t *turn
	if last := len(s.idle) - 1; last >= 0 {
		t, s.idle = s.idle[last], s.idle[:last]
	} else {
		t = &turn{scheduler: s, wake: make(chan struct{}, 1), goroutine: new(atomic.Uint64)}
		s.all[t] = struct{}{}
		s.lock.workers.Add(1)
		go func() {
			if abandoned := s.work(t); !abandoned {
				s.lock.workers.Done()
			}
		}()
	}
	s.begin(t, j)
	t.parent = parent
	t.wake <- struct{}{}
}

func (s *scheduler) begin(t *turn, j job) {
	t.job, t.ended = j, false
	if j.handle != nil {
		j.handle.turn = t
	}
	if e := j.effects(); e != nil && j.passed == nil {
		e.since = s.gate.changes
	}
	if j.kind == handlerTurn {
		s.handlers++
	}
	if j.run == nil {
		s.owner.prepare(t)
	}
	s.grant(t)
}

func (s *scheduler) grant(t *turn) {
	s.current = t
	s.watchdog.granted()
}

// account tells the gate what t has changed since it got the run token.
func (s *scheduler) account(t *turn) {
	if s.changes == nil {
		return
	}
	if now := s.changes(); now != s.counted {
		s.counted = now
		s.gate.note(t.job.effects())
	}
}

// release gives up t's run token, and reports what dispatch does.
func (s *scheduler) release(t, free *turn) bool {
	s.watchdog.released()
	if parent := t.parent; parent != nil {
		t.parent = nil
		s.grant(parent)
		parent.wake <- struct{}{}
		return false
	}
	return s.dispatch(free)
}

// work is the goroutine of t. It runs without the lock, as does perform.
func (s *scheduler) work(t *turn) (abandoned bool) {
	stack.Reserve()
	t.goroutine.Store(goroutineID())
	<-t.wake
	for !t.exit {
		results, err := s.perform(t)
		s.lock.lockBetweenTurns()
		if t.abandoned {
			s.lock.Unlock()
			return true
		}
		spent := s.spent(t)
		s.finish(t, results, err)
		if s.release(t, t) {
			s.lock.flushSoon()
			s.lock.Unlock()
			spent.recycle()
			continue
		}
		spent.recycle()
		if len(s.idle) >= idleGoroutines || s.stopped {
			delete(s.all, t)
			s.lock.flushAndUnlock()
			return false
		}
		s.idle = append(s.idle, t)
		s.lock.flushAndUnlock()
		<-t.wake
	}
	return false
}

func (s *scheduler) perform(t *turn) (results Values, err error) {
	defer recoverInto(&err)
	if t.job.run == nil {
		return t.handler(t.message)
	}
	t.job.run()
	return Values{}, nil
}

// spent returns the message that t has handled, if its memory can be used again once t has finished.
func (s *scheduler) spent(t *turn) *envelope {
	if t.job.run != nil || !s.recycles {
		return nil
	}
	return t.job.env
}

func (s *scheduler) finish(t *turn, results Values, err error) {
	s.account(t)
	j := t.job
	if j.run == nil {
		s.outcomes.answer(j.env, results, s.outcomes.asError(err, Raised))
	} else if err != nil {
		s.outcomes.log.Error("a turn failed", "error", err)
	}
	t.job, t.handler, t.message = job{}, nil, nil
	if j.handle != nil {
		j.handle.finished()
	}
	if j.kind == handlerTurn {
		s.handlers--
		s.owner.handlerDone()
	}
}

// awaitToken releases the lock until t holds the run token again.
func (s *scheduler) awaitToken(t *turn) {
	s.lock.Unlock()
	<-t.wake
	s.lock.Lock()
}

// park lets other turns run until someone calls unpark.
func (s *scheduler) park(t *turn) {
	t.parked = true
	s.account(t)
	s.release(t, nil)
	s.lock.flush()
	s.awaitToken(t)
}

func (s *scheduler) parkUntil(t *turn, done func() bool) error {
	for !t.ended && !done() {
		s.park(t)
	}
	if t.ended {
		return ErrEnded
	}
	return nil
}

func (s *scheduler) unpark(t *turn) {
	if t.parked {
		t.parked = false
		s.post(job{resume: t})
	}
}

// nest runs j at once, and goes on when that ends or first waits.
func (s *scheduler) nest(j job) {
	t := s.current
	s.account(t)
	s.launch(j, t)
	s.awaitToken(t)
}

// end makes t's waits fail from now on.
func (s *scheduler) end(t *turn) {
	t.ended = true
	if t.cancelWait != nil {
		t.cancelWait()
	}
	s.unpark(t)
}

// handling reports whether a handler turn has begun or is in line.
func (s *scheduler) handling() bool {
	if s.handlers > 0 {
		return true
	}
	for j := range s.ready.All() {
		if j.kind == handlerTurn && !j.cancelled() {
			return true
		}
	}
	return false
}

// cancelAll ends the turns that have begun, and cancels all that could begin another, except the mailbox.
func (s *scheduler) cancelAll() {
	for pending := range s.sources {
		pending.cancel()
	}
	clear(s.sources)
	s.postponed = nil
	for j := range s.ready.Drain() {
		if j.resume != nil {
			s.ready.Push(j)
		} else if j.handle != nil {
			j.handle.cancel()
		}
	}
	for t := range s.all {
		if t.isBusy() {
			s.cutShort(t)
		}
	}
}

func (t *turn) isBusy() bool { return t.job.run != nil || t.job.env != nil }

// hasTurns reports whether any has begun and not finished.
func (s *scheduler) hasTurns() bool {
	for t := range s.all {
		if t.isBusy() {
			return true
		}
	}
	return false
}

func (s *scheduler) cutShort(t *turn) {
	if t.handler != nil {
		s.outcomes.fail(t.job.env, s.outcomes.cutShort, "%s was cut short while it waited or ran", t.job.env)
	}
	if t.job.handle != nil {
		t.job.handle.cancel()
	}
	s.end(t)
	if t.guest != nil && !t.guest.abandoned { // t cannot unwind before it
		t.guest.scheduler.cutShort(t.guest)
	}
}

// beginWait lets other turns run while the goroutine of t is busy outside the actor.
func (s *scheduler) beginWait(t *turn) {
	s.waiting++
	s.account(t)
	s.release(t, nil)
}

// endWait returns when t holds the run token again.
func (s *scheduler) endWait(t *turn) {
	if s.waiting--; s.waiting == 0 && s.noneWaiting != nil {
		close(s.noneWaiting)
		s.noneWaiting = nil
	}
	if s.isFree() {
		s.grant(t)
		return
	}
	s.post(job{resume: t})
	s.awaitToken(t)
}

// isFree reports whether the run token can be given to a turn at once. It gives it to an urgent one first.
func (s *scheduler) isFree() bool {
	if s.current == nil {
		if urgent := s.owner.urgentTurn(); urgent != nil {
			s.launch(job{kind: handlerTurn, run: urgent}, nil)
		}
	}
	return s.current == nil
}

func (s *scheduler) stop() {
	s.stopped = true
	stopTimer(&s.watchdog.stopWatch)
	for _, t := range s.idle {
		t.exit = true
		t.wake <- struct{}{}
	}
	s.idle = nil
}
