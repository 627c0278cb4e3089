package rollout

import (
	"slices"

	"github.com/luat-go/luat-go/internal/release"
)

// Keeps returns how many of its migrations a state keeps on its way to Target, which lists listed. The rest are undone,
// the last first. It keeps only least if the down functions allow that, and Target must not start with more than most.
func (s Start) Keeps(had release.Migrated, listed []release.Step) (least, most int) {
	least, most = len(had.Steps), len(had.Steps)
	if had.Writer == s.Target {
		return least, most
	}
	for i, step := range slices.Backward(had.Steps) {
		own, isListed := release.FindStep(listed, step.Key)
		// A rollback that the node missed has taken the others down past this step.
		withdrawn := s.Floor != s.Target.Version && step.By.Version.Compare(s.Floor) > 0 && (!isListed || step.Key.Compare(s.Floor) > 0)
		same := isListed && step.SameCode(own)
		edited := !withdrawn && s.inLine(step.By) && !s.disowns(step) && (isListed || step.By.Version.Compare(s.Target.Version) < 0)
		if !same && !edited {
			least, most = i, i
		} else if withdrawn {
			least = i
		}
	}
	return least, most
}

// disowns reports whether the step, or Target's own if the node goes back, came with a release that only canaries ran or that was rolled back.
// Floor may not show the rollback: the node may have been through another of the same epoch, on its side of a partition.
func (s Start) disowns(step release.Step) bool {
	switch {
	case s.Release == nil || step.By == s.Target:
		return false
	case step.By.Version.Compare(s.Target.Version) > 0 && !s.Release.Upholds(step.Key, s.Target.Stamp()):
		return true
	}
	return !s.Release.RolledBack(s.Target.Version) && !s.Release.Upholds(step.Key, step.By.Stamp())
}

// inLine reports whether one of other and Target descends from the other. If not they are rivals.
func (s Start) inLine(other release.Target) bool {
	return other == s.Target || s.Release != nil && s.Release.InLine(other) && s.Release.InLine(s.Target)
}

// Migrated returns the record of a state once Target has run on it those of listed that it had not had.
func (s Start) Migrated(had release.Migrated, listed []release.Step) release.Migrated {
	next := release.Migrated{Writer: s.Target, Steps: slices.Clone(had.Steps), Unconfirmed: had.Unconfirmed}
	for _, own := range listed {
		own.By = s.Target
		i := slices.IndexFunc(had.Steps, func(step release.Step) bool { return step.Key == own.Key })
		if i < 0 {
			next.Steps, next.Unconfirmed = append(next.Steps, own), next.Unconfirmed+1
			continue
		}
		if by := had.Steps[i].By; s.inLine(by) && !s.disowns(had.Steps[i]) {
			own.By = by
		}
		next.Steps[i] = own
	}
	return next
}
