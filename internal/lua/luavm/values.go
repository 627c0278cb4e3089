package luavm

import (
	"iter"
	"strconv"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// ToString returns what Lua's tostring makes of v. A __tostring metamethod
// runs unprotected, so for tables and userdata call it from within a Call.
func ToString(L *lua.LState, v lua.LValue) string { return engine.ToString(L, v) }

// Tables that Lua makes are in the engine's own format, in which gopher-lua's methods,
// such as LTable.RawGet and LState.GetField, find nothing. The functions here work on any table.

// NewTable returns an empty table with room for that many list items and other keys.
func NewTable(items, fields int) *lua.LTable { return engine.NewTable(items, fields) }

// Len returns #t.
func Len(t *lua.LTable) int { return engine.Len(t) }

// At returns t[i] without metamethods.
func At(t *lua.LTable, i int) lua.LValue { return engine.GetInt(t, i) }

// Get returns t[key] without metamethods.
func Get(t *lua.LTable, key lua.LValue) lua.LValue { return engine.Get(t, key) }

// Field returns t[name] without metamethods.
func Field(t *lua.LTable, name string) lua.LValue { return engine.Field(t, name) }

// Index returns object[name], with metamethods.
func Index(L *lua.LState, object lua.LValue, name string) lua.LValue {
	return engine.Index(L, object, lua.LString(name))
}

// Metamethod returns a field of v's metatable, or lua.LNil.
func Metamethod(L *lua.LState, v lua.LValue, event string) lua.LValue {
	return engine.Metamethod(L, v, event)
}

// AllowForeign prepares L's VM for Go functions that use gopher-lua's own table
// methods, such as a host's module. Call it before the first of them runs.
func AllowForeign(L *lua.LState) { engine.Of(L).AllowForeign() }

// Set assigns t[key] in a table that Lua has not seen yet; key must be neither nil nor NaN.
// Any other table may be part of an app's state, and needs VM.Set.
func Set(t *lua.LTable, key, value lua.LValue) { engine.Set(t, key, value) }

// SetMetatable sets the metatable of t through the write barrier.
func SetMetatable(L *lua.LState, t *lua.LTable, mt lua.LValue) { engine.Of(L).SetMetatable(t, mt) }

// Each calls visit with the entries of t in the order of pairs, until it
// returns false. It does not change t.
func Each(t *lua.LTable, visit func(key, value lua.LValue) bool) { engine.Each(t, visit) }

// Upvalues yields the names and the values of a Lua function's upvalues, which LFunction.Upvalues lacks.
func Upvalues(fn *lua.LFunction) iter.Seq2[string, lua.LValue] {
	return func(yield func(string, lua.LValue) bool) {
		for i := range engine.Upvalues(fn) {
			if !yield(engine.Upvalue(fn, i)) {
				return
			}
		}
	}
}

// Bytecode returns the instructions and the constants of a prototype, as the compiler made them.
func Bytecode(p *lua.FunctionProto) ([]uint32, []lua.LValue) { return engine.Bytecode(p) }

// NextMethod returns "m" if the result of the running Go function goes nowhere but into a call like f():m(), and otherwise "".
func NextMethod(L *lua.LState) string { return engine.NextMethod(L) }

// IsIndex reports whether v is a whole number from 1 to last.
func IsIndex(v lua.LValue, last int) bool {
	n, ok := v.(lua.LNumber)
	return ok && n >= 1 && n <= lua.LNumber(last) && n == lua.LNumber(int(n))
}

// ExactText returns a string, or a number as text. A whole number keeps all
// its digits, where Lua's own 14 would change an id.
func ExactText(v lua.LValue) (string, bool) {
	if n, ok := v.(lua.LNumber); ok && n == lua.LNumber(int64(n)) {
		return strconv.FormatInt(int64(n), 10), true
	}
	return engine.Text(v)
}
