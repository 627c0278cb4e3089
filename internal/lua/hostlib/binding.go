package hostlib

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

var errEnded = errors.New("this version of the app has ended")

// binding is the library as one actor sees it. Only that actor's turns use it.
type binding struct {
	host    *Host
	version *Version
	actor   Actor
	root    *lua.LState

	arrayMark luaval.ArrayMark
	modules   map[string]lua.LValue
}

type functions map[string]lua.LGFunction

func (b *binding) functions(all functions) *lua.LTable {
	t := b.root.CreateTable(0, len(all))
	for _, name := range slices.Sorted(maps.Keys(all)) {
		setField(t, name, b.root.NewFunction(all[name]))
	}
	return t
}

// handle returns userdata, so that it stays behind when the app's state is saved.
// field may be nil; it gives the members that are not methods.
func (b *binding) handle(kind string, value any, methods functions, field func(name string) lua.LValue) *lua.LUserData {
	members := b.functions(methods)
	u := b.root.NewUserData()
	u.Value = value
	u.Metatable = b.functions(functions{
		"__tostring": func(L *lua.LState) int { return luavm.Push(L, lua.LString(kind)) },
		"__index": func(L *lua.LState) int {
			name := L.ToString(2)
			if method := members.RawGetString(name); method != lua.LNil || field == nil {
				return luavm.Push(L, method)
			}
			return luavm.Push(L, field(name))
		},
	})
	return u
}

// held returns what userdata holds, or nil for any other value.
func held(v lua.LValue) any {
	if u, ok := v.(*lua.LUserData); ok {
		return u.Value
	}
	return nil
}

func setField(t *lua.LTable, name string, v lua.LValue) { luavm.Set(t, lua.LString(name), v) }

func doNothing(*lua.LState) int { return 0 }

// fail raises an error that names the function. It does not return.
func fail(L *lua.LState, fn, format string, args ...any) {
	engine.Raisef(L, "%s: %s", fn, fmt.Sprintf(format, args...))
}

func check(L *lua.LState, fn string, err error) {
	if err != nil {
		fail(L, fn, "%v", err)
	}
}

func unwanted(what string, got lua.LValue, wanted string) error {
	return fmt.Errorf("%s is %s, wanted %s", what, luavm.Describe(got), wanted)
}

// options is a table of named settings, whose readers raise an error for a wrong value.
type options struct {
	state *lua.LState
	fn    string
	table *lua.LTable
}

// readOptions refuses any key of t but the known names and the items 1 to listed.
func readOptions(L *lua.LState, fn string, t *lua.LTable, listed int, known ...string) options {
	luavm.Each(t, func(key, _ lua.LValue) bool {
		if name, ok := key.(lua.LString); ok {
			if !slices.Contains(known, string(name)) {
				fail(L, fn, "unknown option %.60q%s", string(name), nearest.Hint(string(name), known))
			}
		} else if !isIndex(key, listed) {
			fail(L, fn, "a key is %s, wanted the name of an option%s", luavm.Describe(key), nearest.Hint("", known))
		}
		return true
	})
	return options{L, fn, t}
}

// isIndex reports whether v is a whole number from 1 to last.
func isIndex(v lua.LValue, last int) bool {
	n, ok := v.(lua.LNumber)
	return ok && n >= 1 && n <= lua.LNumber(last) && n == lua.LNumber(int(n))
}

// listLength returns the number of entries in t, and whether their keys run from 1 without a gap.
func listLength(t *lua.LTable) (count int, isList bool) {
	length := luavm.Len(t)
	isList = true
	luavm.Each(t, func(key, _ lua.LValue) bool {
		count++
		isList = isList && isIndex(key, length)
		return true
	})
	return count, isList && count == length
}

func (o options) get(name string) lua.LValue { return o.table.RawGetString(name) }

func (o options) refuse(name, wanted string) {
	check(o.state, o.fn, unwanted("option "+name, o.get(name), wanted))
}

// option returns the setting of that name, or the zero T if it is absent.
func option[T lua.LValue](o options, name, wanted string) T {
	v, ok := o.get(name).(T)
	if !ok && o.get(name) != lua.LNil {
		o.refuse(name, wanted)
	}
	return v
}

func (o options) text(name string) string { return string(option[lua.LString](o, name, "a string")) }

func (o options) seconds(name string, fallback time.Duration) time.Duration {
	const century = 100 * 365 * 24 * 3600
	if o.get(name) == lua.LNil {
		return fallback
	}
	if n, ok := o.get(name).(lua.LNumber); ok && n > 0 {
		return max(1, time.Duration(float64(min(n, century))*float64(time.Second)))
	}
	o.refuse(name, "a number of seconds above 0")
	return 0
}

// scalarText returns a string, or a number in full: Lua's own 14 digits would spoil an id.
func scalarText(v lua.LValue) (string, bool) {
	if n, ok := v.(lua.LNumber); ok && n == lua.LNumber(int64(n)) {
		return string(appendNumber(nil, float64(n))), true
	}
	return engine.Text(v)
}
