package luavm

import (
	"maps"
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// Argument returns argument n of fn, or raises an error that says what was wanted.
func Argument[T lua.LValue](L *lua.LState, fn string, n int, wanted string) T {
	value, ok := L.Get(n).(T)
	if !ok {
		ArgError(L, fn, n, wanted)
	}
	return value
}

// Rest returns the arguments from n on.
func Rest(L *lua.LState, n int) []lua.LValue {
	values := make([]lua.LValue, max(0, L.GetTop()-n+1))
	for i := range values {
		values[i] = L.Get(n + i)
	}
	return values
}

// Push pushes a function's results, and returns their number.
func Push(L *lua.LState, values ...lua.LValue) int {
	for _, value := range values {
		L.Push(value)
	}
	return len(values)
}

// Held returns the Go value in userdata, if it is a T.
func Held[T any](value lua.LValue) (inner T, ok bool) {
	if u, isUserdata := value.(*lua.LUserData); isUserdata {
		inner, ok = u.Value.(T)
	}
	return inner, ok
}

// Record returns a table with those fields, which pairs visits in the order of their names.
func Record(L *lua.LState, content map[string]lua.LValue) *lua.LTable {
	t := L.CreateTable(0, len(content))
	for _, name := range slices.Sorted(maps.Keys(content)) {
		Set(t, lua.LString(name), content[name])
	}
	return t
}

// TextRecord is Record for strings.
func TextRecord(L *lua.LState, content map[string]string) *lua.LTable {
	values := make(map[string]lua.LValue, len(content))
	for name, text := range content {
		values[name] = lua.LString(text)
	}
	return Record(L, values)
}
