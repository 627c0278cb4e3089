package rollout

import (
	"cmp"
	"slices"

	"github.com/luat-go/luat-go/internal/release"
)

// Fleet is what a node has heard that bears on its goal.
type Fleet struct {
	Release *release.Release // nil if none is known
	Revoked bool             // the release's signer is
	Pinned  bool
	// Upgrading says that the node's binary is on probation, so that the one before must still be able to take over.
	Upgrading bool
	// Wave is the node's own if the release has waves, and Listed says that their plan names the node.
	Wave     int
	Listed   bool
	Progress release.Progress
}

// Goal is what the fleet wants one node to run. Its Release is nil if none is known.
type Goal struct {
	release.Target
	Release *release.Release
	Revoked bool
	// Held says that the node must not update to Target: it is Pinned, its wave has not begun, the rollout is halted, or its binary is on probation.
	Held, Pinned bool
	Wave         int
	Listed       bool
}

// Goal returns what a node with this record should run. Each change of it is the event Heard.
func (r Record) Goal(fleet Fleet) Goal {
	if fleet.Release == nil {
		return Goal{}
	}
	goal := Goal{
		Target: fleet.Release.Target, Release: fleet.Release, Revoked: fleet.Revoked,
		Pinned: fleet.Pinned && r.Begun(), Wave: fleet.Wave, Listed: fleet.Listed,
	}
	waves := fleet.Release.Waves
	switch {
	case goal.Pinned:
		goal.Held, goal.Wave = true, 0
	case waves == nil || fleet.Wave <= fleet.Progress.Wave && !fleet.Progress.Halted():
	case r.Current == goal.Target || r.hasFailed(goal):
		goal.Held = true
	case slices.Contains(waves.Kept, r.Current):
		goal.Target, goal.Held = r.Current, true
	default:
		goal.Target = waves.Base
	}
	goal.Held = goal.Held || fleet.Upgrading && r.Begun()
	return goal
}

// forbids reports whether a pin, a halt or a wave that has closed again has come between an earlier goal and g.
func (g Goal) forbids(earlier Goal) bool {
	return g.Pinned || g.Release == earlier.Release && earlier.Target == g.Release.Target && g.Target != earlier.Target
}

// Fact returns what the node has to tell the fleet of a release in waves, if anything.
// A release passes only by running through its probation, so a node that has not started it says nothing.
func (s State) Fact() (fact release.Fact, ok bool) {
	goal, r := s.Goal, s.Record
	if !goal.Listed || goal.Target != goal.Release.Target {
		return fact, false
	}
	fact.Plan = goal.Release.Waves.ID
	switch {
	case r.hasFailed(goal):
		fact.Failure = r.Failure.Error
	case r.Current != goal.Target:
	case r.Proven:
		return fact, s.running && s.unhealthy == Error{}
	case s.files == present:
		// With nothing to go back to, the release stays although it fails.
		fact.Failure = cmp.Or(s.unhealthy.Text, s.stalled)
	}
	return fact, fact.Failure != ""
}
