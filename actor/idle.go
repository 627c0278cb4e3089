package actor

// Idle reports whether no actor has a turn under way or in line, a message in its mailbox, or a timer.
func (s *System) Idle() bool {
	s.lock.Lock()
	defer s.lock.Unlock()
	for a := range s.actors {
		t := a.turns
		if t.current != nil || t.hasTurns() || t.ready.Len() > 0 || t.mailbox.count > 0 || len(t.sources) > 0 {
			return false
		}
	}
	return true
}
