package release

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/trust"
)

// ErrRefused matches every refusal by Publish, Offer, Promote, Rollback and Resign.
var ErrRefused = errors.New("refused")

// refusal keeps the sentinel's word out of the message.
type refusal struct{ error }

func (r refusal) Unwrap() []error { return []error{ErrRefused, r.error} }

func refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// ceiling is what a new generation cuts counters back to: far above honest use, which so keeps
// its numbering, and far below the maximum to which a revoked publisher may have pushed them.
func ceiling(generation uint64) uint64 { return min(generation, 1<<30) << 32 }

// successor returns a manifest that says what current does and outranks it, in the newest generation known.
func successor(current *Release, known trust.Revocations) (Manifest, error) {
	m := current.Manifest
	m.Format = manifestFormat
	m.History, m.Rollbacks, m.Withdrawn = slices.Clone(m.History), slices.Clone(m.Rollbacks), slices.Clone(m.Withdrawn)
	disowned := known.Newer(current.revoked) && known.Has(current.Signer.ID)
	if err := current.Readable(); err != nil && !disowned {
		return Manifest{}, refusal{err}
	}
	if !m.sound() {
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
	}
	if max(m.Epoch, m.Revision, m.Attempt) == math.MaxUint64 {
		return Manifest{}, refuse("publisher %q has used up the release numbers of %s; the fleet's owner can revoke it", current.Signer.Name, m.App)
	}
	m.Revision++
	return m, nil
}

// aim makes target the release of the whole fleet, and adds it to the history.
func (m *Manifest) aim(target Target, kind Kind, options Options) {
	if target.Version != m.Version {
		m.Revision = 0
	}
	m.Target, m.Canary, m.Force, m.DiscardState = target, nil, false, false
	m.Withdrawn = slices.DeleteFunc(m.Withdrawn, func(v crdt.Version) bool { return v == target.Version })

	// Every save under --watch is a release; they must not push out the versions to go back to.
	if n := len(m.History); n > 0 && kind == KindRun && m.History[n-1].Kind == KindRun && m.History[n-1].Version == target.Version {
		m.History = m.History[:n-1]
	}
	by := strings.ToValidUTF8(options.By[:min(len(options.By), maxLabel)], "")
	m.History = latest(append(m.History, Entry{target, kind, by, options.At}), maxHistory)
}

// reverse begins an epoch in which the fleet goes back to version to.
func (m *Manifest) reverse(to crdt.Version) {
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
	m.Withdrawn = latest(m.Withdrawn, maxWithdrawn)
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

func latest[T any](list []T, limit int) []T { return list[max(0, len(list)-limit):] }
