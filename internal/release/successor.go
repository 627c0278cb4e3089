package release

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/trust"
)

// ceiling is what a new generation lowers the counters to. Honest use never reaches it, so its
// numbers stay, and a revoked publisher who set them to the maximum blocks no later release.
func ceiling(generation uint64) uint64 { return min(generation, 1<<30) << 32 }

// Resign returns a manifest that says what current does and outranks it. It is in the newest
// generation known, and so outranks all that the revoked have signed. Every other rule starts from it.
func Resign(current *Release, known trust.Revocations) (Manifest, error) {
	m := current.Manifest
	m.Format = manifestFormat
	m.History, m.Rollbacks, m.Withdrawn = slices.Clone(m.History), slices.Clone(m.Rollbacks), slices.Clone(m.Withdrawn)
	disowned := known.Newer(current.revoked) && known.Has(current.Signer.ID)
	if err := current.Readable(); err != nil && !disowned {
		return Manifest{}, err
	}
	if !m.valid() {
		m.IndexSize = 0
	}
	m.Disowned = m.Disowned || disowned
	if known.Newer(current.revoked) {
		m.Generation, m.Revocations = known.Generation, known.Raw
	}
	if m.Generation > current.Generation {
		limit := ceiling(m.Generation)
		m.Epoch, m.Revision, m.Attempt = min(m.Epoch, limit), min(m.Revision, limit), min(m.Attempt, limit)
		for i := range m.Rollbacks {
			m.Rollbacks[i].Epoch = min(m.Rollbacks[i].Epoch, m.Epoch)
		}
		m.Waves = m.Waves.withoutRevoked(known)
		// Only the current release is known to be signed by somebody who is still trusted.
		for i, entry := range m.History {
			m.History[i].Generation = min(entry.Generation, current.Generation)
			if entry.Target == m.Target && !m.Disowned {
				m.History[i].Generation = m.Generation
			}
		}
	}
	if max(m.Epoch, m.Revision, m.Attempt) == math.MaxUint64 {
		return Manifest{}, fmt.Errorf("publisher %q has used up the release numbers of %s; the fleet's owner can revoke it", current.Signer.Name, m.App)
	}
	m.Revision++
	return m, nil
}

// successor is Resign, with what is known of the current release's waves.
func successor(current *Release, options Options) (Manifest, error) {
	m, err := Resign(current, options.Revocations)
	m.Settle(options.Progress)
	return m, err
}

// setTarget makes target the release of the whole fleet, and adds it to the history.
func (m *Manifest) setTarget(target Target, kind Kind, options Options) {
	if target.Version != m.Version {
		// Revision 0 is for a publisher that could not ask the fleet, so that it never replaces other code under this version.
		m.Revision = 1
		if options.Unheard {
			m.Revision = 0
		}
	}
	if target != m.Target || options.Probation > 0 {
		m.Probation = options.Probation
	}
	m.Target, m.Waves, m.Force, m.DiscardState = target, nil, false, false
	m.Withdrawn = slices.DeleteFunc(m.Withdrawn, func(v crdt.Version) bool { return v == target.Version })

	by := strings.ToValidUTF8(options.By[:min(len(options.By), maxLabel)], "")
	entry := Entry{Target: target, Kind: kind, By: by, At: options.At, Watched: options.Watch, InWaves: options.Waves != "" && kind == KindCanary, Generation: m.Generation}

	// Of a series of edits only the last two stay, so that they do not push out the versions to go back to.
	inSeries := func(e Entry) bool {
		return e.Kind == KindRun && e.Version == entry.Version && e.Watched == entry.Watched
	}
	if n := len(m.History); n > 1 && kind == KindRun && inSeries(m.History[n-2]) && inSeries(m.History[n-1]) {
		m.History = slices.Delete(m.History, n-2, n-1)
	}
	m.History = lastN(append(m.History, entry), maxHistory)
}

// standing returns the entries that the whole fleet was given and that no rollback has undone, oldest first.
func (m *Manifest) standing() (entries []Entry) {
	for _, entry := range m.History {
		if entry.Kind == KindRollback {
			for i, earlier := range slices.Backward(entries) {
				if earlier.Target == entry.Target {
					entries = entries[:i]
					break
				}
			}
		}
		if entry.Kind != KindCanary && !slices.Contains(m.Withdrawn, entry.Version) {
			entries = append(slices.DeleteFunc(entries, entry.sameTarget), entry)
		}
	}
	return entries
}

// beginEpoch begins an epoch in which the fleet goes back to version to.
func (m *Manifest) beginEpoch(to crdt.Version) {
	m.Epoch++
	m.Revision = 0
	m.Rollbacks = append(m.Rollbacks, Reversal{m.Epoch, m.Version, to})
	if len(m.Rollbacks) > maxRollbacks {
		// Whoever missed either of the two oldest now goes down to the lower target.
		oldest, folded := m.Rollbacks[0], &m.Rollbacks[1]
		if oldest.To.Compare(folded.To) < 0 {
			folded.From, folded.To = oldest.From, oldest.To
		}
		m.Rollbacks = m.Rollbacks[1:]
	}
	for _, entry := range append(slices.Clip(m.History), Entry{Target: m.Target}) {
		if entry.Version.Compare(to) > 0 && !slices.Contains(m.Withdrawn, entry.Version) {
			m.Withdrawn = append(m.Withdrawn, entry.Version)
		}
	}
	m.Withdrawn = lastN(m.Withdrawn, maxWithdrawn)
}

// lastRelease finds what version stood for most recently.
func (m *Manifest) lastRelease(version crdt.Version) (Target, bool) {
	if m.Version == version {
		return m.Target, true
	}
	for _, entry := range slices.Backward(m.History) {
		if entry.Version == version {
			return entry.Target, true
		}
	}
	return Target{}, false
}

func lastN[T any](list []T, limit int) []T { return list[max(0, len(list)-limit):] }
