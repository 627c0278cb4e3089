package actor

// Wake has the actor ask Options.Urgent, now or when its turn ends. Any goroutine may call it.
func (a *Actor) Wake() {
	a.lock.Lock()
	defer a.lock.Unlock()
	a.turns.kick()
}

// urgentTurn returns what must run before anything else, or nil. A version that is starting or ending has no such turns.
func (a *Actor) urgentTurn() func() {
	if phase := a.system.phase; a.urgent == nil || a.turns.stopped || phase != open && phase != draining {
		return nil
	}
	return a.urgent()
}
