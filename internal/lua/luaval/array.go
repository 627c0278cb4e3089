package luaval

import lua "github.com/yuin/gopher-lua"

// A metatable with this field and value marks a table as a list even while it is empty. dkjson does the same.
const (
	markField = "__jsontype"
	markValue = lua.LString("array")
)

// ArrayMark marks the lists of one Lua state. The zero value is ready.
type ArrayMark struct{ meta *lua.LTable }

// On marks t, and returns it.
func (m *ArrayMark) On(t *lua.LTable) *lua.LTable {
	if m.meta == nil {
		m.meta = NewTable()
		m.meta.RawSetString(markField, markValue)
	}
	t.Metatable = m.meta
	return t
}

// IsArray reports whether t is marked.
func IsArray(t *lua.LTable) bool {
	meta, ok := t.Metatable.(*lua.LTable)
	return ok && meta.RawGetString(markField) == markValue
}

// NewTable returns an empty table that belongs to no Lua state yet.
func NewTable() *lua.LTable { return &lua.LTable{Metatable: lua.LNil} }
