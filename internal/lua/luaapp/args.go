package luaapp

import (
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

const forever = 100 * 365 * 24 * time.Hour

func text(L *lua.LState, fn string, n int, wanted string) string {
	return string(luavm.Argument[lua.LString](L, fn, n, wanted))
}

func callback(L *lua.LState, fn string, n int) *lua.LFunction {
	return luavm.Argument[*lua.LFunction](L, fn, n, "a function")
}

func optionalCallback(L *lua.LState, fn string, n int) *lua.LFunction {
	if L.Get(n) == lua.LNil {
		return nil
	}
	return callback(L, fn, n)
}

func seconds(L *lua.LState, fn string, n int) time.Duration {
	d, ok := duration(L.Get(n))
	if !ok {
		luavm.ArgError(L, fn, n, "a number of seconds, 0 or more")
	}
	return d
}

func duration(value lua.LValue) (time.Duration, bool) {
	n, ok := value.(lua.LNumber)
	return time.Duration(min(float64(n), forever.Seconds()) * float64(time.Second)), ok && n >= 0
}

// receiver returns the object of a method call.
func receiver[T any](L *lua.LState, kind, method string) T {
	inner, ok := luavm.Held[T](L.Get(1))
	if !ok {
		L.RaiseError("call it with a colon: %s:%s(...)", kind, method)
	}
	return inner
}

// options is a table of named settings that was passed to fn.
type options struct {
	L     *lua.LState
	fn    string
	table *lua.LTable
}

func optionsAt(L *lua.LState, fn string, n int, wanted string, known ...string) options {
	t := luavm.Argument[*lua.LTable](L, fn, n, wanted)
	luavm.Each(t, func(key, _ lua.LValue) bool {
		if !slices.Contains(known, key.String()) {
			L.RaiseError("%s: there is no option %q%s", fn, key.String(), nearest.Hint(key.String(), known))
		}
		return true
	})
	return options{L, fn, t}
}

func option[T lua.LValue](o options, name, wanted string) (value T, given bool) {
	raw := o.table.RawGetString(name)
	value, given = raw.(T)
	if !given && raw != lua.LNil {
		o.wrong(name, wanted)
	}
	return value, given
}

func (o options) wrong(name, wanted string) {
	o.L.RaiseError("%s: %s is %s, wanted %s", o.fn, name, luavm.Describe(o.table.RawGetString(name)), wanted)
}

func (o options) callback(name string) *lua.LFunction {
	fn, _ := option[*lua.LFunction](o, name, "a function")
	return fn
}
