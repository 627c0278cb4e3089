// Package rollout decides which release a node runs, and where it goes when one
// fails. It is a state machine: no I/O, no clock, no goroutine.
package rollout

import (
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
)

const (
	maxFallbacks = 3
	// KeptReleases is how many earlier releases a node keeps the files of, for rollback.
	KeptReleases = 5
)

// Goal is what the fleet wants one node to run.
type Goal struct {
	release.Target
	Release *release.Release
}

// Failure remembers a release that failed here.
type Failure struct {
	Target    release.Target `msgpack:"Target"`
	Attempt   uint64         `msgpack:"Attempt"`
	Error     string         `msgpack:"Error"`
	Traceback string         `msgpack:"Traceback"`
}

// State is where a node stands with one app. It is saved with the app's state, and copying it is safe.
type State struct {
	// Current is the release that the state belongs to. It is zero before the first start.
	Current release.Target `msgpack:"Current"`
	// Epoch is the last one whose rollback the state has been through.
	Epoch uint64 `msgpack:"Epoch"`
	// Proven says that Current has passed probation.
	Proven bool `msgpack:"Proven"`
	// Fallbacks are where to go if Current fails on probation, the last one first.
	Fallbacks []release.Target `msgpack:"Fallbacks"`
	Failure   *Failure         `msgpack:"Failure"`
	Kept      []release.Target `msgpack:"Kept"`
}

// Begun reports whether any release has ever started.
func (s State) Begun() bool { return s.Current != release.Target{} }

// Ran returns the releases that have lately run here and not been sent back.
func (s State) Ran() []release.Target {
	if !s.Begun() {
		return nil
	}
	return append(slices.Clone(s.Kept), s.Current)
}

// Hear takes note of the fleet's goal: a failure is forgotten once another release has arrived.
func (s *State) Hear(goal Goal) {
	if !s.HasFailed(goal) {
		s.Failure = nil
	}
	if s.Current.Content == goal.Content {
		s.Epoch = goal.Release.Epoch
	}
}

// HasFailed reports whether goal has failed here, and nobody has asked for another try.
func (s State) HasFailed(goal Goal) bool {
	return s.Failure != nil && s.Failure.Target.Content == goal.Content && s.Failure.Attempt == goal.Release.Attempt
}

// Wants reports whether the node should move to goal.
func (s State) Wants(goal Goal) bool {
	return goal.Release != nil && goal.Content != s.Current.Content && !s.HasFailed(goal)
}

// Floor returns the version that state of this shape must be taken down to, before the up migrations of goal.
func (s State) Floor(shape crdt.Version, goal Goal) crdt.Version {
	floor := lower(shape, goal.Version)
	if goal.Release != nil {
		if missed, found := goal.Release.LowestTargetSince(s.Epoch); found {
			floor = lower(floor, missed)
		}
	}
	return floor
}

func lower(a, b crdt.Version) crdt.Version {
	if b.Compare(a) < 0 {
		return b
	}
	return a
}

// Advance records that goal has started, on probation.
func (s *State) Advance(goal Goal) {
	// What the fleet has rolled back from is no refuge.
	useless := func(t release.Target) bool { return t.Content == goal.Content || t.Version.Compare(goal.Version) > 0 }
	if s.Begun() {
		if s.Proven {
			s.Fallbacks = nil
		}
		s.Fallbacks = slices.DeleteFunc(append(slices.Clone(s.Fallbacks), s.Current), useless)
		if len(s.Fallbacks) > maxFallbacks {
			// The oldest stays: it is the one most likely to have been proven.
			s.Fallbacks = slices.Delete(s.Fallbacks, 1, 2)
		}
		// Edits under one version replace each other, so that they do not push out real releases.
		s.Kept = append(slices.DeleteFunc(slices.Clone(s.Kept), func(t release.Target) bool { return t.Version == s.Current.Version }), s.Current)
		s.Kept = s.Kept[max(0, len(s.Kept)-KeptReleases):]
	}
	s.Current, s.Epoch, s.Proven, s.Failure = goal.Target, goal.Release.Epoch, false, nil
}

// Prove records the end of probation.
func (s *State) Prove() { s.Proven, s.Fallbacks = true, nil }

// Fallback returns the release to go back to if Current fails now.
func (s State) Fallback() (release.Target, bool) {
	if len(s.Fallbacks) == 0 {
		return release.Target{}, false
	}
	return s.Fallbacks[len(s.Fallbacks)-1], true
}

// MustRetreat reports whether Current has failed, and the way back is still to be gone.
func (s State) MustRetreat() bool {
	return len(s.Fallbacks) > 0 && s.Failure != nil && s.Failure.Target == s.Current
}

// DropFallback gives up on the release that Fallback returned.
func (s *State) DropFallback() { s.Fallbacks = s.Fallbacks[:len(s.Fallbacks)-1] }

// Retreat records that the release that Fallback returned has started.
func (s *State) Retreat() {
	s.Current, _ = s.Fallback()
	s.DropFallback()
	s.Proven = len(s.Fallbacks) == 0
}

// Expects returns why a message from version, of a higher major than what runs, will not
// become deliverable; or nil if it is worth holding.
func (s State) Expects(version crdt.Version, goal Goal) error {
	if goal.Release == nil {
		return nil
	}
	if version.Major() <= goal.Version.Major() {
		if s.HasFailed(goal) {
			return fmt.Errorf("version %v failed here", goal.Version)
		}
		return nil
	}
	// A release travels ahead of its messages, and only a rollback or a revocation lets a lower one outrank it.
	if known := goal.Release; version.Major() > known.Version.Major() && (known.Epoch > 0 || known.Generation > 0) {
		return errors.New("the fleet has rolled back past it")
	}
	return nil
}
