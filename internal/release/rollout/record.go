package rollout

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const maxFallbacks, maxKept = 3, 5

// Record is the part of the rollout state that is saved with the app's state. Its slices are never changed in place.
type Record struct {
	// Current is the release that the state belongs to. It is zero before the first start.
	Current release.Target `msgpack:"Current"`
	// Epoch is the last one whose rollback the state has been through.
	Epoch uint64 `msgpack:"Epoch"`
	// Schema is the version of Current's last migration, if the node came to it by an update.
	Schema crdt.Version `msgpack:"Schema,omitempty"`
	// Probation is the one that Current was published with, if any.
	Probation time.Duration `msgpack:"Probation,omitempty"`
	// Proven says that Current has passed probation.
	Proven bool `msgpack:"Proven"`
	// Fallbacks are where to go if Current fails on probation, the last one first.
	Fallbacks []release.Target `msgpack:"Fallbacks"`
	Failure   *Failure         `msgpack:"Failure"`
	// Kept are the releases that ran before Current, whose files stay for a rollback.
	Kept []release.Target `msgpack:"Kept"`
	// Signings say whose release each of those was, where that is known.
	Signings []Signing `msgpack:"Signings,omitempty"`
}

// Signing names the grant that signed the release under which the node took Target.
type Signing struct {
	Target release.Target `msgpack:"Target"`
	Grant  string         `msgpack:"Grant"`
}

// Failure remembers a release that failed here.
type Failure struct {
	Target    release.Target `msgpack:"Target"`
	Attempt   uint64         `msgpack:"Attempt"`
	Error     string         `msgpack:"Error"`
	Traceback string         `msgpack:"Traceback"`
}

// Begun reports whether any release has ever started.
func (r Record) Begun() bool { return r.Current != release.Target{} }

// CanFallBack reports whether a fault sends the node back to an earlier release.
func (r Record) CanFallBack() bool { return len(r.Fallbacks) > 0 }

func (r Record) isFallback(content blob.Hash) bool {
	return slices.ContainsFunc(r.Fallbacks, func(t release.Target) bool { return t.Content == content })
}

// Ran returns the releases that have lately run here and not been sent back.
func (r Record) Ran() []release.Target {
	if !r.Begun() {
		return nil
	}
	return append(slices.Clone(r.Kept), r.Current)
}

// hear forgets a failure once another release has arrived.
func (r *Record) hear(goal Goal) {
	if goal.Release == nil {
		return
	}
	if !r.hasFailed(goal) {
		r.Failure = nil
	}
	if r.Current.Content == goal.Content {
		r.Epoch = goal.Release.Epoch
	}
}

// retryFirstRelease forgets a failure if the node has nothing else to run.
func (r *Record) retryFirstRelease() {
	if !r.Begun() {
		r.Failure = nil
	}
}

// retryIfTooNew forgets that a release needed a newer program, since that may be the one that has just started.
func (r *Record) retryIfTooNew() {
	if r.Failure != nil && strings.HasPrefix(r.Failure.Error, release.ErrNeedsNewer.Error()) {
		r.Failure = nil
	}
}

// hasFailed reports whether goal has failed here, and nobody has asked for another try.
func (r Record) hasFailed(goal Goal) bool {
	return r.Failure != nil && r.Failure.Target.Content == goal.Content && r.Failure.Attempt == goal.Release.Attempt
}

func (r Record) wants(goal Goal) bool {
	return goal.Release != nil && !goal.Revoked && !goal.Held && goal.Content != r.Current.Content && !r.hasFailed(goal)
}

// mustFallBack reports whether Current has failed, and no earlier release has started yet.
func (r Record) mustFallBack() bool {
	return r.CanFallBack() && r.Failure != nil && r.Failure.Target == r.Current
}

// floor returns the version that the state is taken down to on its way to goal: the lowest rollback that it missed, or goal.
func (r Record) floor(goal Goal) crdt.Version {
	if missed, found := goal.Release.LowestTargetSince(r.Epoch); found && missed.Compare(goal.Version) < 0 {
		return missed
	}
	return goal.Version
}

// advanced returns the record once goal has started, on probation. schema is goal's last migration.
func (r Record) advanced(goal Goal, schema crdt.Version) Record {
	next := Record{Current: goal.Target, Epoch: goal.Release.Epoch, Schema: schema}
	if goal.Target == goal.Release.Target {
		next.Probation = goal.Release.Probation
	}
	if !goal.Release.Disowned {
		next.Signings = []Signing{{goal.Target, goal.Release.Signer.ID}}
	}
	if !r.Begun() {
		return next
	}
	// Edits that have left the history go, so that they do not push out real releases.
	superseded := func(t release.Target) bool {
		return t == r.Current || t.Version == r.Current.Version && !goal.Release.Lists(t)
	}
	next.Kept = append(without(r.Kept, superseded), r.Current)
	next.Kept = next.Kept[max(0, len(next.Kept)-maxKept):]
	for _, s := range r.Signings {
		if s.Target != goal.Target && slices.Contains(next.Kept, s.Target) {
			next.Signings = append(next.Signings, s)
		}
	}

	// Never fall back to a higher version: the fleet has rolled it back, or revoked its publisher.
	unfit := func(t release.Target) bool { return t.Content == goal.Content || t.Version.Compare(goal.Version) > 0 }
	next.Fallbacks = without(append(slices.Clip(r.Fallbacks), r.Current), unfit)
	if len(next.Fallbacks) == 0 {
		// The goal is below all of them. A release that ran before will do, if it is still approved and needs no down migration.
		next.Fallbacks = without(next.Kept, func(t release.Target) bool {
			return unfit(t) || !r.approved(t, goal.Release) || t.Version.Core().Compare(schema.Core()) < 0
		})
	}
	// The oldest stays: it is the one most likely to have been proven.
	if excess := len(next.Fallbacks) - maxFallbacks; excess > 0 {
		next.Fallbacks = slices.Delete(next.Fallbacks, 1, 1+excess)
	}
	return next
}

func without(targets []release.Target, drop func(release.Target) bool) []release.Target {
	return slices.DeleteFunc(slices.Clone(targets), drop)
}

// approved reports whether, by the latest release, the whole fleet was given target, and neither a rollback nor a revocation has withdrawn it.
func (r Record) approved(target release.Target, latest *release.Release) bool {
	given := func(e release.Entry) bool {
		return e.Target == target && e.Kind != release.KindCanary && !latest.Undone(e)
	}
	trusted := func(s Signing) bool { return s.Target == target && !latest.Revoked().Has(s.Grant) }
	return slices.ContainsFunc(latest.History, given) &&
		(latest.Generation == 0 || slices.ContainsFunc(r.Signings, trusted))
}

// fallenBack returns the record once the latest fallback has started.
func (r Record) fallenBack() Record {
	last := len(r.Fallbacks) - 1
	r.Current, r.Fallbacks, r.Proven, r.Probation = r.Fallbacks[last], r.Fallbacks[:last], last == 0, 0
	return r
}

// Expects returns why a message from version, of a higher major than what runs, will not
// become deliverable; or nil if it is worth holding.
func (r Record) Expects(version crdt.Version, goal Goal) error {
	known := goal.Release
	switch {
	case known == nil:
	case version.Major() <= goal.Version.Major() && r.hasFailed(goal):
		return fmt.Errorf("version %v failed here", goal.Version)
	// A release travels ahead of its messages, and only a rollback or a revocation lets a lower one outrank it.
	case version.Major() > max(goal.Version.Major(), known.Version.Major()) && (known.Epoch > 0 || known.Generation > 0):
		return errors.New("the fleet has rolled back past it")
	}
	return nil
}
