package release

import (
	"slices"

	"github.com/luat-go/luat-go/crdt"
)

// Migrated records the migrations that a state has had. Its slice is never changed in place.
// The zero value is that of a state in format 1, which has had those up to its version.
type Migrated struct {
	// Writer is the last release that ran on the state. Its down functions are the ones to run.
	Writer Target `msgpack:"Writer"`
	Steps  []Step `msgpack:"Steps"` // in the order that they ran
	// Unconfirmed counts the last steps since which no work has been confirmed.
	Unconfirmed int `msgpack:"Unconfirmed"`
}

// Step is one migration of a state.
type Step struct {
	Key crdt.Version `msgpack:"Key"`
	// Fingerprint identifies the code of its up function. It is empty if that is unknown.
	Fingerprint string `msgpack:"Fingerprint"`
	// By is the release that ran it.
	By Target `msgpack:"By"`
}

// SameCode reports whether s, which a state has had, is not known to differ from a release's own.
func (s Step) SameCode(own Step) bool { return s.Fingerprint == "" || s.Fingerprint == own.Fingerprint }

// Recorded reports whether m is more than the zero value.
func (m Migrated) Recorded() bool { return m.Writer != Target{} }

// IsZero lets a stored record leave m out.
func (m Migrated) IsZero() bool { return !m.Recorded() }

// FindStep returns the step with this key.
func FindStep(steps []Step, key crdt.Version) (Step, bool) {
	if i := slices.IndexFunc(steps, func(s Step) bool { return s.Key == key }); i >= 0 {
		return steps[i], true
	}
	return Step{}, false
}

// Undone returns the record once all but the first keep steps are undone.
func (m Migrated) Undone(keep int) Migrated {
	m.Steps, m.Unconfirmed = m.Steps[:keep:keep], max(0, m.Unconfirmed-(len(m.Steps)-keep))
	return m
}

// ConfirmedSince reports whether work was confirmed after the state had left earlier, which holds its first steps.
func (m Migrated) ConfirmedSince(earlier Migrated) bool {
	return !earlier.Recorded() || len(m.Steps)-len(earlier.Steps) > m.Unconfirmed
}

// InLine reports whether r descends from target, or is target: whether the history gives that
// content for its version. A release from before the history's start is taken to be in line.
func (r *Release) InLine(target Target) bool {
	if last, ok := r.lastRelease(target.Version); ok {
		return last.Content == target.Content
	}
	return len(r.History) == maxHistory && target.Version.Compare(r.History[0].Version) < 0
}
