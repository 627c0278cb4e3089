package engine

import "math/bits"

// sparse holds a table's indices that lie past its array. It is a trie of four
// levels, five bits each, so that it finds the next index as quickly as a given one.
type sparse struct {
	root node[node[node[node[value]]]]
	size int
}

// node has a child for each bit of present.
type node[T any] struct {
	present  uint32
	children []T
}

func (n *node[T]) place(digit uint32) int { return bits.OnesCount32(n.present & (1<<(digit&31) - 1)) }

// child accepts a nil node.
func (n *node[T]) child(digit uint32) *T {
	if n == nil || n.present>>(digit&31)&1 == 0 {
		return nil
	}
	return &n.children[n.place(digit)]
}

// open returns a child, which it adds if need be. It reuses one that was removed, with its memory.
func (n *node[T]) open(digit uint32) *T {
	at := n.place(digit)
	if bit := uint32(1) << (digit & 31); n.present&bit == 0 {
		n.present |= bit
		last := len(n.children)
		if last == cap(n.children) {
			n.children = append(make([]T, 0, max(1, 2*last)), n.children...)
		}
		n.children = n.children[:last+1]
		if at < last {
			spare := n.children[last]
			copy(n.children[at+1:], n.children[at:])
			n.children[at] = spare
		}
	}
	return &n.children[at]
}

// remove takes out a child that is empty, and reports whether n now is.
func (n *node[T]) remove(digit uint32) bool {
	at, last := n.place(digit), len(n.children)-1
	if at < last {
		spare := n.children[at]
		copy(n.children[at:], n.children[at+1:])
		n.children[last] = spare
	}
	n.children = n.children[:last]
	n.present &^= 1 << (digit & 31)
	return last == 0
}

func (s *sparse) get(i uint32) value {
	if v := s.root.child(i >> 15).child(i >> 10).child(i >> 5).child(i); v != nil {
		return *v
	}
	return value{}
}

func (s *sparse) set(i uint32, v value) {
	slot := s.root.open(i >> 15).open(i >> 10).open(i >> 5).open(i)
	if slot.isNil() {
		s.size++
	}
	*slot = v
}

func (s *sparse) remove(i uint32) {
	high := s.root.child(i >> 15)
	middle := high.child(i >> 10)
	low := middle.child(i >> 5)
	if v := low.child(i); v != nil {
		*v = value{}
		s.size--
		if low.remove(i) && middle.remove(i>>5) && high.remove(i>>10) {
			s.root.remove(i >> 15)
		}
	}
}

// seek moves i, if need be, to the first index of n's next child. It returns nil if there
// is none, and then i is the first index past n.
func (n *node[T]) seek(i *uint32, shift uint) *T {
	digit := *i >> shift & 31
	skipped := min(uint32(bits.TrailingZeros32(n.present>>digit)), 32-digit)
	if skipped > 0 {
		*i = (*i>>shift + skipped) << shift
	}
	if digit+skipped == 32 {
		return nil
	}
	return &n.children[n.place(digit+skipped)]
}

// from returns the first entry whose index is at least i, or nil.
func (s *sparse) from(i uint32) (uint32, value) {
	for s.size > 0 && i < MaxArrayIndex {
		if high := s.root.seek(&i, 15); high == nil {
			break
		} else if middle := high.seek(&i, 10); middle == nil {
			continue
		} else if low := middle.seek(&i, 5); low == nil {
			continue
		} else if v := low.seek(&i, 0); v != nil {
			return i, *v
		}
	}
	return 0, value{}
}
