package faults

import (
	"slices"

	"github.com/luat-go/luat-go/internal/release"
)

// past follows the releases that one node runs, by its log, to tell whether it has one to fall back to.
type past struct {
	starting *edition // whose init ran last
	runs     []run    // each was updated from the one before
}

type run struct {
	*edition
	// revocable says that the node may have taken it from the publisher whom the owner revokes.
	revocable bool
}

func (p *past) updated(inDoubt bool) {
	p.runs = append(p.runs, run{p.starting, inDoubt || p.starting.byRogue})
}

// returned notes a start that was no update. The later ones failed, or were lost in a crash.
func (p *past) returned(inDoubt bool) {
	for i, r := range slices.Backward(p.runs) {
		if r.edition == p.starting {
			p.runs = p.runs[:i+1]
			return
		}
	}
	// It is the first, or the node was killed between an update's checkpoint and its log line.
	p.updated(inDoubt)
}

// stayed notes that no earlier release could take the state.
func (p *past) stayed(inDoubt bool) {
	p.runs = nil
	p.updated(inDoubt)
}

// lacksFallback reports whether docs/guarantees.md lets the node stay on a bad release, or on none.
func (p *past) lacksFallback(known *release.Release) bool {
	for i, r := range slices.Backward(p.runs) {
		if !r.fatal() {
			return false
		}
		if i > 0 && r.Content.Version.Compare(p.runs[i-1].Content.Version) < 0 {
			// It was taken down to r, and has run no good release since. It keeps the files of five earlier ones.
			return !slices.ContainsFunc(p.runs[max(0, i-5):i], func(earlier run) bool { return earlier.canReplace(r.edition, known) })
		}
	}
	return true
}

func (r run) canReplace(bad *edition, known *release.Release) bool {
	version := r.Content.Version
	given := func(e release.Entry) bool { return e.Target == r.Target() && e.Kind != release.KindCanary }
	later := func(m release.Migration) bool { return m.Version.Compare(version) > 0 }
	return !r.fatal() && version.Compare(bad.Content.Version) < 0 && !slices.ContainsFunc(bad.Content.Migrations, later) &&
		slices.ContainsFunc(known.History, given) && !known.RolledBack(version) && (known.Generation == 0 || !r.revocable)
}
