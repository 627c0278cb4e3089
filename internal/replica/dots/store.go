// Package dots is the delta-state CRDT under every counter, set and map.
//
// Each write has a dot. A store holds the writes that are live, and the set of all dots that it
// has seen. A dot that is seen but not live was overwritten or removed, so nothing else need
// record that. Any part of a store, cut out by its dots, is a delta that another can merge.
package dots

import (
	"iter"
	"math"
	"math/big"
	"slices"

	"github.com/google/btree"
)

// Slot is one key of one object.
type Slot struct{ Object, Key string }

// Entry is a live write.
type Entry struct {
	Dot
	// Rank is a logical time. Among concurrent writes to a slot the highest wins, then the highest dot.
	Rank uint64
	Slot
	Value string
}

// rival is an entry in its slot's list, which starts with the winner.
type rival struct {
	Entry
	next *rival
}

func (r *rival) beats(other *rival) bool {
	return r.Rank > other.Rank || r.Rank == other.Rank && r.Compare(other.Dot) > 0
}

// indexed repeats the dot, so that a search follows no pointers.
type indexed struct {
	dot   Dot
	rival *rival
}

// Store is one replica's state. The zero value is empty. It is not safe for concurrent use.
type Store struct {
	seen    Spans
	objects map[string]map[string]*rival
	sums    map[string]*big.Float // of the counters that have been read
	live    *btree.BTreeG[indexed]
	liveSum uint64
	rank    uint64
}

// Get returns the winning value of a slot.
func (s *Store) Get(slot Slot) (value string, ok bool) {
	if winner := s.objects[slot.Object][slot.Key]; winner != nil {
		return winner.Value, true
	}
	return "", false
}

// Len returns the number of keys in an object.
func (s *Store) Len(object string) int { return len(s.objects[object]) }

// All yields each key of an object with its winning value, in no order.
func (s *Store) All(object string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for key, winner := range s.objects[object] {
			if !yield(key, winner.Value) {
				return
			}
		}
	}
}

// Put replaces all that the slot holds. It gathers the dots of the change into touched.
func (s *Store) Put(touched []Span, writer Replica, slot Slot, value string) []Span {
	dot := Dot{writer, 1}
	if after := s.seen.search(Dot{writer, math.MaxUint64}); after > 0 && s.seen[after-1].Replica == writer {
		dot.Seq = s.seen[after-1].Last + 1
	}
	old := s.objects[slot.Object][slot.Key]
	s.insert(Entry{dot, s.rank + 1, slot, value})
	s.seen.add(dot.span())
	return Gather(s.removeAll(touched, old), dot.span())
}

// Delete removes all that the slot holds. It gathers the dots of the change into touched.
func (s *Store) Delete(touched []Span, slot Slot) []Span {
	return s.removeAll(touched, s.objects[slot.Object][slot.Key])
}

// Merge joins a delta, in time that follows the delta and what it removes. It returns the dots
// that were news, and the slots whose winning value changed.
func (s *Store) Merge(delta Delta) (news Spans, changed []Slot) {
	type visible struct {
		value string
		ok    bool
	}
	before := map[Slot]visible{}
	touch := func(slot Slot) {
		if _, noted := before[slot]; !noted {
			value, ok := s.Get(slot)
			before[slot], changed = visible{value, ok}, append(changed, slot)
		}
	}
	for _, entry := range delta.Live {
		if !s.seen.has(entry.Dot) {
			touch(entry.Slot)
			s.insert(entry)
			news = Gather(news, entry.span())
		}
	}
	s.seen.add(news...)
	unseen := delta.Dead.Minus(s.seen)
	s.seen.add(unseen...)
	var doomed []*rival
	for _, span := range delta.Dead {
		doomed = slices.AppendSeq(doomed, s.liveIn(span))
	}
	for _, r := range doomed {
		touch(r.Slot)
		s.remove(r)
		news = Gather(news, r.span())
	}
	return Normalize(append(news, unseen...)), slices.DeleteFunc(changed, func(slot Slot) bool {
		value, ok := s.Get(slot)
		return before[slot] == visible{value, ok}
	})
}

// Seen returns every dot that the store has seen. It is valid until the next change.
func (s *Store) Seen() Spans { return s.seen }

// Digest differs between two stores that differ, but for a chance of 1 in 2^64.
// Its cost does not depend on the number of entries.
func (s *Store) Digest() uint64 {
	sum := s.liveSum
	for _, span := range s.seen {
		sum += scramble(span.Start().hash() + span.Last)
	}
	return sum
}

// Fingerprint is a digest of which dots in span are live.
func (s *Store) Fingerprint(span Span) (sum uint64) {
	for r := range s.liveIn(span) {
		sum += r.hash()
	}
	return sum
}

func (d Dot) hash() uint64 { return scramble(scramble(uint64(d.Replica)) ^ scramble(^d.Seq)) }

// scramble spreads each bit of x over the result, so that sums of nearby numbers do not collide.
func scramble(x uint64) uint64 {
	for range 3 {
		x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	}
	return x ^ x>>32
}

func (s *Store) liveIn(span Span) iter.Seq[*rival] {
	return func(yield func(*rival) bool) {
		if s.live != nil {
			s.live.AscendRange(indexed{dot: span.Start()}, indexed{dot: Dot{span.Replica, span.Last + 1}},
				func(item indexed) bool { return yield(item.rival) })
		}
	}
}

func (s *Store) insert(entry Entry) {
	if s.live == nil {
		s.objects, s.sums = map[string]map[string]*rival{}, map[string]*big.Float{}
		s.live = btree.NewWithFreeListG(16, func(a, b indexed) bool { return a.dot.Compare(b.dot) < 0 }, btree.NewFreeListG[indexed](1))
	}
	keys := s.objects[entry.Object]
	if keys == nil {
		keys = map[string]*rival{}
		s.objects[entry.Object] = keys
	}
	added, winner := &rival{Entry: entry}, keys[entry.Key]
	link := &winner
	for *link != nil && (*link).beats(added) {
		link = &(*link).next
	}
	added.next, *link = *link, added
	s.recount(entry.Object, keys[entry.Key], winner)
	keys[entry.Key] = winner
	s.live.ReplaceOrInsert(indexed{entry.Dot, added})
	s.liveSum += entry.hash()
	s.rank = max(s.rank, entry.Rank)
}

func (s *Store) removeAll(touched []Span, first *rival) []Span {
	for r := first; r != nil; r = r.next {
		s.remove(r)
		touched = Gather(touched, r.span())
	}
	return touched
}

func (s *Store) remove(r *rival) {
	keys := s.objects[r.Object]
	winner := keys[r.Key]
	link := &winner
	for *link != r {
		link = &(*link).next
	}
	*link = r.next
	s.recount(r.Object, keys[r.Key], winner)
	if winner != nil {
		keys[r.Key] = winner
	} else if delete(keys, r.Key); len(keys) == 0 {
		delete(s.objects, r.Object)
		delete(s.sums, r.Object)
	}
	s.live.Delete(indexed{dot: r.Dot})
	s.liveSum -= r.hash()
}
