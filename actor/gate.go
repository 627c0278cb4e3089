package actor

// gate is the output gate: it holds an answer that leaves the node until what its handler changed is saved.
type gate struct {
	ledger  *ledger
	changes uint32 // counts the turns that changed something
	held    []heldAnswer
}

type heldAnswer struct {
	checkpoint uint64 // the first that has its changes
	release    func(unsaved error)
}

// effects is what the turns that make one answer have done.
type effects struct {
	changed bool
	// awaited says that they waited for other turns of this node, whose changes therefore count too.
	awaited bool
	since   uint32 // gate.changes when the handler began
}

// note records a change, which belongs to the answer with these effects, if there is one.
func (g *gate) note(e *effects) {
	g.changes++
	if e != nil {
		e.changed = true
	}
}

func (g *gate) holds(e *effects) bool { return e.changed || e.awaited && e.since != g.changes }

func (g *gate) hold(release func(unsaved error)) {
	g.held = append(g.held, heldAnswer{g.ledger.checkpoints + 1, release})
	g.ledger.confirmations++
	g.ledger.urge()
}

// open releases the answers that the last checkpoint covers.
func (g *gate) open() {
	for len(g.held) > 0 && g.held[0].checkpoint <= g.ledger.checkpoints {
		g.held[0].release(nil)
		g.held[0], g.held = heldAnswer{}, g.held[1:]
	}
}

func (g *gate) fail(cause error) {
	for _, answer := range g.held {
		answer.release(cause)
	}
	g.held = nil
}
