package engine

import "math/bits"

// maxUnindexed is the most keys that a dictionary searches one by one.
const maxUnindexed = 8

// dictionary is the shape of one table only. It grows in place, and also has the
// parts that few tables need. The table has room for cap(keys) fields.
type dictionary struct {
	shape
	index []uint32 // open addressing; 0, or a slot plus 1 with the rest of the key's hash above it
	extras
	firstSlot int // no slot before it is in use
}

// extras outlive a rebuild of the dictionary.
type extras struct {
	sparse      sparse
	rebalanceAt int32  // the size of sparse at which to think again about the array's size
	firstItem   uint32 // with flagHinted, no item before it is in use
}

func (d *dictionary) search(key value) int {
	hash, mask := key.hash(), uint32(len(d.index)-1)
	for i := hash; ; i++ {
		entry := d.index[i&mask]
		if entry == 0 {
			return -1
		}
		if (entry^hash)&^mask != 0 {
			continue
		}
		slot := int(entry&mask) - 1
		switch k := d.keys[slot]; {
		case key.isObject():
			if k.p == key.p || k == key.dead() {
				return slot
			}
		case k.n == key.n && (k.p == key.p || key.isString() && k.text() == key.text()):
			return slot
		}
	}
}

func (d *dictionary) add(key value) (slot int) {
	d.append(key)
	if d.index != nil {
		hash, mask := key.hash(), uint32(len(d.index)-1)
		i := hash
		for d.index[i&mask] != 0 {
			i++
		}
		d.index[i&mask] = hash&^mask | uint32(len(d.keys))
	}
	return len(d.keys) - 1
}

// dictionary returns t's own shape, which it makes if t shares one.
func (t *table) dictionary() *dictionary {
	if !t.shape.private {
		t.rebuild(len(t.shape.keys))
	}
	return t.shape.dictionary()
}

// makeRoom rebuilds a full dictionary, or makes one of a shared shape, with room for more keys.
func (t *table) makeRoom() {
	live := 0
	for _, v := range t.fieldList() {
		if !v.isNil() {
			live++
		}
	}
	least := 4
	if live < len(t.shape.keys) {
		least = 16 // keys come and go
	}
	t.rebuild(max(least, 1<<bits.Len(uint(live+live/2))))
}

// rebuild gives t a new dictionary without the deleted keys. Lua forbids new keys
// during a traversal, so it is safe to forget those when one is added.
func (t *table) rebuild(room int) {
	old, oldFields, fields := t.shape, t.fieldList(), make([]value, room)
	d := &dictionary{shape: shape{keys: make([]value, 0, room), indexSlot: -1, private: true}}
	if room > maxUnindexed {
		d.index = make([]uint32, 2<<bits.Len(uint(room-1)))
	}
	// A traversal may turn a shared shape into a dictionary, and still needs its deleted keys.
	keepAll := room == len(old.keys) && !old.private
	for slot, v := range oldFields {
		if keepAll || !v.isNil() {
			fields[d.add(old.keys[slot])] = v
		}
	}
	if !old.private {
		clear(oldFields) // they may be part of the table's own allocation
	} else {
		d.extras = old.dictionary().extras
		*old.dictionary() = dictionary{} // a cache may keep it
	}
	t.shape, t.fields = &d.shape, first(fields)
}
