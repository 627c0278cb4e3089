package rollout

import (
	"cmp"
	"time"

	"github.com/luat-go/luat-go/crdt"
)

const firstRetry, lastRetry = 5 * time.Second, time.Minute

// Heard says that the fleet's goal has changed.
type Heard struct{ Goal Goal }

func (e Heard) apply(t *transition) {
	t.Goal = e.Goal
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
func (t *transition) interrupted() bool { return t.fault != Error{} || t.Goal != t.Candidate }

// plan chooses what to do next, the most urgent first.
func (t *transition) plan() {
	t.phase, t.Candidate = busy, Goal{}
	if t.fault != (Error{}) {
		t.recover()
		return
	}
	t.Record.hear(t.Goal)
	stopped := !t.running && t.stalled == "" && t.Record.Begun()
	switch {
	case t.Record.wants(t.Goal) && t.Goal.Release.Readable() != nil:
		t.fail(t.Goal.Target, Error{Text: t.Goal.Release.Readable().Error()})
		t.plan()
	case t.Record.wants(t.Goal):
		t.phase, t.Candidate = fetching, t.Goal
		t.do(Fetch{Target: t.Goal.Target})
	case stopped && t.Record.mustFallBack():
		t.fallBack("")
	case stopped:
		t.startCurrent(Resume)
	default:
		t.phase = idle
		t.report("", "")
		if !t.running {
			// What stopped the app, such as a port in use, may pass.
			t.retry = min(max(firstRetry, 2*t.retry), lastRetry)
			t.do(SetTimer{t.retry})
		}
	}
}

// Fetching says that the store lacks some of the candidate's files.
type Fetching struct{}

func (Fetching) apply(t *transition) { t.report(StageFetching, "") }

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
	if t.phase != awaitingReady || t.interrupted() {
		return
	}
	if t.status.Stage != StageDeferred {
		t.do(Checkpoint{})
	}
	t.report(StageDeferred, e.Reason)
}

// Ready ends an AwaitReady. A version that has said yes takes no more messages, so the swap follows whatever came meanwhile.
type Ready struct{ Yes bool }

func (e Ready) apply(t *transition) {
	if !e.Yes {
		t.dropCandidate(Error{})
		return
	}
	t.Marker.suspectCandidate(t.Candidate)
	t.swap()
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

// Started ends a Start, and begins a probation. Saved says that the Record is on disk.
type Started struct{ HasReady, Saved bool }

func (e Started) apply(t *transition) {
	t.Record = t.starting.Record
	t.running, t.hasReady, t.passed, t.stalled, t.retry = true, e.HasReady, false, "", 0
	t.cannotGoBack = ""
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
	t.passed, t.restarted = true, ""
	if t.phase != loading {
		t.Marker.Clear()
	}
	t.do(Checkpoint{})
	if t.phase == idle || !t.interrupted() {
		t.report(t.status.Stage, t.status.Reason)
	}
}
