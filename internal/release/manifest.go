package release

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	manifestFormat = 1
	purpose        = "release"

	maxManifestSize = 1 << 20
	maxHistory      = 20
	maxRollbacks    = 32
	maxWithdrawn    = 64
	maxLabel        = 256 // a selector, or who published
)

// Manifest says which content an app's nodes should run. It is small, and goes to every node.
type Manifest struct {
	Format     int    `msgpack:"Format"`
	App        string `msgpack:"App"`
	Generation uint64 `msgpack:"Generation"`
	Epoch      uint64 `msgpack:"Epoch"`
	Revision   uint64 `msgpack:"Revision"`
	Target     `msgpack:"Target,noinline"`
	// Revocations is the owner-signed list that backs Generation.
	Revocations []byte `msgpack:"Revocations"`

	// Attempt changes when nodes on which this content failed should try it again.
	Attempt uint64 `msgpack:"Attempt"`
	// Force tells nodes to ignore `ready`.
	Force bool `msgpack:"Force"`
	// DiscardState says that the publisher accepted the loss of state where a `down` is missing.
	DiscardState bool `msgpack:"DiscardState"`
	// Disowned says that a publisher since revoked chose this content, so a forced
	// release is bound neither by its version nor by its migrations.
	Disowned bool `msgpack:"Disowned"`
	// Waves, if set, gives the release to some nodes before others.
	Waves *Waves `msgpack:"Canary"`
	// Probation, if set, takes the place of each node's own for this release.
	Probation time.Duration `msgpack:"Probation,omitempty"`
	// Rollbacks covers every epoch so far, oldest first.
	Rollbacks []Reversal `msgpack:"Rollbacks"`
	// Withdrawn holds the latest versions that were rolled back and not released again.
	Withdrawn []crdt.Version `msgpack:"Withdrawn"`
	// History holds the last 20 releases, oldest first, ending with this one.
	History []Entry `msgpack:"History"`
}

// stableFields are those of Manifest that every format keeps, so that any node can order and relay it.
type stableFields struct {
	Format      int    `msgpack:"Format"`
	App         string `msgpack:"App"`
	Generation  uint64 `msgpack:"Generation"`
	Epoch       uint64 `msgpack:"Epoch"`
	Revision    uint64 `msgpack:"Revision"`
	Target      Target `msgpack:"Target"`
	Revocations []byte `msgpack:"Revocations"`
}

// Target names a release's content, with the size of its index.
type Target struct {
	Version   crdt.Version `msgpack:"Version"`
	Content   blob.Hash    `msgpack:"Content"`
	IndexSize int64        `msgpack:"IndexSize"`
}

// Reversal is the rollback that began an epoch. The oldest one may stand for several.
type Reversal struct {
	Epoch uint64       `msgpack:"Epoch"`
	From  crdt.Version `msgpack:"From"`
	To    crdt.Version `msgpack:"To"`
}

// Kind is the command that made a release.
type Kind string

// The kinds of History entry. KindCanary marks a release that only some nodes were given: see Manifest.Settle.
const (
	KindPublish  Kind = "publish"
	KindRun      Kind = "run"
	KindCanary   Kind = "canary"
	KindPromote  Kind = "promote"
	KindRollback Kind = "rollback"
)

// Entry is one line of an app's history. At is in Unix seconds, and only for display.
type Entry struct {
	Target `msgpack:"Target,noinline"`
	Kind   Kind   `msgpack:"Kind"`
	By     string `msgpack:"By"`
	At     int64  `msgpack:"At"`
	// Watched says that --watch made it.
	Watched bool `msgpack:"Watched,omitempty"`
	// InWaves says that --waves made it.
	InWaves bool `msgpack:"InWaves,omitempty"`
	// Generation is the last in which its publisher was known not to be revoked.
	Generation uint64 `msgpack:"Generation,omitempty"`
}

// Release is a manifest whose signature holds. It must not be changed.
type Release struct {
	Manifest
	// Raw is what was verified: store it and pass it on as it is.
	Raw    []byte
	Signer trust.Grant

	hash    blob.Hash
	revoked trust.Revocations
}

// Sign makes a release of m. It fails wherever Verify would refuse the result.
func Sign(m Manifest, publisher *trust.Membership) (*Release, error) {
	if m.Format == 0 {
		m.Format = manifestFormat
	}
	signed, err := publisher.Sign(purpose, wire.Marshal(m))
	if err != nil {
		return nil, err
	}
	return Verify(wire.Marshal(signed), publisher.Fleet)
}

// Verify checks that a publisher of fleet signed raw, and was not revoked in the generation that it
// claims. The result keeps raw. Of a newer format only the fields up to Revocations are read: see Readable.
func Verify(raw []byte, fleet trust.Fleet) (*Release, error) {
	release, err := verify(raw, fleet)
	if err != nil {
		return nil, fmt.Errorf("the release is not valid: %w", err)
	}
	return release, nil
}

func verify(raw []byte, fleet trust.Fleet) (*Release, error) {
	if len(raw) > maxManifestSize {
		return nil, errors.New("its manifest is larger than 1 MiB")
	}
	signed, err := wire.Unmarshal[trust.Signed](raw)
	if err != nil {
		return nil, err
	}
	// Anyone can encode the envelope anew, so only the signed bytes may count in the order.
	r := &Release{Raw: raw, hash: blob.Sum(signed.Message)}
	if r.Signer, err = fleet.VerifyPublisher(purpose, signed); err != nil {
		return nil, err
	}
	if r.Manifest, err = parseManifest(signed.Message); err != nil {
		return nil, err
	}
	if r.revoked, err = fleet.ParseRevocations(r.Revocations); err != nil {
		return nil, fmt.Errorf("its list of revocations: %w", err)
	}
	if r.revoked.Generation != r.Generation {
		return nil, fmt.Errorf("it claims generation %d, but the owner's list shows %d", r.Generation, r.revoked.Generation)
	}
	if r.revoked.Has(r.Signer.ID) {
		return nil, fmt.Errorf("its publisher %q is revoked; ask the fleet's owner for a new token", r.Signer.Name)
	}
	return r, nil
}

func parseManifest(message []byte) (Manifest, error) {
	m, malformed := wire.Unmarshal[Manifest](message)
	if malformed == nil && m.Format == manifestFormat {
		return m, m.check()
	}
	stable, err := wire.Unmarshal[stableFields](message)
	if err != nil || stable.Format == manifestFormat {
		return Manifest{}, cmp.Or(err, malformed)
	}
	m = Manifest{
		Format: stable.Format, App: stable.App, Target: stable.Target, Revocations: stable.Revocations,
		Generation: stable.Generation, Epoch: stable.Epoch, Revision: stable.Revision,
	}
	return m, m.check()
}

// check bounds every field, so that no manifest can make its successor too large to sign.
func (m *Manifest) check() error {
	valid := m.Format >= 1 && m.Version.Compare(crdt.Version{}) > 0 && (m.Format > manifestFormat || m.valid()) &&
		len(m.History) <= maxHistory && len(m.Rollbacks) <= maxRollbacks && len(m.Withdrawn) <= maxWithdrawn &&
		(m.Waves == nil || m.Waves.valid()) && m.Probation >= 0 &&
		!slices.ContainsFunc(m.History, func(e Entry) bool { return len(e.By) > maxLabel || len(e.Kind) > maxLabel || !e.valid() })
	if !valid {
		return fmt.Errorf("%w: a field of its manifest is missing or past its limit", wire.ErrMalformed)
	}
	return checkName(m.App)
}

func (t Target) valid() bool { return t.IndexSize >= 0 && t.IndexSize <= maxIndexSize }

// Readable returns ErrNeedsNewer for a manifest that this program can order and relay, but must not run.
func (r *Release) Readable() error {
	if r.Format > manifestFormat {
		return fmt.Errorf("%w: its manifest has format %d, and this one reads %d", ErrNeedsNewer, r.Format, manifestFormat)
	}
	return nil
}

// Revoked returns the list of revocations that the release carries.
func (r *Release) Revoked() trust.Revocations { return r.revoked }

// Order places the release in its App CRDT. Its Hash is that of the signed manifest.
func (r *Release) Order() crdt.Order {
	return crdt.Order{Generation: r.Generation, Epoch: r.Epoch, Version: r.Version, Revision: r.Revision, Hash: r.hash}
}

// RolledBack reports whether v was released, then rolled back, and not released again.
func (r *Release) RolledBack(v crdt.Version) bool { return slices.Contains(r.Withdrawn, v) }

// Undone reports whether a rollback has undone the history's entry, also one that stayed within its version.
func (r *Release) Undone(entry Entry) bool {
	return r.RolledBack(entry.Version) || entry.Kind != KindCanary && !slices.ContainsFunc(r.standing(), entry.sameTarget)
}

// Lists reports whether the history has target.
func (r *Release) Lists(target Target) bool {
	return slices.ContainsFunc(r.History, Entry{Target: target}.sameTarget)
}

func (e Entry) sameTarget(other Entry) bool { return e.Target == other.Target }

// LowestTargetSince returns the lowest version that the fleet went back to after epoch, if it did.
// For a node that missed more than 31 rollbacks it may be lower than the true one, never higher.
func (r *Release) LowestTargetSince(epoch uint64) (lowest crdt.Version, found bool) {
	if epoch > r.Epoch {
		epoch = min(epoch, ceiling(r.Generation))
	}
	for _, rollback := range r.Rollbacks {
		if rollback.Epoch > epoch && (!found || rollback.To.Compare(lowest) < 0) {
			lowest, found = rollback.To, true
		}
	}
	return lowest, found
}
