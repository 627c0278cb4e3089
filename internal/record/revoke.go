package record

import (
	"slices"

	"github.com/luat-go/luat-go/internal/trust"
)

// A record whose signer is revoked is void: no node takes it in, and any other record replaces it. A node that
// has a void setting or tag goes on using it, so that a revocation alone never takes one away. That ends with
// the owner's review, a record which says that all that is to stay has been signed again.

// reviewKey holds the list of revocations for which there has been a review.
var reviewKey = Key{Kind: "review"}

// Revocations returns the newest list known.
func (s *Set) Revocations() trust.Revocations {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revocations
}

// Void reports whether a record's signer is revoked.
func (s *Set) Void(r *Record) bool { return s.Revocations().Has(r.SignerID) }

// void is Void with the lock held.
func (s *Set) void(r *Record) bool { return s.revocations.Has(r.SignerID) }

func (s *Set) revoke(revocations trust.Revocations) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !revocations.Newer(s.revocations) {
		return false
	}
	s.revocations = revocations
	s.sweep()
	return true
}

// noteReview needs the lock.
func (s *Set) noteReview(r *Record) {
	if reviewed, err := s.fleet.ParseRevocations(r.Value); err == nil && reviewed.Newer(s.reviewed) {
		s.reviewed = reviewed
		s.sweep()
	}
}

// sweep drops the void records that have been replaced or reviewed. It needs the lock.
func (s *Set) sweep() {
	for key, records := range s.byKey {
		if slices.ContainsFunc(records, s.void) {
			s.put(key, s.survivors(records))
		}
	}
}

// KeepVoid is Merge that also takes the void records which have had no review.
func (s *Set) KeepVoid(batch Batch) (Learnt, error) { return s.merge(batch, true) }

// Review returns the changes that end the void records: a deletion for each pin, the same value for each
// of the rest, and last the review itself. void are the records of a publisher that held until now.
func (s *Set) Review() (changes []Change, void []*Record) {
	for _, r := range s.All() {
		if !s.Void(r) || r.Own || r.Key == reviewKey || s.Rivals(r.Key)[0] != r {
			continue
		}
		change := r.Change
		if !change.Deleted {
			void = append(void, r)
		}
		if !r.Kind.outlastsSigner() || r.Format != format {
			change = Change{Key: r.Key, Deleted: true}
		}
		changes = append(changes, change)
	}
	return append(changes, Change{Key: reviewKey, Value: s.Revocations().Raw}), void
}
