package rollout

import (
	"fmt"

	"github.com/luat-go/luat-go/internal/release"
)

// Booted says that the process has started.
type Booted struct {
	Goal   Goal
	Stored bool // the store has all of the goal's files
	Exited bool // the app ended the last run, with os.exit
	// Answered says that the last run answered for a change, and so did not end at its start.
	Answered bool
	// Unmarked says that the disk takes no CrashMarker, so that nothing would tell of a release that kills the process.
	Unmarked bool
}

func (e Booted) apply(t *transition) {
	t.Goal = e.Goal
	t.Record.retryFirstRelease()
	t.Record.retryIfTooNew()
	t.Marker.countEnd(e)
	if suspect := t.Marker.Suspect; t.Marker.crashLooping() {
		wasCandidate := t.Record.Begun() && suspect != t.Record.Current
		if !wasCandidate && !t.Record.CanFallBack() {
			t.do(Notice{fmt.Sprintf("the process has died %d times in a row under version %v, and has no earlier release to go back to",
				t.Marker.Deaths, suspect.Version)}, AskFleet{})
			return
		}
		t.fail(suspect, Error{Text: "the process ended uncleanly three times in a row while it was on probation"})
		if !wasCandidate {
			t.fallBack("")
			return
		}
		t.Marker.Ends = 0
	}
	// The app resumes before an update, unless that needs neither a download nor the consent of its ready hook.
	switch {
	case e.Exited || e.Unmarked || t.Marker.Ends >= maxDeaths:
		t.do(AskFleet{})
	case !t.Record.Begun() || t.Record.mustFallBack() || !t.Record.wants(t.Goal), e.Stored && t.Goal.Release.Force:
		t.plan()
	case e.Stored:
		t.suspectIfNone(t.Record.Current)
		t.do(Inspect{t.Record.Current})
	default:
		t.startCurrent(Resume)
	}
}

// Asked ends an AskFleet. The current release may end the process before any announcement can arrive, so a fix goes first.
type Asked struct{ Goal Goal }

func (e Asked) apply(t *transition) {
	t.Goal = e.Goal
	m := t.Marker
	if m.Ends < maxDeaths {
		t.plan()
		return
	}
	why := fmt.Sprintf("the process has ended %d times in a row soon after version %v started", m.Ends, m.Suspect.Version)
	if !t.Record.Begun() && t.Record.wants(t.Goal) && t.Goal.Target == m.Suspect && t.Goal.Release.Attempt == m.Attempt {
		t.fail(m.Suspect, Error{Text: why})
	}
	t.rejected = []release.Target{m.Suspect}
	t.pause(m.Ends, why+", so the node waits for a fix before the next try")
}

// Inspected ends an Inspect. A release that does not load has no ready hook.
type Inspected struct{ HasReady bool }

func (e Inspected) apply(t *transition) {
	if e.HasReady {
		t.startCurrent(Resume)
		return
	}
	t.do(Discard{})
	t.plan()
}
