package engine

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"weak"
)

const (
	maxShapeKeys = 40
	// maxBranches bounds the shapes that computed keys make from one shape, other than the empty one.
	maxBranches = 32
)

// shape is the keys of a table other than its indices, in the order in which they were
// added. A key's place is its slot. Tables with the same keys share a shape, across Machines
// too, so that never changes. A table with many keys, or unusual ones, has a dictionary instead.
// In either, a key stays in its slot for as long as the table has that shape, so an instruction can cache the two.
type shape struct {
	keys []value
	// filter has bit n%64 set for each key, which rules out most absent keys at once.
	filter    uint64
	indexSlot int32 // of __index, or -1
	events    events
	private   bool // it is a dictionary

	parent   *shape
	recent   atomic.Pointer[shape] // the child that was last asked for
	children *children
}

// children holds the shapes that have one more key, by that key's n, while some table has them.
type children struct {
	byKey   map[uint64]weak.Pointer[shape]
	pruneAt int
}

// events tells which metamethods a shape has keys for.
type events uint8

const (
	hasNewIndex events = 1 << iota
	hasMode
	hasProtection
)

var (
	keyIndex, keyNewIndex, keyMode = intern("__index"), intern("__newindex"), intern("__mode")
	keyProtection, keyCall, keyLen = intern("__metatable"), intern("__call"), intern("__len")
	keyEq, keyLt, keyLe, keyConcat = intern("__eq"), intern("__lt"), intern("__le"), intern("__concat")

	emptyShape = &shape{indexSlot: -1}
	// noShape is in a cache that holds nothing.
	noShape = &shape{}

	shapesMutex sync.Mutex
	// sightings remembers computed keys that were added to a shape once.
	sightings [1024]uint64
)

func (s *shape) mayHave(key value) bool { return s.filter>>(key.n&63)&1 != 0 }

// find returns the slot of key, or -1. A zero must be positive.
func (s *shape) find(key value) int {
	if !s.mayHave(key) {
		return -1
	}
	if s.private && s.dictionary().index != nil {
		return s.dictionary().search(key)
	}
	if key.isObject() {
		return slices.IndexFunc(s.keys, func(k value) bool { return k.p == key.p || k == key.dead() })
	}
	for slot, k := range s.keys {
		if k.n == key.n && (k.p == key.p || key.isString() && k.text() == key.text()) {
			return slot
		}
	}
	return -1
}

func (s *shape) append(key value) {
	s.filter |= 1 << (key.n & 63)
	if key.isString() && len(key.text()) > 2 && key.text()[0] == '_' {
		switch key.text() {
		case "__index":
			s.indexSlot = int32(len(s.keys))
		case "__newindex":
			s.events |= hasNewIndex
		case "__mode":
			s.events |= hasMode
		case "__metatable":
			s.events |= hasProtection
		}
	}
	s.keys = append(s.keys, key)
}

func (s *shape) endsWith(key value) bool { return s != nil && rawEqual(s.keys[len(s.keys)-1], key) }

// with returns the shared shape that also has key, or nil if the table should become a dictionary.
// A key in the program's text gets a shape at once. A computed one gets it when it comes a
// second time, so that tables keyed by ids make none.
func (s *shape) with(key value, literal bool) *shape {
	if child := s.recent.Load(); child.endsWith(key) {
		return child
	}
	if len(s.keys) == maxShapeKeys || key.isObject() || key.isString() && len(key.text()) > maxHashed {
		return nil
	}
	shapesMutex.Lock()
	defer shapesMutex.Unlock()
	if s.children == nil {
		s.children = &children{byKey: map[uint64]weak.Pointer[shape]{}}
	}
	child := s.children.byKey[key.n].Value()
	switch {
	case child == nil && (literal || s.admits(key)):
		child = s.grow(key)
	case !child.endsWith(key):
		return nil
	}
	s.recent.Store(child)
	return child
}

func (s *shape) admits(key value) bool {
	mark := (s.filter+uint64(len(s.keys)))*0x9e3779b97f4a7c15 + uint64(key.hash())
	sighting := &sightings[mark%uint64(len(sightings))]
	seen := *sighting == mark
	*sighting = mark
	if seen && s != emptyShape && len(s.children.byKey) >= maxBranches {
		s.children.prune()
		return len(s.children.byKey) < maxBranches
	}
	return seen
}

func (s *shape) grow(key value) *shape {
	if key.isString() {
		key = intern(key.text())
	}
	child := &shape{filter: s.filter, indexSlot: s.indexSlot, events: s.events, parent: s}
	child.keys = append(make([]value, 0, len(s.keys)+1), s.keys...)
	child.append(key)
	if len(s.children.byKey) > s.children.pruneAt {
		s.children.prune()
	}
	s.children.byKey[key.n] = weak.Make(child)
	return child
}

func (c *children) prune() {
	maps.DeleteFunc(c.byKey, func(_ uint64, child weak.Pointer[shape]) bool { return child.Value() == nil })
	c.pruneAt = 2*len(c.byKey) + 8
}
