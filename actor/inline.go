package actor

// maxInline bounds the calls that one goroutine runs inside each other, and so its stack.
const maxInline = 8

// Borrower is an Engine whose handlers can run on the goroutine of a caller that waits for them.
type Borrower interface {
	// Borrow reports whether the next turn may. If so, then until Return, Abandon must also make the blocked turn return.
	Borrow() bool
	Return()
}

// callInline runs the handler of a call on the calling goroutine, if its actor is idle and nothing stands between the two.
// That saves two hand-offs between goroutines. It reports whether it did, and releases the lock meanwhile.
func (a *Actor) callInline(e *envelope) bool {
	caller, t := a.turns, a.turns.current
	callee := a.idleReceiver(e)
	if callee == nil || t.ended || t.abandoned || t.job.kind == controlTurn || t.depth == maxInline || !callee.isFree() {
		return false
	}
	engine, ok := callee.watchdog.engine.(Borrower)
	if !ok || !engine.Borrow() {
		return false
	}
	guest := callee.takeGuest()
	guest.goroutine, guest.depth, t.guest = t.goroutine, t.depth+1, guest
	callee.begin(guest, job{kind: handlerTurn, env: e})
	caller.beginWait(t)
	a.lock.flushSoon()
	a.lock.Unlock()
	results, err := callee.perform(guest)
	a.lock.Lock()
	engine.Return()
	if !guest.abandoned {
		spent := callee.spent(guest)
		callee.finish(guest, results, err)
		spent.recycle()
		callee.release(guest, nil)
		callee.putGuest(guest)
		a.lock.flushSoon()
	}
	t.guest = nil
	caller.endWait(t)
	return true
}

// idleReceiver returns the actor that would handle e next and as it is, or nil.
func (a *Actor) idleReceiver(e *envelope) *scheduler {
	m := a.nextStop(e)
	if m == nil || m.count > 0 || m.owner.turns.mailboxPaused || len(m.owner.mirrors.installed) > 0 {
		return nil
	}
	return m.owner.turns
}

// takeGuest returns a turn with no goroutine of its own.
func (s *scheduler) takeGuest() *turn {
	t := s.spareGuest
	s.spareGuest = nil
	if t == nil {
		t = &turn{scheduler: s, wake: make(chan struct{}, 1)}
		s.all[t] = struct{}{}
	}
	return t
}

func (s *scheduler) putGuest(t *turn) {
	if s.spareGuest == nil {
		s.spareGuest = t
	} else {
		delete(s.all, t)
	}
}
