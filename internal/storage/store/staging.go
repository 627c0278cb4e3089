package store

import (
	"hash/maphash"
	"maps"
	"slices"
	"strings"
	"sync"
)

// Staging holds changes to records until the store has taken them, so that a full disk loses nothing
// while the process lives. Reads see them at once. Any goroutine may read, and one at a time may write.
type Staging struct {
	store Store
	seed  maphash.Seed

	mu      sync.RWMutex
	staged  map[string][]byte
	hashes  map[string]uint64 // of what the store has under each key given to Replace
	pending map[string]uint64 // what those become at the next Flush
}

// NewStaging returns a Staging with no changes.
func NewStaging(s Store) *Staging {
	return &Staging{store: s, seed: maphash.MakeSeed(), staged: map[string][]byte{}, hashes: map[string]uint64{}, pending: map[string]uint64{}}
}

// Put stages a value, and keeps the slice. A nil value deletes its key.
func (s *Staging) Put(key string, value []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.staged[key] = value
	delete(s.hashes, key)
	delete(s.pending, key)
}

// Replace is Put for a value that is often the one which the store has, and is then not written again.
func (s *Staging) Replace(key string, value []byte) {
	hash := maphash.Bytes(s.seed, value)
	s.mu.Lock()
	defer s.mu.Unlock()
	if known, ok := s.hashes[key]; ok && known == hash {
		delete(s.staged, key)
		delete(s.pending, key)
	} else {
		s.staged[key], s.pending[key] = value, hash
	}
}

// Forget has the next Replace of key write its value, even if that is the one which the store was given.
func (s *Staging) Forget(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.hashes, key)
}

// Get returns nil if the key is absent. The caller must not change the slice.
func (s *Staging) Get(key string) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if value, ok := s.staged[key]; ok {
		return value, nil
	}
	return s.store.Get(key)
}

// Load is Get for a key that may be given to Replace.
func (s *Staging) Load(key string) ([]byte, error) {
	value, err := s.Get(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, staged := s.staged[key]; !staged && value != nil {
		s.hashes[key] = maphash.Bytes(s.seed, value)
	}
	return value, err
}

// Keys returns the keys that start with prefix, in order.
func (s *Staging) Keys(prefix string) ([]string, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	keys, err := s.store.Keys(prefix)
	keys = slices.DeleteFunc(keys, func(key string) bool { _, staged := s.staged[key]; return staged })
	for key, value := range s.staged {
		if value != nil && strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys, err
}

// Empty reports whether no change is staged.
func (s *Staging) Empty() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.staged) == 0
}

// Flush has write give the changes to the store. After an error they stay.
func (s *Staging) Flush(write func(changes map[string][]byte) error) error {
	err := write(s.staged)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		maps.Copy(s.hashes, s.pending)
		clear(s.pending)
		s.staged = map[string][]byte{}
		return nil
	}
	for key, value := range s.staged {
		delete(s.hashes, key) // a write that failed may have taken effect
		// What comes and goes while the disk is full must not fill the memory.
		if value == nil {
			if stored, err := s.store.Get(key); stored == nil && err == nil {
				delete(s.staged, key)
			}
		}
	}
	return err
}
