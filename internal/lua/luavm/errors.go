package luavm

import (
	"fmt"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// Error is the failure of a Call. It unwraps to the error given to Abort or Interrupt, if any.
type Error = engine.Fault

// Abort ends the innermost Call in progress with err. Lua cannot catch it.
// Only a Go function that Lua called may use it, and it does not return.
func Abort(_ *lua.LState, err error) { engine.Abort(err) }

// ArgError raises an error which says that argument n of fn is not what was
// wanted, such as "a number of seconds".
func ArgError(L *lua.LState, fn string, n int, wanted string) {
	got := "missing"
	if n <= L.GetTop() {
		got = Describe(L.Get(n))
	}
	if strings.Contains(fn, ":") && n > 1 {
		n-- // as in Lua, a method's self is not counted
	}
	engine.Raisef(L, "%s: argument %d is %s, wanted %s", fn, n, got, wanted)
}

// Unwanted returns the error that what, such as "the status", is got and not what was wanted.
func Unwanted(what string, got lua.LValue, wanted string) error {
	return fmt.Errorf("%s is %s, wanted %s", what, Describe(got), wanted)
}

// Describe names v for a message, on one short line: `a string ("x")`, `a table`.
// It shows no part of a long string, since logs can hide a secret only when it is whole.
func Describe(v lua.LValue) string {
	const longest = 40
	switch v := v.(type) {
	case nil, *lua.LNilType:
		return "nil"
	case lua.LString:
		if len(v) > longest {
			return fmt.Sprintf("a string (%d bytes)", len(v))
		}
		return "a string (" + strconv.Quote(string(v)) + ")"
	case lua.LNumber:
		return "a number (" + engine.FormatNumber(v) + ")"
	case lua.LBool:
		return "a boolean (" + v.String() + ")"
	case *lua.LUserData:
		if meta, ok := v.Metatable.(*lua.LTable); ok && Field(meta, "__name") != lua.LNil {
			return "a " + Field(meta, "__name").String()
		}
	}
	return "a " + v.Type().String()
}
