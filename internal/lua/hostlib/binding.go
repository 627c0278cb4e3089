package hostlib

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// Actor is one Lua state of a running app.
type Actor interface {
	Turns
	VM() *luavm.VM
	// IsMain reports whether this is the app's own actor, and not a child.
	IsMain() bool
	// Effect raises an error at the file's top level, where fn may not be called.
	Effect(L *lua.LState, fn string)
	// Wait runs work, which must not touch Lua values, while other handlers run.
	// If the version or the task ends meanwhile, ctx ends and Wait does not return.
	Wait(L *lua.LState, work func(ctx context.Context))
	// Call calls a Lua function from a turn. A failure is logged and counted under the name what.
	Call(what string, fn lua.LValue, args ...lua.LValue) ([]lua.LValue, error)
	// Null is this state's luat.json.null: userdata whose Value is luaval.Null{}.
	Null() lua.LValue
}

// Binding is what a module's Open gets: one actor, its version and the host's settings.
type Binding struct {
	Actor
	*Config
	Version *Version
	// L is the actor's root state. Only the actor's turns may use it, and Arrays.
	L      *lua.LState
	Arrays luaval.ArrayMark
	// Hide, if set, blanks the node's secrets out of a text.
	Hide func(string) string
}

// Bind returns the binding of one of the version's actors.
func (v *Version) Bind(a Actor) *Binding {
	return &Binding{Actor: a, Config: &v.host.config, Version: v, L: a.VM().L()}
}

// Functions are Go functions for Lua, by name.
type Functions map[string]lua.LGFunction

// Table returns the functions as a table, which pairs visits in the order of their names.
func (all Functions) Table(L *lua.LState) *lua.LTable {
	t := luavm.NewTable(0, len(all))
	for _, name := range slices.Sorted(maps.Keys(all)) {
		SetField(t, name, L.NewFunction(all[name]))
	}
	return t
}

// Fields give the members of a handle that are not methods.
type Fields map[string]func() lua.LValue

// Handle returns userdata that holds value and prints as label. Unlike a table, it is left out of the app's saved state.
func Handle(L *lua.LState, label string, value any, methods Functions, fields Fields) *lua.LUserData {
	members, u := methods.Table(L), L.NewUserData()
	u.Value, u.Metatable = value, Functions{
		"__tostring": func(L *lua.LState) int { return luavm.Push(L, lua.LString(label)) },
		"__index": func(L *lua.LState) int {
			if field := fields[L.ToString(2)]; field != nil {
				return luavm.Push(L, field())
			}
			return luavm.Push(L, luavm.Field(members, L.ToString(2)))
		},
	}.Table(L)
	return u
}

// SetField assigns t[name] without metamethods.
func SetField(t *lua.LTable, name string, v lua.LValue) { luavm.Set(t, lua.LString(name), v) }

// Text returns argument n of fn, which must be a string.
func Text(L *lua.LState, fn string, n int, wanted string) string {
	return string(luavm.Argument[lua.LString](L, fn, n, wanted))
}

// Optional returns argument n of fn, or the zero T if it is nil.
func Optional[T lua.LValue](L *lua.LState, fn string, n int, wanted string) (value T) {
	if L.Get(n) == lua.LNil {
		return value
	}
	return luavm.Argument[T](L, fn, n, wanted)
}

// Receiver returns what the object of a method call holds.
func Receiver[T any](L *lua.LState, kind, method string) T {
	inner, ok := luavm.Held[T](L.Get(1))
	if !ok {
		L.RaiseError("call it with a colon: %s:%s(...)", kind, method)
	}
	return inner
}

// Fail raises an error that names the function. It does not return.
func Fail(L *lua.LState, fn, format string, args ...any) {
	engine.Raisef(L, "%s: %s", fn, fmt.Sprintf(format, args...))
}

// FailOutside is Fail for what a peer or the network has caused. On probation that is no fault of a handler.
func FailOutside(L *lua.LState, fn string, err error) {
	engine.Raise(lua.LString(strings.TrimPrefix(fmt.Sprintf("%s: %s: %v", engine.Where(L), fn, err), ": ")))
}

// Check is Fail for an error that is not nil.
func Check(L *lua.LState, fn string, err error) {
	if err != nil {
		Fail(L, fn, "%v", err)
	}
}

// Await reports whether done closed before ctx ended.
func Await(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}
