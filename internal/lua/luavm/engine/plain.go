package engine

import (
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// A plain table is one that gopher-lua made, or that was given to a foreign function. All
// its indices are in a slice, however sparse, as gopher-lua's methods expect. Those put whole keys
// from MaxArrayIndex on in the slice too; a key that is present there stays there.

func isNil(v lua.LValue) bool {
	_, ok := v.(*lua.LNilType)
	return ok
}

func arrayIndex(n lua.LNumber) (int, bool) {
	i := int(n)
	return i, lua.LNumber(i) == n && i > 0 && i < MaxArrayIndex
}

func (t *plain) get(key lua.LValue) lua.LValue {
	var v lua.LValue
	switch k := key.(type) {
	case lua.LString:
		v = t.strdict[string(k)]
	case lua.LNumber:
		if i, ok := arrayIndex(k); !ok {
			v = t.outside(key)
		} else if i <= len(t.array) {
			return t.array[i-1]
		}
	default:
		v = t.dict[key]
	}
	if v == nil {
		return lua.LNil
	}
	return v
}

func (t *plain) getInt(i int) lua.LValue {
	if i > 0 && i < MaxArrayIndex && i <= len(t.array) {
		return t.array[i-1]
	}
	return t.get(lua.LNumber(i))
}

func (t *plain) set(key, value lua.LValue) {
	if (leadsOn(key) || leadsOn(value)) && t.exposure() != private {
		t.exposeNew(key, value)
	}
	switch k := key.(type) {
	case lua.LString:
		t.setString(string(k), value)
		return
	case lua.LNumber:
		if i, ok := arrayIndex(k); ok {
			t.setElement(i, value)
			return
		}
		if slot := t.longSlot(k); slot != nil {
			*slot = value
			delete(t.dict, key) // Go code may have set the key while it was hashed
			return
		}
	}
	if store(&t.dict, key, value) {
		t.remember(key)
	}
}

func (t *plain) setString(key string, value lua.LValue) {
	if store(&t.strdict, key, value) {
		t.remember(lua.LString(key))
	}
}

func store[K comparable](dict *map[K]lua.LValue, key K, value lua.LValue) (added bool) {
	if isNil(value) {
		delete(*dict, key)
		return false
	}
	if *dict == nil {
		*dict = map[K]lua.LValue{}
	}
	before := len(*dict)
	(*dict)[key] = value
	return len(*dict) > before
}

func (t *plain) setElement(i int, value lua.LValue) {
	switch n := len(t.array); {
	case i <= n:
		t.array[i-1] = value
	case isNil(value):
	case i == n+1:
		if n == 0 {
			t.array = slices.Grow(t.array, 4)
		}
		t.array = append(t.array, value)
	default:
		// A nil at the end tells Len that the slice has a gap.
		size := min(i+1, MaxArrayIndex-1)
		t.array = slices.Grow(t.array, size-n)[:size]
		for j := n; j < size; j++ {
			t.array[j] = lua.LNil
		}
		t.array[i-1] = value
	}
}

// remember puts a new key in the order of traversal. It also forgets deleted
// keys, which is safe here: Lua forbids new keys during a traversal.
func (t *plain) remember(key lua.LValue) {
	if t.k2i == nil {
		t.k2i, t.keys = map[lua.LValue]int{}, make([]lua.LValue, 0, 4)
	} else if _, known := t.k2i[key]; known {
		return
	}
	if live := len(t.dict) + len(t.strdict); len(t.keys) > 2*live+32 {
		old, exposure := t.keys, t.exposure()
		t.k2i, t.keys = make(map[lua.LValue]int, live), make([]lua.LValue, 0, 2*live)
		t.k2i[exposureKey] = int(exposure)
		for _, k := range old {
			if n, _ := k.(lua.LNumber); t.outside(k) != nil && t.longSlot(n) == nil {
				t.k2i[k] = len(t.keys)
				t.keys = append(t.keys, k)
			}
		}
	}
	t.k2i[key] = len(t.keys)
	t.keys = append(t.keys, key)
}

// longSlot returns the place of a key from MaxArrayIndex on that is present in the slice, or nil.
func (t *plain) longSlot(n lua.LNumber) *lua.LValue {
	if i := int(n); i >= MaxArrayIndex && i <= len(t.array) && lua.LNumber(i) == n && !isNil(t.array[i-1]) {
		return &t.array[i-1]
	}
	return nil
}

// outside returns the value of a key that is not an array index, or nil.
func (t *plain) outside(key lua.LValue) lua.LValue {
	switch k := key.(type) {
	case lua.LString:
		return t.strdict[string(k)]
	case lua.LNumber:
		if slot := t.longSlot(k); slot != nil {
			return *slot
		}
	}
	return t.dict[key]
}

// listed reports whether a traversal reaches index i through t.keys. A key that
// moves into the slice keeps its turn, so that a traversal in progress goes on.
func (t *plain) listed(i int) (found bool) {
	if i >= MaxArrayIndex {
		_, found = t.k2i[lua.LNumber(i)]
	}
	return found
}

func (t *plain) length() int {
	present, absent := 0, len(t.array)
	if absent == 0 || !isNil(t.array[absent-1]) {
		if absent < MaxArrayIndex-1 {
			return absent
		}
		present, absent = absent, absent+len(t.dict)+1
	}
	for absent-present > 1 {
		if middle := (present + absent) / 2; isNil(t.getInt(middle)) {
			absent = middle
		} else {
			present = middle
		}
	}
	return present
}

func (t *plain) next(key lua.LValue) (next, value lua.LValue, ok bool) {
	element, position := 0, 0
	if !isNil(key) {
		n, _ := key.(lua.LNumber)
		element, ok = arrayIndex(n)
		if !ok {
			at, known := t.k2i[key]
			if !known && leadsOn(key) {
				at, known = t.k2i[valueOf(key).dead().placeholder()]
			}
			switch {
			case known:
				element, position = len(t.array), at+1
			case element < MaxArrayIndex || element > len(t.array):
				return lua.LNil, lua.LNil, false
			}
		}
	}
	for ; element < len(t.array); element++ {
		if v := t.array[element]; !isNil(v) && !t.listed(element+1) {
			return lua.LNumber(element + 1), v, true
		}
	}
	for _, k := range t.keys[position:] {
		if v := t.outside(k); v != nil {
			return k, v, true
		}
	}
	return lua.LNil, lua.LNil, true
}

func (t *plain) each(visit func(key, value lua.LValue) bool) {
	for i, v := range t.array {
		if !isNil(v) && !t.listed(i+1) && !visit(lua.LNumber(i+1), v) {
			return
		}
	}
	for _, k := range t.keys {
		if v := t.outside(k); v != nil && !visit(k, v) {
			return
		}
	}
}
