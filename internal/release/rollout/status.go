package rollout

import (
	"strings"

	"github.com/luat-go/luat-go/internal/release"
)

// Stage is how far an update has come.
type Stage string

// The stages of an update, in order.
const (
	StageFetching Stage = "fetching"
	StageLoading  Stage = "loading"
	StageDeferred Stage = "deferred"
	StageSwapping Stage = "swapping"
)

// Status is the action of telling others where the node stands. Its words are those that `status` shows.
type Status struct {
	State     string
	Stage     Stage
	Goal      Goal
	Running   release.Target // zero if nothing runs
	Probation bool
	Reason    string
	Err       Error
	// Restarted tells of a fault that only started the app again, until it has lasted a probation.
	Restarted string
}

func (t *transition) report(stage Stage, reason string) {
	s := Status{State: "running", Stage: stage, Goal: t.Goal, Restarted: t.restarted}
	if t.running {
		s.Running, s.Probation = t.Record.Current, !t.Record.Proven
	}
	switch {
	case stage == StageDeferred:
		s.Reason = reason
	case stage != "":
		s.State = "updating"
	case t.Record.hasFailed(t.Goal):
		s.State, s.Err = "failed", Error{Text: t.Record.Failure.Error, Traceback: t.Record.Failure.Traceback}
		if strings.HasPrefix(t.stalled, s.Err.Text) {
			s.Err.Text = t.stalled
		} else if t.stalled != "" {
			s.Err.Text += "; and " + t.stalled
		}
	case t.unhealthy != Error{}:
		s.State, s.Err = "failed", t.unhealthy
	case t.stalled != "":
		s.State, s.Err.Text = "failed", t.stalled
	case !t.running:
		s.State, s.Reason = "waiting", "waiting for a release from a publisher who is not revoked"
	}
	t.status = s
	t.do(s)
}
