package release

import (
	"fmt"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

// Promote ends a canary or waves by giving their release to every node.
// After a halt it needs options.Force, and the nodes on which the release failed try it again.
func Promote(current *Release, options Options) (Manifest, error) {
	m, err := successor(current, options)
	switch {
	case err != nil:
		return Manifest{}, err
	case current.Waves == nil:
		return Manifest{}, fmt.Errorf("%s %s is not a canary, and has no waves: it is the release of every node already", m.App, m.Version)
	case options.Force:
		m.Attempt++
	case options.Progress.Halted():
		return Manifest{}, haltError(current, options.Progress)
	}
	m.setTarget(m.Target, KindPromote, options)
	return m, nil
}

// Rollback takes the fleet back to version. A nil version means the base of a canary or of waves, or else the
// newest earlier release that the whole fleet was given and that was not itself rolled back. That
// may be other code under the same version, which is also what the fleet's own version stands for.
// One that no node has run is passed over, if an earlier one has been.
// With discardState the version may be the current one, for nodes that have refused it to keep their state.
func Rollback(current *Release, currentContent *Content, version *crdt.Version, discardState bool, options Options) (Manifest, error) {
	m, err := successor(current, options)
	if err != nil {
		return Manifest{}, err
	}
	if discardState && version != nil && *version == m.Version {
		m.Attempt++
		m.Force, m.DiscardState = true, true
		return m, nil
	}
	target, err := m.rollbackTarget(version, options.Ran)
	if err != nil {
		return Manifest{}, err
	}
	if !discardState && !m.ranNowhere(target, options) {
		if err := checkDown(currentContent, m.Version, target.Version); err != nil {
			return Manifest{}, err
		}
	}
	m.beginEpoch(target.Version)
	m.setTarget(target, KindRollback, options)
	m.Force, m.DiscardState = true, discardState
	return m, nil
}

func (m *Manifest) rollbackTarget(version *crdt.Version, ran map[blob.Hash]bool) (Target, error) {
	if m.Waves != nil && version != nil && *version == m.Waves.Base.Version {
		return m.Waves.Base, nil
	}
	if m.Waves != nil && version == nil {
		// The base may itself have failed on every node.
		if target, ok := LatestRun(m.standing(), ran); ok && !ran[m.Waves.Base.Content] {
			return target, nil
		}
		return m.Waves.Base, nil
	}
	// A command that is repeated must not go back twice.
	rolledBack := len(m.History) > 0 && m.History[len(m.History)-1].Kind == KindRollback
	if version == nil || *version == m.Version && !rolledBack {
		earlier := slices.DeleteFunc(m.standing(), func(entry Entry) bool {
			return entry.Target == m.Target || entry.Version.Compare(m.Version) > 0 || version != nil && entry.Version != *version
		})
		switch {
		case len(earlier) > 0:
		case version == nil:
			return Target{}, fmt.Errorf("%s has no release before %s to go back to; publish a fix instead", m.App, m.Version)
		default:
			return Target{}, fmt.Errorf("version %s is not lower than the fleet's, and has no earlier revision; `luat-go history` lists the releases", version)
		}
		if target, ok := LatestRun(earlier, ran); ok {
			return target, nil
		}
		return earlier[len(earlier)-1].Target, nil
	}
	if version.Compare(m.Version) >= 0 {
		return Target{}, fmt.Errorf("version %s is not lower than the fleet's %s; `luat-go history` lists the releases", version, m.Version)
	}
	if target, ok := m.lastRelease(*version); ok {
		return target, nil
	}
	return Target{}, fmt.Errorf("version %s is not among the last %d releases of %s; `luat-go history` lists them", version, maxHistory, m.App)
}

// ranNowhere reports whether a halted release has left all nodes on its base, so that going back to that crosses no migration.
func (m *Manifest) ranNowhere(back Target, options Options) bool {
	ran := func(t Target) bool { return options.Ran[t.Content] }
	return m.Waves != nil && options.Progress.Halted() && !options.Progress.Passed &&
		back == m.Waves.Base && ran(back) && !ran(m.Target) && !slices.ContainsFunc(m.Waves.Kept, ran)
}

// LatestRun returns the newest entry of a history whose content is in ran.
func LatestRun(history []Entry, ran map[blob.Hash]bool) (Target, bool) {
	for _, entry := range slices.Backward(history) {
		if ran[entry.Content] {
			return entry.Target, true
		}
	}
	return Target{}, false
}

// MissingDowns warns of each migration that next adds to previous, which may be nil, and that cannot be undone.
func MissingDowns(previous, next *Content) (warnings []string) {
	for _, m := range next.Migrations {
		if !m.Down && previous != nil && !slices.ContainsFunc(previous.Migrations, func(old Migration) bool { return old.Version == m.Version }) {
			warnings = append(warnings, fmt.Sprintf("the migration to %v has no `down`, so a node that has confirmed work under this release cannot go back from it", m.Version))
		}
	}
	return warnings
}

func checkDown(content *Content, from, to crdt.Version) error {
	const advice = "publish a fix, or use `luat-go rollback --discard-state`, which loses the work done since the update"
	if content == nil {
		if from.Core() == to.Core() {
			return nil
		}
		return fmt.Errorf("the files of version %s are out of reach, so its migrations are unknown; %s", from, advice)
	}
	// A prerelease may list the key of its version. A node keeps its state if it meets another that cannot be undone.
	crossed := func(key crdt.Version) bool { return key.Compare(to) > 0 && key != to.Core() }
	var missing []string
	for _, m := range content.Migrations {
		if !m.Down && crossed(m.Version) {
			missing = append(missing, m.Version.String())
		}
	}
	for _, m := range content.Shared {
		if !m.Down && crossed(m.Version) {
			missing = append(missing, fmt.Sprintf("%v of the shared map %q", m.Version, m.Map))
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("there is no `down` for migration %s; %s", strings.Join(missing, ", "), advice)
	}
	return nil
}
