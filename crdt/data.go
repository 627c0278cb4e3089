package crdt

import (
	"fmt"
	"iter"
	"slices"

	"github.com/luat-go/luat-go/internal/replica/dots"
)

// Counter is a number that every replica may raise and lower. Whole numbers are exact up to 2^53.
type Counter struct{ store dots.Store }

// Add adds amount, which may be negative, and returns the delta.
// It refuses an amount that would make this replica's total infinite or NaN.
func (c *Counter) Add(replica string, amount float64) (*Counter, error) {
	touched, err := c.store.Add(nil, dots.ReplicaOf(replica), "", amount)
	if err != nil {
		return nil, fmt.Errorf("cannot add %v: %w", amount, err)
	}
	return &Counter{deltaOf(&c.store, touched)}, nil
}

// Value returns the sum of all that was added.
func (c *Counter) Value() float64 { return c.store.Sum("") }

// Merge joins a delta or a whole replica, and reports whether it held anything new.
func (c *Counter) Merge(other *Counter) bool { return merge(&c.store, &other.store) }

// MarshalBinary implements [encoding.BinaryMarshaler]. Equal counters give equal bytes.
func (c *Counter) MarshalBinary() ([]byte, error) { return c.store.Encode('c'), nil }

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. After an error c is unchanged.
func (c *Counter) UnmarshalBinary(data []byte) error { return decode(&c.store, "counter", data) }

// Set is a set of strings in which an add wins over a concurrent remove.
type Set struct{ store dots.Store }

// Add adds an element and returns the delta.
func (s *Set) Add(replica, element string) *Set {
	return &Set{deltaOf(&s.store, s.store.Put(nil, dots.ReplicaOf(replica), dots.Slot{Key: element}, ""))}
}

// Remove undoes the adds of an element that this replica has seen, and returns the delta.
func (s *Set) Remove(element string) *Set {
	return &Set{deltaOf(&s.store, s.store.Delete(nil, dots.Slot{Key: element}))}
}

// Has reports whether the set holds element.
func (s *Set) Has(element string) bool {
	_, ok := s.store.Get(dots.Slot{Key: element})
	return ok
}

// List returns the elements in order.
func (s *Set) List() []string { return sortedKeys(&s.store) }

// Merge joins a delta or a whole replica, and reports whether it held anything new.
func (s *Set) Merge(other *Set) bool { return merge(&s.store, &other.store) }

// MarshalBinary implements [encoding.BinaryMarshaler]. Equal sets give equal bytes.
func (s *Set) MarshalBinary() ([]byte, error) { return s.store.Encode('s'), nil }

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. After an error s is unchanged.
func (s *Set) UnmarshalBinary(data []byte) error { return decode(&s.store, "set", data) }

// Map maps strings to bytes. A write replaces the writes that its replica has seen, and wins over a
// concurrent delete. Among concurrent writes every replica picks the same, by logical time.
type Map struct{ store dots.Store }

// Set stores a copy of value under key, and returns the delta.
func (m *Map) Set(replica, key string, value []byte) *Map {
	return &Map{deltaOf(&m.store, m.store.Put(nil, dots.ReplicaOf(replica), dots.Slot{Key: key}, string(value)))}
}

// Delete undoes the writes to key that this replica has seen, and returns the delta.
func (m *Map) Delete(key string) *Map {
	return &Map{deltaOf(&m.store, m.store.Delete(nil, dots.Slot{Key: key}))}
}

// Get returns a copy of the value under key.
func (m *Map) Get(key string) (value []byte, ok bool) {
	if text, ok := m.store.Get(dots.Slot{Key: key}); ok {
		return []byte(text), true
	}
	return nil, false
}

// All yields the keys in order, each with a copy of its value.
func (m *Map) All() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for _, key := range sortedKeys(&m.store) {
			if value, ok := m.Get(key); ok && !yield(key, value) {
				return
			}
		}
	}
}

// Merge joins a delta or a whole replica, and reports whether it held anything new.
func (m *Map) Merge(other *Map) bool { return merge(&m.store, &other.store) }

// MarshalBinary implements [encoding.BinaryMarshaler]. Equal maps give equal bytes.
func (m *Map) MarshalBinary() ([]byte, error) { return m.store.Encode('m'), nil }

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. After an error m is unchanged.
func (m *Map) UnmarshalBinary(data []byte) error { return decode(&m.store, "map", data) }

func deltaOf(store *dots.Store, touched []dots.Span) (delta dots.Store) {
	delta.Merge(store.Slice(dots.Normalize(touched)))
	return delta
}

func merge(into, from *dots.Store) bool {
	news, _ := into.Merge(from.Slice(from.Seen()))
	return len(news) > 0
}

func decode(into *dots.Store, kind string, data []byte) error {
	store, err := dots.Decode(kind[0], data)
	if err != nil {
		return fmt.Errorf("cannot read the %s: %w", kind, err)
	}
	*into = store
	return nil
}

func sortedKeys(store *dots.Store) []string {
	keys := make([]string, 0, store.Len(""))
	for key := range store.All("") {
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return keys
}
