package crdt

// Past makes writes that were decided earlier. They replace only what the store had seen by then.
type Past struct {
	store *Store
	seen  Spans
}

// AsOf returns the Past at which Seen gave seen.
func (s *Store) AsOf(seen Spans) Past { return Past{s, seen} }

// Put is [Store.Put].
func (p Past) Put(writer Replica, slot Slot, value string) Spans {
	var room [2]*sibling
	replaced := p.known(room[:0], p.store.objects[slot.Object][slot.Key])
	written := p.store.write(writer, p.store.rank+1, slot, value)
	return normalize(p.remove(append(make([]Span, 0, 2), written), replaced))
}

// Delete is [Store.Delete].
func (p Past) Delete(slot Slot) Spans {
	return normalize(p.remove(nil, p.known(nil, p.store.objects[slot.Object][slot.Key])))
}

// Clear is [Store.Clear].
func (p Past) Clear(object string) Spans {
	var touched []Span
	var known []*sibling
	for _, winner := range p.store.objects[object] {
		known = p.known(known[:0], winner)
		touched = p.remove(touched, known)
	}
	return normalize(touched)
}

func (p Past) known(list []*sibling, first *sibling) []*sibling {
	for r := first; r != nil; r = r.next {
		if p.seen.has(r.dot) {
			list = append(list, r)
		}
	}
	return list
}

func (p Past) remove(touched []Span, list []*sibling) []Span {
	for _, r := range list {
		p.store.remove(r)
		touched = gather(touched, r.span())
	}
	return touched
}
