package record

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// Publishers and nodes have a budget each, so that no member can crowd out a setting.
	maxPublished = 16 << 20
	maxOwn       = 8 << 20
	maxOwnKeys   = 16 // of one node
	maxRivals    = 8  // records of one key
)

// ErrFull is the error for a record that would take a set past its limit.
var ErrFull = errors.New("the fleet's settings, secrets and tags would take over 16 MiB; unset some")

// Set is a CRDT of records: for each key a multi-value register, whose greatest record holds. The others were signed
// without knowledge of it, and are kept so that the conflict can be shown. It is safe for concurrent use.
type Set struct {
	fleet trust.Fleet

	mu          sync.Mutex
	revocations trust.Revocations
	reviewed    trust.Revocations
	byKey       map[Key][]*Record // the greatest first
	byID        map[ID]*Record
	byRaw       map[[sha256.Size]byte]*Record
	size        map[bool]int // by Key.Own
	ownKeys     map[string]int
	changes     uint64
	digest      []byte // nil after a change
}

// NewSet returns a set with no record.
func NewSet(fleet trust.Fleet, revocations trust.Revocations) *Set {
	return &Set{
		fleet: fleet.Remembering(), revocations: revocations, byKey: map[Key][]*Record{}, byID: map[ID]*Record{},
		byRaw: map[[sha256.Size]byte]*Record{}, size: map[bool]int{}, ownKeys: map[string]int{},
	}
}

// Batch is records on their way, with the list of revocations that backs their generations.
type Batch struct {
	Revocations []byte   `msgpack:"Revocations"`
	Records     [][]byte `msgpack:"Records"`
}

// Batch packs records for Merge.
func (s *Set) Batch(records ...*Record) Batch {
	batch := Batch{Revocations: s.Revocations().Raw}
	for _, r := range records {
		batch.Records = append(batch.Records, r.raw)
	}
	return batch
}

// Learnt is what was new in a batch.
type Learnt struct {
	Records []*Record
	Revoked bool
}

// Merge verifies a batch and takes in what is new. The error is that of the first part that it refused.
func (s *Set) Merge(batch Batch) (Learnt, error) { return s.merge(batch, false) }

func (s *Set) merge(batch Batch, keepVoid bool) (learnt Learnt, refusal error) {
	if len(batch.Revocations) > 0 && !bytes.Equal(batch.Revocations, s.Revocations().Raw) {
		revocations, err := s.fleet.ParseRevocations(batch.Revocations)
		if err != nil {
			return learnt, fmt.Errorf("a list of revocations: %w", err)
		}
		learnt.Revoked = s.revoke(revocations)
	}
	var verified []*Record
	for _, raw := range batch.Records {
		if s.has(raw) {
			continue
		}
		if r, err := verify(raw, s.fleet); err != nil {
			refusal = cmp.Or(refusal, fmt.Errorf("a record is not valid: %w", err))
		} else {
			verified = append(verified, r)
		}
	}
	// All at once, so that a reader sees all of a command's changes or none.
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range verified {
		switch {
		case s.void(r) && !keepVoid:
			refusal = cmp.Or(refusal, fmt.Errorf("a record's signer, %q, has been revoked", r.SignerName))
		case r.Generation > s.revocations.Generation:
			refusal = cmp.Or(refusal, fmt.Errorf("a record claims generation %d, but the owner's list shows %d", r.Generation, s.revocations.Generation))
		default:
			added, err := s.add(r)
			refusal = cmp.Or(refusal, err)
			if added {
				learnt.Records = append(learnt.Records, r)
			}
		}
	}
	return learnt, refusal
}

// Load takes in what Record.Saved gave. It trusts that, and so checks no signature.
func (s *Set) Load(data []byte) (*Record, error) {
	stored, err := wire.Unmarshal[saved](data)
	if err != nil {
		return nil, err
	}
	e, m, err := parse(stored.Raw)
	if err != nil {
		return nil, err
	}
	r := newRecord(e, m, stored.SignerID, stored.SignerName)
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err = s.add(r)
	return r, err
}

func (s *Set) has(raw []byte) bool {
	sum := sha256.Sum256(raw)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byRaw[sum] != nil
}

// add needs the lock.
func (s *Set) add(r *Record) (added bool, err error) {
	if s.byID[r.ID] != nil {
		return false, nil
	}
	before := s.byKey[r.Key]
	after := s.survivors(append(slices.Clone(before), r))
	growth := sizeOf(after) - sizeOf(before)
	switch {
	case !slices.Contains(after, r):
		return false, nil
	case r.Own && (s.size[true]+growth > maxOwn || len(before) == 0 && s.ownKeys[r.Node] >= maxOwnKeys):
		return false, fmt.Errorf("there is no room for more records of the node %s", r.Node)
	case !r.Own && s.size[false]+growth > maxPublished:
		return false, ErrFull
	}
	s.put(r.Key, after)
	if r.Key == reviewKey && !s.void(r) {
		s.noteReview(r)
	}
	return true, nil
}

// survivors returns those of one key's records that none replaces, the greatest first.
func (s *Set) survivors(records []*Record) (kept []*Record) {
	replaced := slices.ContainsFunc(records, func(r *Record) bool { return !s.void(r) })
	records = slices.DeleteFunc(slices.Clone(records), func(r *Record) bool { return s.void(r) && (replaced || s.reviewed.Has(r.SignerID)) })
	for _, r := range records {
		if !slices.ContainsFunc(records, func(other *Record) bool { return other.replaces(r) }) {
			kept = append(kept, r)
		}
	}
	slices.SortFunc(kept, func(a, b *Record) int { return b.compare(a) })
	return kept[:min(len(kept), maxRivals)]
}

func sizeOf(records []*Record) (size int) {
	for _, r := range records {
		size += r.Size()
	}
	return size
}

// put replaces the records of a key. It needs the lock.
func (s *Set) put(key Key, records []*Record) {
	before := s.byKey[key]
	for _, r := range before {
		delete(s.byID, r.ID)
		delete(s.byRaw, sha256.Sum256(r.raw))
	}
	for _, r := range records {
		s.byID[r.ID], s.byRaw[sha256.Sum256(r.raw)] = r, r
	}
	s.size[key.Own] += sizeOf(records) - sizeOf(before)
	if key.Own {
		s.ownKeys[key.Node] += min(len(records), 1) - min(len(before), 1)
	}
	s.byKey[key] = records
	if len(records) == 0 {
		delete(s.byKey, key)
	}
	s.changes, s.digest = s.changes+1, nil
}

// Get returns the record that holds for a key, or nil if there is none or it is a deletion.
func (s *Set) Get(key Key) *Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	if records := s.byKey[key]; len(records) > 0 && s.holds(records[0]) {
		return records[0]
	}
	return nil
}

func (s *Set) holds(r *Record) bool {
	return r.Format == format && !r.Deleted && (!s.void(r) || r.Kind.outlastsSigner())
}

// List returns what Get gives for each key of that kind and app, by name and then by node.
func (s *Set) List(kind Kind, app string) (list []*Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, records := range s.byKey {
		if key.Kind == kind && key.App == app && s.holds(records[0]) {
			list = append(list, records[0])
		}
	}
	slices.SortFunc(list, func(a, b *Record) int { return a.Key.compare(b.Key) })
	return list
}

func (k Key) compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Kind, other.Kind), cmp.Compare(k.App, other.App), cmp.Compare(k.Name, other.Name), cmp.Compare(k.Node, other.Node))
}

// Rivals returns the records of a key, deletions too. The first holds, and the others lost to it.
func (s *Set) Rivals(key Key) []*Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.byKey[key])
}

// All returns every record, also those that are void, deletions, or have lost, in the order of their keys.
func (s *Set) All() []*Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.byID), func(a, b *Record) int { return cmp.Or(a.Key.compare(b.Key), b.compare(a)) })
}

// Changes rises whenever what All or Get gives has changed.
func (s *Set) Changes() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changes
}

// Find returns the record with that id, or nil if the set lacks it.
func (s *Set) Find(id ID) *Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byID[id]
}

// IDs returns the ids of the records that are void, or else of those that are not.
// The review comes last, so that whoever takes them in order has the records that it vouches for first.
func (s *Set) IDs(void bool) []ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ids(void)
}

func (s *Set) ids(void bool) []ID {
	var ids, reviews []ID
	for id, r := range s.byID {
		switch {
		case s.void(r) != void:
		case r.Key == reviewKey:
			reviews = append(reviews, id)
		default:
			ids = append(ids, id)
		}
	}
	for _, list := range [][]ID{ids, reviews} {
		slices.SortFunc(list, func(a, b ID) int { return bytes.Compare(a[:], b[:]) })
	}
	return append(ids, reviews...)
}

// Digest is a hash of the ids of the records that are not void.
func (s *Set) Digest() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.digest == nil {
		hash := sha256.New()
		for _, id := range s.ids(false) {
			hash.Write(id[:])
		}
		s.digest = hash.Sum(nil)[:len(ID{})]
	}
	return s.digest
}
