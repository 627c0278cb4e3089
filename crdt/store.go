package crdt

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
	dot
	rank uint64 // a logical time: among concurrent writes to a slot the highest wins, then the highest dot
	Slot
	Value string
}

// sibling is an entry in the list of a slot's concurrent writes, which starts with the winner.
type sibling struct {
	Entry
	next *sibling
}

func (r *sibling) beats(other *sibling) bool {
	return r.rank > other.rank || r.rank == other.rank && r.compare(other.dot) > 0
}

// indexed repeats the dot, so that a search follows no pointers.
type indexed struct {
	dot     dot
	sibling *sibling
}

// Store is one replica's named maps of strings. A set is a map with empty values. A write replaces
// the writes that its replica has seen, and wins over a concurrent delete. Each write returns the dots
// that it touched, whose Delta carries it to the other replicas.
//
// The zero value is empty. It is not safe for concurrent use.
type Store struct {
	// Changed, if set, is called each time that the winning value of a slot changes. It must not use the store.
	Changed func(Slot)

	seen    Spans
	objects map[string]map[string]*sibling
	sums    map[string]*big.Float // of the counters that have been read
	live    *btree.BTreeG[indexed]
	liveSum uint64
	size    int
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

// Values returns the values of a slot's concurrent writes, the winner first, in the same order on every replica.
func (s *Store) Values(slot Slot) (values []string) {
	for r := s.objects[slot.Object][slot.Key]; r != nil; r = r.next {
		values = append(values, r.Value)
	}
	return values
}

// Put replaces all that the slot holds.
func (s *Store) Put(writer Replica, slot Slot, value string) Spans {
	return s.AsOf(s.seen).Put(writer, slot, value)
}

// Delete removes all that the slot holds.
func (s *Store) Delete(slot Slot) Spans { return s.AsOf(s.seen).Delete(slot) }

// Clear deletes every key of an object. It frees more memory than it takes, from the first key on.
func (s *Store) Clear(object string) Spans { return s.AsOf(s.seen).Clear(object) }

// PutDefault writes a value that replaces nothing, and loses to every Put.
func (s *Store) PutDefault(writer Replica, slot Slot, value string) Spans {
	return Spans{s.write(writer, 0, slot, value)}
}

func (s *Store) write(writer Replica, rank uint64, slot Slot, value string) Span {
	next := dot{writer, 1}
	if after := s.seen.search(dot{writer, math.MaxUint64}); after > 0 && s.seen[after-1].Replica == writer {
		next.seq = s.seen[after-1].Last + 1
	}
	s.insert(Entry{next, rank, slot, value})
	s.seen.add(next.span())
	return next.span()
}

// Merge joins a delta, in time that follows the delta and what it removes. It returns the dots that were news.
func (s *Store) Merge(delta Delta) Spans {
	var news []Span
	for _, entry := range delta.Live {
		if !s.seen.has(entry.dot) {
			s.insert(entry)
			news = gather(news, entry.span())
		}
	}
	s.seen.add(news...)
	unseen := delta.Dead.Minus(s.seen)
	s.seen.add(unseen...)
	var removed []*sibling
	for _, span := range delta.Dead {
		removed = slices.AppendSeq(removed, s.liveIn(span))
	}
	for _, r := range removed {
		s.remove(r)
		news = gather(news, r.span())
	}
	return normalize(append(news, unseen...))
}

// Seen returns every dot that the store has seen. It is valid until the next change.
func (s *Store) Seen() Spans { return s.seen }

// Digest differs between two stores that differ, but for a chance of 1 in 2^64.
// Its cost does not depend on the number of entries.
func (s *Store) Digest() uint64 {
	sum := s.liveSum
	for _, span := range s.seen {
		sum += scramble(span.start().hash() + span.Last)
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

func (d dot) hash() uint64 { return scramble(scramble(uint64(d.replica)) ^ scramble(^d.seq)) }

// scramble spreads each bit of x over the result, so that sums of nearby numbers do not collide.
func scramble(x uint64) uint64 {
	for range 3 {
		x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	}
	return x ^ x>>32
}

func (s *Store) liveIn(span Span) iter.Seq[*sibling] {
	return func(yield func(*sibling) bool) {
		if s.live != nil {
			s.live.AscendRange(indexed{dot: span.start()}, indexed{dot: dot{span.Replica, span.Last + 1}},
				func(item indexed) bool { return yield(item.sibling) })
		}
	}
}

func (s *Store) insert(entry Entry) {
	if s.live == nil {
		s.objects, s.sums = map[string]map[string]*sibling{}, map[string]*big.Float{}
		s.live = btree.NewWithFreeListG(16, func(a, b indexed) bool { return a.dot.compare(b.dot) < 0 }, btree.NewFreeListG[indexed](1))
	}
	keys := s.objects[entry.Object]
	if keys == nil {
		keys = map[string]*sibling{}
		s.objects[entry.Object] = keys
	}
	added, winner := &sibling{Entry: entry}, keys[entry.Key]
	link := &winner
	for *link != nil && (*link).beats(added) {
		link = &(*link).next
	}
	added.next, *link = *link, added
	s.winnerChanged(entry.Slot, keys[entry.Key], winner)
	keys[entry.Key] = winner
	s.live.ReplaceOrInsert(indexed{entry.dot, added})
	s.liveSum += entry.hash()
	s.size += entry.usualSize()
	s.rank = max(s.rank, entry.rank)
}

func (s *Store) remove(r *sibling) {
	keys := s.objects[r.Object]
	winner := keys[r.Key]
	link := &winner
	for *link != r {
		link = &(*link).next
	}
	*link = r.next
	s.winnerChanged(r.Slot, keys[r.Key], winner)
	if winner != nil {
		keys[r.Key] = winner
	} else if delete(keys, r.Key); len(keys) == 0 {
		delete(s.objects, r.Object)
		delete(s.sums, r.Object)
	}
	s.live.Delete(indexed{dot: r.dot})
	s.liveSum -= r.hash()
	s.size -= r.usualSize()
}

// winnerChanged takes nil for an empty slot.
func (s *Store) winnerChanged(slot Slot, old, next *sibling) {
	if old != nil && next != nil && old.Value == next.Value {
		return
	}
	if total := s.sums[slot.Object]; total != nil {
		total.Add(total.Sub(total, exact(old)), exact(next))
	}
	if s.Changed != nil {
		s.Changed(slot)
	}
}
