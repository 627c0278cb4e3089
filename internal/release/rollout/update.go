package rollout

import (
	"cmp"

	"github.com/luat-go/luat-go/crdt"
)

// Heard says that the fleet's goal has changed.
type Heard struct{ Goal Goal }

func (e Heard) apply(t *transition) {
	if t.Goal.Release != nil && e.Goal.Release != nil && e.Goal.Release.Attempt != t.Goal.Release.Attempt {
		t.stalled = "" // the publisher asks for another try
	}
	t.Goal, t.rejected, t.sought = e.Goal, nil, false
	t.interrupt()
}

// interrupt plans anew: at once, or when the task under way has ended.
func (t *transition) interrupt() {
	if t.phase == idle {
		t.plan()
	} else {
		t.do(Cancel{})
	}
}

// interrupted reports whether the update under way must give way.
func (t *transition) interrupted() bool {
	return t.fault != Error{} || t.Goal != t.Candidate || t.resumeFirst
}

// plan chooses what to do next, the most urgent first.
func (t *transition) plan() {
	t.phase, t.Candidate = busy, Goal{}
	if t.fault != (Error{}) {
		t.recover()
		return
	}
	t.Record.hear(t.Goal)
	stopped := !t.running && t.stalled == "" && t.Record.Begun()
	update := t.Record.wants(t.Goal) && !t.resumeFirst
	t.resumeFirst = false
	switch earlier := t.earlier(); {
	case update && t.Goal.Release.Readable() != nil:
		t.fail(t.Goal.Target, Error{Text: t.Goal.Release.Readable().Error()})
		t.plan()
	case update:
		t.phase, t.Candidate = fetching, t.Goal
		t.do(Fetch{Target: t.Goal.Target})
	case len(earlier) > 0 && (!stopped || t.files == unobtainable):
		t.phase, t.Candidate = seeking, t.Goal
		if !stopped {
			t.report("", "")
		}
		t.do(Seek{earlier})
	case stopped && t.Record.mustFallBack():
		t.fallBack("")
	case stopped:
		t.startCurrent(Resume)
	case t.mayLeave():
		t.leave()
	default:
		t.phase = idle
		t.report("", "")
		if !t.running || t.sought && t.unhealthy != (Error{}) {
			t.retryLater()
		}
	}
}

// Fetching says that the store lacks some of the candidate's files.
type Fetching struct{}

func (Fetching) apply(t *transition) {
	t.report(StageFetching, "")
	if !t.running && t.Record.Begun() {
		t.retryLater()
	}
}

// Fetched ends a Fetch.
type Fetched struct{ Err Error }

func (e Fetched) apply(t *transition) {
	if t.interrupted() || e.Err != (Error{}) {
		t.dropCandidate(e.Err)
		return
	}
	t.phase = loading
	t.Marker.suspectCandidate(t.Candidate)
	t.report(StageLoading, "")
	t.do(Load{t.Candidate})
}

// Loaded ends a Load. Schema is the version of the candidate's last migration.
type Loaded struct {
	Schema crdt.Version
	Err    Error
}

func (e Loaded) apply(t *transition) {
	t.schema = e.Schema
	switch {
	case t.interrupted() || e.Err != Error{}:
		t.dropCandidate(e.Err)
	case t.running && t.hasReady && !t.Candidate.Release.Force:
		// While the candidate only waits, a crash does not count against it.
		t.phase = awaitingReady
		t.suspectRunning()
		t.do(AwaitReady{t.Candidate.Version})
	default:
		t.swap()
	}
}

// Deferred says that the running version puts the update off, and why.
type Deferred struct{ Reason string }

func (e Deferred) apply(t *transition) {
	if t.phase == leaving {
		t.do(Postpone(e))
	}
	if t.phase != awaitingReady || t.interrupted() {
		return
	}
	if t.status.Stage != StageDeferred {
		t.do(Checkpoint{})
	}
	t.report(StageDeferred, e.Reason)
}

// Ready ends an AwaitReady. A version that has said yes takes no more messages, so the swap follows whatever came meanwhile,
// but for a pin or a halt. Then that version is started again.
type Ready struct{ Yes bool }

func (e Ready) apply(t *transition) {
	switch {
	case t.phase == leaving && e.Yes:
		t.do(Leave{})
	case t.phase == leaving:
		t.plan()
	case !e.Yes:
		t.dropCandidate(Error{})
	case t.Goal.forbids(t.Candidate):
		t.do(Discard{})
		t.report(StageSwapping, "")
		t.startCurrent(Restart)
	default:
		t.Marker.suspectCandidate(t.Candidate)
		t.swap()
	}
}

func (t *transition) swap() {
	goal := t.Candidate
	t.report(StageSwapping, "")
	t.start(Start{
		Reason: Update, Floor: t.Record.floor(goal), Release: goal.Release, Discard: goal.Release.DiscardState,
		Undoable: t.Record.Begun(), Record: t.Record.advanced(goal, t.schema),
	})
}

func (t *transition) start(s Start) {
	s.From, s.Target, s.Release = t.Record.Current, s.Record.Current, cmp.Or(s.Release, t.Goal.Release)
	t.suspectIfNone(s.Target)
	t.Marker.Reach(s.Target.Version)
	t.phase, t.starting, t.fault = busy, s, Error{}
	t.do(s)
}

// Overtakes reports whether goal should cut short the Start under way, whose release may have a ready hook.
func (s State) Overtakes(goal Goal, hasReady bool) bool {
	a := s.starting
	return s.Record.wants(goal) && goal.Content != a.Target.Content && a.Reason != Restore &&
		(a.Reason == Update || !hasReady || goal.Release.Force)
}

// Overtaken ends a Start that was cut short for Goal. Nothing runs, and the state is as the version before left it.
type Overtaken struct{ Goal Goal }

func (e Overtaken) apply(t *transition) {
	t.Goal, t.rejected, t.sought = e.Goal, nil, false
	t.stall("")
}

// Started ends a Start, and begins a probation. Saved says that the Record is on disk.
type Started struct{ HasReady, Saved bool }

func (e Started) apply(t *transition) {
	t.Record = t.starting.Record
	t.running, t.hasReady, t.passed, t.stalled, t.retry = true, e.HasReady, false, "", 0
	t.cannotGoBack, t.sought, t.files = "", false, present
	if t.starting.From != t.starting.Target || t.Record.Proven {
		t.unhealthy = Error{}
	}
	if reason := t.starting.Reason; reason == Update || reason == FallBack {
		t.faults, t.restarted = 0, ""
		if e.Saved {
			t.Marker.Ends = 0
		}
	}
	// Until the record is on disk, only the marker remembers a release that kills the process.
	if e.Saved {
		t.suspectRunning()
	}
	if t.starting.Reason == Restore {
		t.do(EndRestore{Saved: e.Saved})
	}
	t.plan()
}

// Passed says that the running version has lasted its probation.
type Passed struct{}

func (Passed) apply(t *transition) {
	t.Record.Proven, t.Record.Fallbacks = true, nil
	if t.restarted != "" {
		t.do(Notice{t.restarted})
	}
	t.passed, t.faults, t.restarted = true, 0, ""
	if t.phase != loading {
		t.Marker.Clear()
	}
	t.do(Checkpoint{})
	if t.phase == idle || !t.interrupted() {
		t.report(t.status.Stage, t.status.Reason)
	}
	if t.phase == idle && t.mayLeave() {
		t.leave()
	}
}
