package luaval

import (
	"unsafe"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// draft is a table while a replay applies ops to it.
type draft struct {
	*replayer
	items deque
	// fields is a ring of the other entries, in the order of pairs. fields[0] is its head, and holds none.
	fields []field
	places map[fieldKey]int32 // nil until an op needs it
}

type field struct {
	key, value token
	prev, next int32
}

// fieldKey is the same for two tokens that are the same key in Lua.
type fieldKey struct {
	token
	text string
}

func newDraft(p *replayer) *draft { return &draft{replayer: p, fields: make([]field, 1, 8)} }

func (t token) index() (int, bool) {
	return int(t.number / 2), t.tag == tagInteger && t.number%2 == 0 && t.number > 0 && t.number < 2*engine.MaxArrayIndex
}

func (d *draft) keyOf(t token) fieldKey {
	var text []byte
	switch {
	case t.tag == tagString:
		text = d.bytesAt(int(t.number))
	case t.tag == tagSameString && t.number < uint64(len(d.strings)):
		text = d.bytesAt(d.strings[t.number])
	case t == token{tagFloat, 1 << 63}: // -0
		return fieldKey{token: indexToken(0)}
	default:
		return fieldKey{token: t}
	}
	return fieldKey{token{tag: tagString}, unsafe.String(unsafe.SliceData(text), len(text))}
}

func (d *draft) load(key, value token) {
	if i, ok := key.index(); ok {
		d.items.set(i, value)
	} else {
		d.link(key, value, 0)
	}
}

func (d *draft) link(key, value token, next int32) int32 {
	at, prev := int32(len(d.fields)), d.fields[next].prev
	d.fields = append(d.fields, field{key, value, prev, next})
	d.fields[prev].next, d.fields[next].prev = at, at
	return at
}

// find returns 0 for a key that is absent.
func (d *draft) find(key fieldKey) int32 {
	if d.places == nil {
		d.places = make(map[fieldKey]int32, len(d.fields))
		for i, f := range d.fields[1:] {
			d.places[d.keyOf(f.key)] = int32(i + 1)
		}
	}
	return d.places[key]
}

func (d *draft) apply(c cursor) error {
	for len(c.Rest()) > 0 {
		ok := false
		switch c.Uint() {
		case opSet:
			ok = d.set(c.token(), c.token())
		case opAdd:
			ok = d.add(c.token(), c.token(), c.token())
		case opShift:
			from, to := c.Uint(), c.Uint()
			ok = min(from, to) > 0 && max(from, to) < engine.MaxArrayIndex && d.items.shift(int(from)-1, int(to)-1)
		}
		if !ok {
			c.fail()
		}
	}
	return c.err()
}

func (d *draft) set(key, value token) bool {
	if i, ok := key.index(); ok {
		d.items.set(i, value)
		return true
	}
	name := d.keyOf(key)
	at := d.find(name)
	f := &d.fields[at]
	f.value = value
	if value.tag == tagEnd {
		d.fields[f.prev].next, d.fields[f.next].prev = f.next, f.prev
		delete(d.places, name)
	}
	return at != 0
}

func (d *draft) add(key, value, before token) bool {
	name, next := d.keyOf(key), d.find(d.keyOf(before))
	if _, isIndex := key.index(); isIndex || d.find(name) != 0 || next == 0 && before.tag != tagEnd {
		return false
	}
	d.places[name] = d.link(key, value, next)
	return true
}

func (d *draft) each(visit func(key, value token)) {
	for i, item := range d.items.room[d.items.start:d.items.end] {
		if item.tag != tagEnd {
			visit(indexToken(i+1), item)
		}
	}
	for at := d.fields[0].next; at != 0; at = d.fields[at].next {
		visit(d.fields[at].key, d.fields[at].value)
	}
}

// deque holds a table's items with room at both ends, so that a queue costs little to replay.
// All outside start to end is nil.
type deque struct {
	room       []token
	start, end int
}

// extend returns the items, of which there are then at least n, with a free place on each side.
func (q *deque) extend(n int) []token {
	n = max(n, q.end-q.start)
	if q.start == 0 || q.start+n >= len(q.room) {
		room, start := make([]token, 2*n+8), n/4+2
		copy(room[start:], q.room[q.start:q.end])
		q.room, q.start = room, start
	}
	q.end = q.start + n
	return q.room[q.start:q.end]
}

func (q *deque) set(index int, value token) {
	if value.tag != tagEnd || index <= q.end-q.start {
		q.extend(index)[index-1] = value
	}
}

// shift moves a gap, counting from 0, and reports whether there was one.
func (q *deque) shift(from, to int) bool {
	first, last := min(from, to), max(from, to)
	for q.end > q.start+last+1 && q.room[q.end-1].tag == tagEnd {
		q.end--
	}
	items := q.extend(last + 1)
	if items[from].tag != tagEnd {
		return false
	}
	outside := first+len(items)-last < last-first
	switch {
	case outside && from < to:
		copy(items[1:], items[:from])
		copy(q.room[q.start+to+2:], items[to+1:])
		items[0], q.start, q.end = token{}, q.start+1, q.end+1
	case outside:
		copy(q.room[q.start-1:], items[:to])
		copy(items[from:], items[from+1:])
		items[len(items)-1], q.start, q.end = token{}, q.start-1, q.end-1
	case from < to:
		copy(items[from:], items[from+1:to+1])
	default:
		copy(items[to+1:], items[to:from])
	}
	q.room[q.start+to] = token{}
	return true
}
