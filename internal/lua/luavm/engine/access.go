package engine

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

// The functions in this file are how Go code reads and writes tables. gopher-lua's own
// methods work only on a table that gopher-lua made, or that a foreign function can reach.

// NewTable returns an empty table with room for that many list items and other keys.
func NewTable(items, fields int) *lua.LTable { return newTable(items, fields).public() }

// Get returns tb[key] without metamethods.
func Get(tb *lua.LTable, key lua.LValue) lua.LValue {
	t := tableOf(tb)
	if !t.native() {
		return t.plain().get(key)
	}
	return t.get(valueOf(key)).public()
}

// Field is Get for a name, which it need not copy to the heap.
func Field(tb *lua.LTable, name string) lua.LValue {
	t := tableOf(tb)
	if !t.native() {
		return t.plain().get(lua.LString(name))
	}
	return t.get(stringAt(&name)).public()
}

// GetInt returns tb[i] without metamethods.
func GetInt(tb *lua.LTable, i int) lua.LValue { return tableOf(tb).getInt(i).public() }

// CheckKey raises an error if key cannot be a key of a table.
func CheckKey(L *lua.LState, key lua.LValue) { checkKey(L, valueOf(key)) }

func checkKey(L *lua.LState, key value) {
	if key.isNil() {
		Raisef(L, "table index is nil")
	} else if key.isNumber() && math.IsNaN(key.number()) {
		Raisef(L, "table index is NaN")
	}
}

// Set is Machine.Set without the write barrier, for a table that Lua has not seen yet.
func Set(tb *lua.LTable, key, v lua.LValue) {
	if t := tableOf(tb); t.native() {
		t.set(valueOf(key), valueOf(v))
	} else {
		t.plain().set(key, v)
	}
}

// Len returns #tb.
func Len(tb *lua.LTable) int { return tableOf(tb).length() }

// Advance returns the entry after key, or two LNils at the end. It reports
// false if the table never held key.
func (m *Machine) Advance(tb *lua.LTable, key lua.LValue) (next, v lua.LValue, ok bool) {
	k, found, _, ok := tableOf(tb).next(valueOf(key))
	return m.public(k), m.public(found), ok
}

// Each visits the entries of tb in the order of Advance, until visit returns false.
func Each(tb *lua.LTable, visit func(key, v lua.LValue) bool) {
	t := tableOf(tb)
	if !t.native() {
		t.plain().each(visit)
		return
	}
	var numbers boxes
	t.each(func(key, v value) bool { return visit(numbers.public(key), numbers.public(v)) })
}

// Positions returns the number of places in the order in which a traversal visits
// the keys that are not indices. A deleted key may keep its place for a while.
func Positions(tb *lua.LTable) int {
	if t := tableOf(tb); t.native() {
		return len(t.shape.keys)
	}
	return len(tableOf(tb).plain().keys)
}

// Position returns the place of a key. An item of a list that has grown past MaxArrayIndex has none.
func Position(tb *lua.LTable, key lua.LValue) (position int, found bool) {
	t := tableOf(tb)
	if !t.native() {
		position, found = t.plain().k2i[key]
		return position, found
	}
	if key == lua.LNumber(0) {
		key = lua.LNumber(0) // and not -0
	}
	position = t.shape.find(valueOf(key))
	return position, position >= 0 && !t.fieldList()[position].isNil()
}

// KeyAt returns the key in a place, or LNil if it is deleted.
func KeyAt(tb *lua.LTable, position int) lua.LValue {
	if t := tableOf(tb); t.native() && !t.fieldList()[position].isNil() {
		return t.shape.keys[position].public()
	} else if !t.native() && t.plain().outside(t.plain().keys[position]) != nil {
		return t.plain().keys[position]
	}
	return lua.LNil
}
