package luaval

import (
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// A metatable with this field and value marks a table as a list even while it is empty. dkjson does the same.
const (
	markField = "__jsontype"
	markValue = lua.LString("array")
)

// ArrayMark marks the lists of one Lua state. The zero value is ready.
type ArrayMark struct{ meta *lua.LTable }

// Metatable returns the metatable that marks a list.
func (m *ArrayMark) Metatable() *lua.LTable {
	if m.meta == nil {
		m.meta = NewTable()
		luavm.Set(m.meta, lua.LString(markField), markValue)
	}
	return m.meta
}

// On marks t, which Lua has not seen yet, and returns it.
func (m *ArrayMark) On(t *lua.LTable) *lua.LTable {
	t.Metatable = m.Metatable()
	return t
}

// IsArray reports whether t is marked.
func IsArray(t *lua.LTable) bool { return isMark(t.Metatable) }

func isMark(metatable lua.LValue) bool {
	meta, ok := metatable.(*lua.LTable)
	return ok && luavm.Field(meta, markField) == markValue
}

// Shape returns the number of entries in t, and whether it is a list: its keys
// run from 1 without a gap, and it is marked if it is empty.
func Shape(t *lua.LTable) (count int, isList bool) {
	isList = true
	luavm.Each(t, func(key, _ lua.LValue) bool {
		count++
		n, _ := key.(lua.LNumber)
		isList = isList && n == lua.LNumber(count)
		return true
	})
	return count, isList && (count > 0 || IsArray(t))
}

// NewTable returns an empty table that belongs to no Lua state yet.
func NewTable() *lua.LTable { return luavm.NewTable(0, 0) }
