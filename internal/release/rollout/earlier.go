package rollout

import (
	"cmp"
	"slices"

	"github.com/luat-go/luat-go/internal/release"
)

// Seek is a task that gets the files of the first of Targets that the store or a peer has. It leads to Found.
type Seek struct{ Targets []release.Target }

func (Seek) action() {}

// Checked says what health answers now, in a version on probation that has no fallback. That version runs on.
type Checked struct{ Err Error }

func (e Checked) apply(t *transition) {
	changed := t.unhealthy != e.Err
	t.unhealthy = e.Err
	if changed && t.phase == idle {
		t.plan()
	}
}

// earlier lists the releases of the fleet's history that a node should try, the newest first: if the one that it should run
// fails and has no fallback, or has lost files that nobody can give.
func (t *transition) earlier() []release.Target {
	r, failing := t.Record, t.Record.Current
	if !r.Begun() {
		failing = t.Goal.Target
	}
	inTrouble := t.files == unobtainable || !r.CanFallBack() && (t.unhealthy != Error{} || !t.running && !r.Proven && t.files == present)
	// A release that runs although it has failed is the only one that can take the state.
	stays := r.Begun() && r.Failure != nil && r.Failure.Target == r.Current
	if !inTrouble || stays || t.sought || t.Goal.Release == nil || t.Goal.Revoked || t.Goal.Pinned {
		return nil
	}
	return without(t.Goal.Release.Before(failing), func(target release.Target) bool {
		return slices.Contains(t.rejected, target) || target.Version.Core().Compare(r.Schema.Core()) < 0
	})
}

// Found ends a Seek. Target is zero if nobody could give any.
type Found struct{ Target release.Target }

func (e Found) apply(t *transition) {
	if t.interrupted() || !slices.Contains(t.earlier(), e.Target) {
		t.sought = !t.interrupted()
		t.plan()
		return
	}
	next := t.Record
	next.Current, next.Epoch, next.Proven, next.Fallbacks, next.Probation = e.Target, t.Goal.Release.Epoch, false, nil, 0
	if next.Failure == nil && t.files == present {
		cause := cmp.Or(t.unhealthy, Error{Text: t.stalled})
		t.do(LogError{"the release failed", t.Goal.Version, cause})
		next.Failure = &Failure{t.Goal.Target, t.Goal.Release.Attempt, cause.Text, cause.Traceback}
	}
	t.Marker.suspect(e.Target, t.Goal)
	t.report(StageSwapping, "")
	t.start(Start{Reason: Earlier, Floor: e.Target.Version, Undoable: true, Record: next})
}

func (t *transition) earlierFailed(target release.Target, err Error) {
	t.do(LogError{"an earlier release does not start either", target.Version, err})
	t.rejected = append(slices.Clip(t.rejected), target)
	if t.running {
		t.startCurrent(Restart)
	} else {
		t.stall(t.stalled)
	}
}
