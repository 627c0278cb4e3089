package actor

import (
	"bytes"
	"context"
	"runtime"
	"strconv"
	"time"

	"github.com/luat-go/luat-go/internal/fifo"
)

// request is the part of a message that leads back to a goroutine of this process.
type request struct {
	ctx   context.Context
	ended <-chan struct{} // nil for a call that the request's handler makes
}

func (r *request) hasEnded() bool {
	if r == nil || r.ended == nil {
		return false
	}
	select {
	case <-r.ended:
		return true
	default:
		return false
	}
}

// Request makes an unversioned call to an export of this node from outside the actors, and waits for the answer.
// Once ctx has ended Request returns its cause, and the handler does not start; one that has started goes on.
// The values of ctx reach [Actor.Context]. A call's failure is an *Error.
//
// The handler never runs on the caller's goroutine, which could not return while the handler waits, loops or blocks.
func (s *System) Request(ctx context.Context, export, method string, payload Payload) (Values, error) {
	if ctx.Err() != nil {
		return Values{}, context.Cause(ctx)
	}
	r := &struct {
		request
		future Future
	}{request{ctx: ctx, ended: ctx.Done()}, Future{lock: s.lock, wake: make(chan wakeReason, 2)}}
	e := &envelope{future: &r.future, outside: true, Message: Message{
		To: export, Method: method, Rules: Rules{Unversioned: true}, awaited: true, request: &r.request, payload: payload,
	}}
	s.lock.Lock()
	e.node, e.From, e.Version = s.peers.self.ID, s.peers.self, s.inbox.versions.running
	s.postFromOutside(e)
	if e.queue != nil {
		s.stalls.watch(e)
	}
	s.lock.flushAndUnlock()
	for {
		select {
		case reason := <-r.future.wake:
			if reason == stalled {
				s.refuseIfSelfCall(e)
			} else if r.future.err == nil || !r.hasEnded() {
				return r.future.result()
			}
		case <-r.ended:
			s.withdraw(e)
			return Values{}, context.Cause(ctx)
		}
	}
}

func (s *System) withdraw(e *envelope) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	if e.queue != nil {
		s.inbox.remove(e)
	}
}

// refuseIfSelfCall fails e if it waits for a run token that the calling goroutine itself holds.
func (s *System) refuseIfSelfCall(e *envelope) {
	self := goroutineID()
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	for a := range s.actors {
		if t := a.turns.current; t != nil && t.goroutine.Load() == self && (e.queue == &a.mailbox.queue || e.queue == &s.inbox.waiting) {
			s.inbox.remove(e)
			s.outcomes.fail(e, Rejected, "%s was called by a Go function that keeps all other handlers waiting; "+
				"give that function a context.Context as its first parameter", e)
		}
	}
}

// Context returns the context of the [System.Request] for which the running turn works, without its end.
// That includes the calls which the request's handler makes to other actors of this node.
func (a *Actor) Context() context.Context {
	a.lock.Lock()
	defer a.lock.Unlock()
	return a.turns.current.context()
}

func (t *turn) request() *request {
	if t.job.env == nil {
		return nil
	}
	return t.job.env.request
}

func (t *turn) context() context.Context {
	if r := t.request(); r != nil {
		return context.WithoutCancel(r.ctx)
	}
	return context.Background()
}

// stallWatch wakes the caller of each request that stays in a queue, once. Only the caller can tell
// whether it waits for itself, and finding that out costs more than most calls.
type stallWatch struct {
	lock   *monitor
	period time.Duration
	queued fifo.Queue[*envelope]
	old    int // how many of them were there at the last check
	stop   func() bool
}

func (w *stallWatch) watch(e *envelope) {
	for w.queued.Len() > 0 && w.queued.At(0).queue == nil {
		w.queued.Pop()
		w.old--
	}
	w.queued.Push(e)
	if w.stop == nil {
		w.stop = w.lock.after(w.period, w.check)
	}
}

func (w *stallWatch) check() {
	for ; w.old > 0; w.old-- {
		if e := w.queued.Pop(); e.queue != nil {
			e.future.wake <- stalled
		}
	}
	w.old, w.stop = w.queued.Len(), nil
	if w.old > 0 && !w.lock.closed {
		w.stop = w.lock.after(w.period, w.check)
	}
}

// goroutineID reads the number in the first line of a stack trace, "goroutine 7 [running]:".
func goroutineID() uint64 {
	var line [40]byte
	_, rest, _ := bytes.Cut(line[:runtime.Stack(line[:], false)], []byte(" "))
	digits, _, _ := bytes.Cut(rest, []byte(" "))
	id, _ := strconv.ParseUint(string(digits), 10, 64)
	return id
}
