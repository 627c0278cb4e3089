package luavm

import (
	"maps"
	"slices"
	"time"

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

// SecondsAt returns argument n of fn, which must be a time of 0 seconds or more.
func SecondsAt(L *lua.LState, fn string, n int) time.Duration {
	d, ok := Duration(L.Get(n))
	if !ok {
		ArgError(L, fn, n, "a number of seconds, 0 or more")
	}
	return d
}

// Duration converts a number of seconds, 0 or more. A time above 0 stays above
// 0, and one above a century, such as math.huge, becomes a century.
func Duration(v lua.LValue) (time.Duration, bool) {
	const century = 100 * 365 * 24 * 3600
	n, ok := v.(lua.LNumber)
	if n > 0 {
		return max(1, time.Duration(float64(min(n, century))*float64(time.Second))), true
	}
	return 0, ok && n == 0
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
func Record(_ *lua.LState, content map[string]lua.LValue) *lua.LTable {
	t := NewTable(0, len(content))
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
