package rollout

// Runtime is what an upgrade of luat-go itself asks of the app.
type Runtime struct {
	// Due says that another binary is ready to be tried.
	Due bool
	// OnTrial says that this binary is on probation, and that the app ran under the one before.
	OnTrial bool
}

// RuntimeChanged says that the Runtime has. The first comes in the State.
type RuntimeChanged struct{ Runtime Runtime }

func (e RuntimeChanged) apply(t *transition) {
	t.Runtime = e.Runtime
	if t.phase == idle || t.phase == leaving && !e.Runtime.Due {
		t.interrupt()
	}
}

type (
	// Leave stops the node for another binary: the one that is due, or with Blame the one before this.
	Leave struct{ Blame Error }
	// Postpone tells why the binary that is due has to wait.
	Postpone struct{ Reason string }
)

func (Leave) action()    {}
func (Postpone) action() {}

// mayLeave keeps a release's probation and a binary's apart, so that a fault has one suspect.
func (t *transition) mayLeave() bool { return t.Runtime.Due && (!t.running || t.Record.Proven) }

// leave lets the app pick its hour, as for a release.
func (t *transition) leave() {
	if !t.running || !t.hasReady {
		t.do(Leave{})
		return
	}
	t.phase, t.Candidate = leaving, t.Goal
	t.report("", "")
	t.do(AwaitReady{t.Record.Current.Version})
}
