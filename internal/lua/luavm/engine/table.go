package engine

import (
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"
)

// A native table has three parts, which a traversal visits in this order: an array for
// the keys from 1 to room, a trie for the other whole keys below MaxArrayIndex, and fields
// for all the rest. The methods in this file also take a plain table unless they say otherwise.

// MaxArrayIndex bounds the indices: the whole keys that pairs visits by value, and not
// in the order in which they were added. Only a list that grows past it has larger ones in its array.
const MaxArrayIndex = 1 << 20

const (
	flagWatched = 1 << iota // the barrier may be watching it
	flagHinted              // dictionary.firstItem holds
	flagMeta                // it has been a metatable

	// The flags also hold the room for fields of a table with a shared shape.
	fieldRoomShift = 8
	// flagNative is the sign, which the capacity of plain.keys never has.
	flagNative = math.MinInt
)

func (t *table) native() bool   { return t.flags < 0 }
func (t *table) fieldRoom() int { return int(uint8(t.flags >> fieldRoomShift)) }

func (t *table) fieldList() []value { return t.fields.slice(len(t.shape.keys)) }
func (t *table) itemList() []value  { return t.items.slice(int(t.room)) }

func (t *table) metatable() *table {
	mt, _ := t.Metatable.(*lua.LTable)
	return tableOf(mt)
}

// newTable returns a native table. A small one is a single allocation.
func newTable(items, fields int) *table {
	var t *table
	var space []value
	if fields > maxShapeKeys {
		t = newTable(items, 0)
		t.rebuild(fields)
		return t
	}
	switch n := items + fields; {
	case n == 0:
		t = new(table)
	case n <= 2:
		t, space = allocate(func(a *[2]value) []value { return a[:] })
	case n == 3:
		t, space = allocate(func(a *[3]value) []value { return a[:] })
	case n == 4:
		t, space = allocate(func(a *[4]value) []value { return a[:] })
	case n <= 6:
		t, space = allocate(func(a *[6]value) []value { return a[:] })
	case n <= 8:
		t, space = allocate(func(a *[8]value) []value { return a[:] })
	default:
		t, space = new(table), make([]value, n)
	}
	fields = len(space) - items
	t.Metatable, t.shape, t.flags = lua.LNil, emptyShape, flagNative|fields<<fieldRoomShift
	if fields > 0 {
		t.fields = &space[items]
	}
	if items > 0 {
		t.items, t.room = &space[0], uint32(items)
	}
	return t
}

func allocate[A any](slice func(*A) []value) (*table, []value) {
	block := new(struct {
		table
		space A
	})
	return &block.table, slice(&block.space)
}

func (t *table) get(key value) value {
	switch i := int(key.number()); {
	case key.isNumber() && float64(i) == key.number():
		return t.getInt(i)
	case t.native():
		return t.field(key)
	case key.isString():
		return valueOf(t.plain().strdict[key.text()])
	}
	return valueOf(t.plain().get(key.public()))
}

// field is get for a native table, and a key that belongs in its shape.
func (t *table) field(key value) value {
	if slot := t.shape.find(key); slot >= 0 {
		return *t.fields.plus(slot)
	}
	return value{}
}

func (t *table) getInt(i int) value {
	switch {
	case !t.native():
		return valueOf(t.plain().getInt(i))
	case uint(i-1) < uint(t.room):
		return *t.items.plus(i - 1)
	case i < 1 || i >= MaxArrayIndex:
		return t.field(integer(i))
	case t.shape.private:
		return t.shape.dictionary().sparse.get(uint32(i))
	}
	return value{}
}

// set passes no barrier. The key is neither nil nor NaN.
func (t *table) set(key, v value) {
	switch i := int(key.number()); {
	case !t.native():
		t.plain().set(key.public(), v.public())
	case key.isNumber() && float64(i) == key.number():
		t.setInt(i, v)
	default:
		t.setField(key, v, false)
	}
}

// setField is set for a native table, and a key that belongs in its shape. It returns the key's slot, or -1.
func (t *table) setField(key, v value, literal bool) (slot int) {
	slot = t.shape.find(key)
	switch {
	case slot < 0 && v.isNil():
		return slot
	case slot < 0:
		slot = t.addField(key, literal)
	case t.shape.private:
		d := t.shape.dictionary()
		d.firstSlot = min(d.firstSlot, slot)
		if key.isObject() && v.isNil() {
			d.keys[slot] = key.dead()
		} else if key.isObject() {
			d.keys[slot] = key
		}
	}
	*t.fields.plus(slot) = v
	return slot
}

func (t *table) addField(key value, literal bool) (slot int) {
	if !t.shape.private {
		if next := t.shape.with(key, literal); next != nil {
			return t.extend(next)
		}
	}
	if !t.shape.private || len(t.shape.keys) == cap(t.shape.keys) {
		t.makeRoom()
	}
	return t.shape.dictionary().add(key)
}

// extend gives t a shared shape that has one more key than its own.
func (t *table) extend(next *shape) (slot int) {
	slot = len(t.shape.keys)
	if slot == t.fieldRoom() {
		fields := make([]value, max(4, 2*slot))
		moveValues(fields, t.fieldList())
		t.fields, t.flags = &fields[0], t.flags&^(0xff<<fieldRoomShift)|len(fields)<<fieldRoomShift
	}
	t.shape = next
	return slot
}

// moveValues also empties from, which may be part of a table's own allocation and so stay alive.
func moveValues(to, from []value) {
	copy(to, from)
	if len(from) <= 8 {
		clear(from)
	}
}

func (t *table) setInt(i int, v value) {
	switch {
	case !t.native():
		t.plain().set(lua.LNumber(i), v.public())
	case uint(i-1) < uint(t.room):
		t.setItem(uint32(i-1), v)
	case i == int(t.room)+1 && !v.isNil() && t.growsFor(i):
		t.setItem(uint32(i-1), v)
	case i < 1 || i >= MaxArrayIndex:
		t.setField(integer(i), v, false)
	case !v.isNil():
		d := t.dictionary()
		d.sparse.set(uint32(i), v)
		if d.sparse.size > max(3, int(d.rebalanceAt)) {
			t.rebalance()
		}
	case t.shape.private:
		t.shape.dictionary().sparse.remove(uint32(i))
	}
}

func (t *table) setItem(at uint32, v value) {
	*t.items.plus(int(at)) = v
	switch {
	case v.isNil():
		if at+1 == t.count {
			t.count--
		}
		return
	case at == t.count:
		t.count++
	}
	if t.flags&flagHinted != 0 {
		d := t.shape.dictionary()
		d.firstItem = min(d.firstItem, at)
	}
}

// growsFor makes room for the key just past the array if that is new, and the array is
// used well enough. An array that is not, such as that of a queue, is given up.
func (t *table) growsFor(i int) bool {
	if !t.getInt(i).isNil() {
		return false
	}
	live := 0
	for _, v := range t.itemList() {
		if !v.isNil() {
			live++
		}
	}
	if live <= int(t.room)/4 && t.room > 0 {
		t.rebalance()
		return i <= int(t.room)
	}
	t.resize(max(4, 2*int(t.room)))
	return true
}

// rebalance gives the array the largest size, a power of two, of which over a quarter is used.
func (t *table) rebalance() {
	var upTo [33]int // how many indices need that many bits, counting from 0
	for at, v := range t.itemList() {
		if !v.isNil() {
			upTo[bits.Len(uint(at))]++
		}
	}
	if t.shape.private {
		s := &t.shape.dictionary().sparse
		for i, v := s.from(0); !v.isNil(); i, v = s.from(i + 1) {
			upTo[bits.Len32(i-1)]++
		}
	}
	room, live := 0, 0
	for power, n := range upTo {
		if live += n; n > 0 && live > 1<<power/4 {
			room = 1 << power
		}
	}
	if room != int(t.room) {
		t.resize(room)
	}
	if t.shape.private {
		d := t.shape.dictionary()
		d.rebalanceAt = int32(2 * d.sparse.size)
	}
}

func (t *table) resize(room int) {
	old, items := t.itemList(), make([]value, room)
	t.items, t.room, t.count = first(items), uint32(room), min(t.count, uint32(room))
	t.flags &^= flagHinted
	for at := room; at < len(old); at++ {
		if v := old[at]; !v.isNil() && at+1 < MaxArrayIndex {
			t.dictionary().sparse.set(uint32(at+1), v)
		} else if !v.isNil() {
			t.setField(integer(at+1), v, false)
		}
	}
	moveValues(items, old)
	if t.shape.private {
		s := &t.shape.dictionary().sparse
		for i, v := s.from(0); !v.isNil() && int(i) <= room; i, v = s.from(i + 1) {
			items[i-1] = v
			s.remove(i)
		}
		if s.size == 0 {
			*s = sparse{}
		}
	}
	if room >= MaxArrayIndex {
		fields := t.fieldList()
		for slot, key := range t.shape.keys {
			if i := int(key.number()); key == integer(i) && i > len(old) && i <= room && !fields[slot].isNil() {
				items[i-1], fields[slot] = fields[slot], value{}
			}
		}
	}
}

// length returns #t, in constant time while t grows or shrinks at its end.
func (t *table) length() int {
	if !t.native() {
		return t.plain().length()
	}
	present, absent := 0, int(t.count)
	if absent == 0 || !t.getInt(absent).isNil() {
		present, absent = absent, absent+1
		for step := 1; !t.getInt(absent).isNil() && absent < math.MaxInt32/2; step *= 2 {
			present, absent = absent, absent+step
		}
	}
	for absent-present > 1 {
		if middle := present + (absent-present)/2; t.getInt(middle).isNil() {
			absent = middle
		} else {
			present = middle
		}
	}
	t.count = uint32(min(present, int(t.room)))
	return present
}
