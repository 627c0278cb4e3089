package rollout

import (
	"fmt"

	"github.com/luat-go/luat-go/internal/release"
)

// dropCandidate ends an update before its swap, because it was interrupted or met err.
func (t *transition) dropCandidate(err Error) {
	failed := !t.interrupted() && err != Error{}
	if failed && !err.Missing {
		t.fail(t.Candidate.Target, err)
		t.do(Checkpoint{})
	}
	if t.phase != fetching {
		t.do(Discard{})
		t.suspectRunning()
	}
	if failed && err.Missing {
		t.phase = fetching
		t.do(Fetch{Target: t.Candidate.Target, Again: true})
		return
	}
	t.plan()
}

// fail records that a release does not work here.
func (t *transition) fail(target release.Target, err Error) {
	t.do(LogError{"the release failed", target.Version, err})
	if t.Goal.Content == target.Content {
		t.Record.Failure = &Failure{target, t.Goal.Release.Attempt, err.Text, err.Traceback}
	}
}

// StartFailed ends a Start after which nothing runs. The state is as the version before left it.
type StartFailed struct{ Err Error }

func (e StartFailed) apply(t *transition) {
	target := t.starting.Target
	switch reason := t.starting.Reason; {
	case reason == Resume && t.Runtime.OnTrial && !e.Err.Missing:
		t.do(Leave{e.Err})
	case reason == Update:
		t.updateFailed(target, e.Err)
	case reason == Restore:
		t.restoreFailed(e.Err)
	case reason == FallBack:
		t.fallbackFailed(target, e.Err)
	case reason == Earlier:
		t.earlierFailed(target, e.Err)
	case reason == Stay:
		// The last fallback is still in the record, and is tried again.
		t.stall(t.cannotGoBack)
	case e.Err.Missing:
		t.files = missing
		t.do(Repair{})
		t.stall("fetching a damaged file again: " + e.Err.Text)
	case t.Record.CanFallBack():
		t.fail(target, e.Err)
		t.fallBack("")
	default:
		t.do(LogError{"the app does not start; trying again later", target.Version, e.Err})
		t.stall(e.Err.Text)
	}
}

func (t *transition) updateFailed(target release.Target, err Error) {
	if err.Missing && t.refetched != target {
		t.refetched = target // one more try, with the damaged file fetched again
	} else {
		t.fail(target, err)
	}
	if t.Record.Begun() {
		t.startCurrent(Restart)
	} else {
		t.stall("")
	}
}

func (t *transition) startCurrent(reason Reason) {
	t.start(Start{Reason: reason, Floor: t.Record.Current.Version, Undoable: t.Record.CanFallBack(), Record: t.Record})
}

// Faulted says that the running version has failed, by its health or by passing a limit.
type Faulted struct{ Err Error }

func (e Faulted) apply(t *transition) {
	if t.Runtime.OnTrial {
		t.do(Leave{e.Err})
		return
	}
	t.fault = e.Err
	t.interrupt()
}

func (t *transition) recover() {
	t.faults++
	switch fault := t.fault; {
	case t.Record.CanFallBack():
		t.report(StageSwapping, "")
		t.fail(t.Record.Current, fault)
		t.fallBack("")
	case t.Record.wants(t.Goal) || t.faults >= maxDeaths:
		t.fault = Error{}
		t.do(LogError{"the app has stopped", t.Record.Current.Version, fault})
		t.pause(t.faults, fault.Text)
	default:
		t.restarted = "the app was started again: " + fault.Text
		t.report(StageSwapping, "")
		t.startCurrent(Restart)
	}
}

// fallBack starts the latest fallback. See Start for rejected.
func (t *transition) fallBack(rejected string) {
	next := t.Record.fallenBack()
	t.start(Start{Reason: FallBack, Floor: next.Current.Version, Undoable: next.CanFallBack(), Rejected: rejected, Record: next})
}

func (t *transition) fallbackFailed(target release.Target, err Error) {
	rejected := t.starting.Rejected
	if rejected == "" {
		t.fallBack(err.Text)
		return
	}
	t.do(LogError{"an earlier release does not start either", target.Version, Error{Text: rejected}})
	if t.cannotGoBack == "" {
		// The nearest fallback is the one to name: going there loses the least.
		t.cannotGoBack = fmt.Sprintf("the node cannot go back to %v: %s", target.Version, rejected)
	}
	if others := t.starting.Record.Fallbacks; len(others) > 0 {
		t.Record.Fallbacks = others
		t.fallBack("")
		return
	}
	if t.Marker.crashLooping() && t.retry == 0 {
		t.pause(t.Marker.Deaths, t.cannotGoBack) // a fix gets time to arrive before the process dies again
		return
	}
	t.stay()
}

// stay runs the current release again although it has failed, since the state is of use to no other.
func (t *transition) stay() {
	next := t.Record
	next.Fallbacks = nil
	if next.Failure != nil {
		next.Failure = new(*next.Failure)
		if next.Failure.Target != next.Current {
			next.Failure.Error += fmt.Sprintf("; %v has failed too", next.Current.Version)
		}
		next.Failure.Error += "; " + t.cannotGoBack
	}
	t.start(Start{Reason: Stay, Floor: next.Current.Version, Record: next})
}
