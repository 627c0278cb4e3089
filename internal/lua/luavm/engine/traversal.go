package engine

import lua "github.com/yuin/gopher-lua"

// hintAfter is the number of empty items at the start of an array that is worth remembering.
const hintAfter = 16

// next returns the entry after key, or nil at the end. It reports false if t never held key.
// slot is that of a field, and -1 for any other entry.
func (t *table) next(key value) (k, v value, slot int, ok bool) {
	if !t.native() {
		next, found, ok := t.plain().next(key.public())
		return valueOf(next), valueOf(found), -1, ok
	}
	after := 0
	if key.isNumber() && key.number() == 0 {
		key = integer(0)
	}
	if !key.isNil() {
		after = int(key.number())
		if key != integer(after) || after < 1 || after >= MaxArrayIndex && after > int(t.room) {
			if slot = t.shape.find(key); slot < 0 {
				return k, v, -1, false
			}
			k, v, slot = t.fieldFrom(slot + 1)
			return k, v, slot, true
		}
	}
	if at := t.itemFrom(after); at < int(t.room) {
		return integer(at + 1), *t.items.plus(at), -1, true
	}
	if !t.shape.private {
		k, v, slot = t.fieldFrom(0)
		return k, v, slot, true
	}
	d := t.shape.dictionary()
	if i, v := d.sparse.from(uint32(after + 1)); !v.isNil() {
		return integer(int(i)), v, -1, true
	}
	k, v, slot = t.fieldFrom(d.firstSlot)
	d.firstSlot = slot
	return k, v, slot, true
}

// itemFrom returns the place of the first item from start on, or one past the array.
func (t *table) itemFrom(start int) int {
	at, items := start, t.itemList()
	hinted := start == 0 && t.flags&flagHinted != 0
	if hinted {
		at = int(t.shape.dictionary().firstItem)
	}
	for at < len(items) && items[at].isNil() {
		at++
	}
	if hinted || start == 0 && at >= hintAfter {
		t.dictionary().firstItem = uint32(at)
		t.flags |= flagHinted
	}
	return at
}

func (t *table) fieldFrom(slot int) (k, v value, at int) {
	for fields := t.fieldList(); slot < len(fields); slot++ {
		if !fields[slot].isNil() {
			return t.shape.keys[slot], fields[slot], slot
		}
	}
	return value{}, value{}, slot
}

// each visits the entries in the order of next. visit may change or delete them.
func (t *table) each(visit func(key, v value) bool) {
	if !t.native() {
		t.plain().each(func(key, v lua.LValue) bool { return visit(valueOf(key), valueOf(v)) })
		return
	}
	for at := 0; at < int(t.room); at++ {
		if v := *t.items.plus(at); !v.isNil() && !visit(integer(at+1), v) {
			return
		}
	}
	for i := uint32(0); t.shape.private; {
		var v value
		if i, v = t.shape.dictionary().sparse.from(i + 1); v.isNil() {
			break
		}
		if !visit(integer(int(i)), v) {
			return
		}
	}
	for slot := 0; t.native() && slot < len(t.shape.keys); slot++ {
		if v := *t.fields.plus(slot); !v.isNil() && !visit(t.shape.keys[slot], v) {
			return
		}
	}
}
