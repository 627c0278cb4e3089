package engine

// Interrupt makes the running call, and every later one, abort with err.
func (m *Machine) Interrupt(err error) {
	m.interrupt.Store(&err)
	m.attention.Store(1)
}

// Resume lets calls run again after Interrupt.
func (m *Machine) Resume() { m.interrupt.Store(nil) }

// Poll aborts the running call if it was interrupted. A builtin calls it in
// any loop that may be long.
func (m *Machine) Poll() {
	if err := m.interrupt.Load(); err != nil {
		Abort(*err)
	}
}

// attend is Poll between two instructions, where weak tables can be cleared too.
func (t *thread) attend() {
	m := t.m
	m.attention.Store(0)
	if err := m.interrupt.Load(); err != nil {
		m.attention.Store(1)
		Abort(*err)
	}
	if m.cycled.Swap(false) {
		t.forget(t.live())
		m.followCycle()
	}
}

type blockedCall struct {
	cancel    func()
	abandoned error
	givenUp   chan struct{} // if set, Abandon closes it
}

// Block runs op, which may block for ever and so must not touch Lua values.
// If the call is abandoned meanwhile, cancel (which may be nil) runs on the
// abandoning goroutine, and Block never returns to its caller.
func (m *Machine) Block(op, cancel func()) {
	m.Poll()
	call := m.unblocked
	if call == nil {
		call = new(blockedCall)
	}
	*call, m.unblocked = blockedCall{cancel: cancel}, nil
	if m.borrowed.Load() > 0 {
		m.NeverBorrow()
		call.givenUp = make(chan struct{})
	}
	m.mu.Lock()
	m.blocked = call
	m.mu.Unlock()
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if call.abandoned != nil {
			fault := aborted(call.abandoned)
			fault.abandoned = true
			panic(fault)
		}
		m.blocked, m.unblocked = nil, call
	}()
	if call.givenUp == nil {
		op()
	} else {
		call.runAside(op)
	}
}

// runAside returns when op has, or when the call is abandoned.
func (call *blockedCall) runAside(op func()) {
	ended := make(chan any, 1)
	go func() {
		defer func() { ended <- recover() }()
		op()
	}()
	select {
	case cause := <-ended:
		if cause != nil {
			panic(cause)
		}
	case <-call.givenUp:
	}
}

// Borrow says that a call is about to run on a goroutine that has other work to go back to, so that until Return,
// Abandon must also free that goroutine. That makes Block slow, so Borrow reports false once the two have met.
func (m *Machine) Borrow() bool {
	if m.blocks.Load() {
		return false
	}
	m.borrowed.Add(1)
	return true
}

// Return ends a Borrow.
func (m *Machine) Return() { m.borrowed.Add(-1) }

// NeverBorrow is for a Machine that calls its host's functions, which may block or depend on their goroutine.
func (m *Machine) NeverBorrow() { m.blocks.Store(true) }

// Abandon gives up an interrupted call that is inside Block, and reports
// whether there was one. The Machine is then the caller's to use.
func (m *Machine) Abandon() bool {
	m.mu.Lock()
	call, err := m.blocked, m.interrupt.Load()
	if call == nil || err == nil {
		m.mu.Unlock()
		return false
	}
	call.abandoned, m.blocked = *err, nil
	m.running = running{}
	m.mu.Unlock()
	if call.givenUp != nil {
		close(call.givenUp)
	}
	if call.cancel != nil {
		call.cancel()
	}
	return true
}
