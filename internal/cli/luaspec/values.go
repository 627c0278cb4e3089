package luaspec

import (
	"slices"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

type (
	fields  map[string]lua.LValue
	methods map[string]lua.LGFunction
)

// object returns userdata that prints as label and has those members.
func object(L *lua.LState, label string, value any, members fields) *lua.LUserData {
	u := L.NewUserData()
	u.Value, u.Metatable = value, luavm.Record(L, fields{
		"__index":    luavm.Record(L, members),
		"__tostring": L.NewFunction(func(L *lua.LState) int { return luavm.Push(L, lua.LString(label)) }),
	})
	return u
}

// bound makes methods of self, which see their own arguments from 1 on.
func bound[T comparable](kind string, self T, all methods) methods {
	checked := methods{}
	for name, fn := range all {
		checked[name] = func(L *lua.LState) int {
			if got, _ := luavm.Held[T](L.Get(1)); got != self {
				L.RaiseError("call it with a colon: %s:%s(...)", kind, name)
			}
			L.Remove(1)
			return fn(L)
		}
	}
	return checked
}

func text(L *lua.LState, fn string, n int, wanted string) string {
	return string(luavm.Argument[lua.LString](L, fn, n, wanted))
}

func optionalText(L *lua.LState, fn string, n int) string {
	if L.Get(n) == lua.LNil {
		return ""
	}
	return text(L, fn, n, "a string")
}

func seconds(L *lua.LState, fn string, n int) time.Duration {
	value, ok := L.Get(n).(lua.LNumber)
	if !ok || !(value >= 0) {
		luavm.ArgError(L, fn, n, "a number of seconds, 0 or more")
	}
	return duration(value)
}

func duration(seconds lua.LNumber) time.Duration {
	const decade = 10 * 365 * 24 * 3600
	return time.Duration(float64(min(seconds, decade)) * float64(time.Second))
}

// options is a table of named settings that was passed to fn.
type options struct {
	L     *lua.LState
	fn    string
	table *lua.LTable
}

// optionsAt reads argument n, which may be absent.
func optionsAt(L *lua.LState, fn string, n int, known ...string) options {
	if L.Get(n) == lua.LNil {
		return options{L, fn, L.CreateTable(0, 0)}
	}
	return optionsOf(L, fn, luavm.Argument[*lua.LTable](L, fn, n, "a table of options"), known...)
}

func optionsOf(L *lua.LState, fn string, table *lua.LTable, known ...string) options {
	luavm.Each(table, func(key, _ lua.LValue) bool {
		if !slices.Contains(known, key.String()) {
			L.RaiseError("%s: there is no option %q%s", fn, key.String(), nearest.Hint(key.String(), known))
		}
		return true
	})
	return options{L, fn, table}
}

func (o options) get(name string) lua.LValue { return o.table.RawGetString(name) }

func (o options) wrong(what string, got lua.LValue, wanted string) {
	o.L.RaiseError("%s: %s is %s, wanted %s", o.fn, what, luavm.Describe(got), wanted)
}

// option returns the zero T for a setting that is absent.
func option[T lua.LValue](o options, name, wanted string) T {
	value, ok := o.get(name).(T)
	if !ok && o.get(name) != lua.LNil {
		o.wrong(name, o.get(name), wanted)
	}
	return value
}

func (o options) text(name string) string { return string(option[lua.LString](o, name, "a string")) }
func (o options) flag(name string) bool   { return bool(option[lua.LBool](o, name, "true or false")) }

// each visits the entries of a setting that is a table.
func (o options) each(name string, visit func(key, value lua.LValue)) {
	if table := option[*lua.LTable](o, name, "a table"); table != nil {
		luavm.Each(table, func(key, value lua.LValue) bool { visit(key, value); return true })
	}
}

// texts reads a table of names and values, as a command line would give them.
func (o options) texts(name string) map[string]string {
	all := map[string]string{}
	o.each(name, func(key, value lua.LValue) {
		if key.Type() != lua.LTString {
			o.wrong("a key of "+name, key, "a name")
		}
		if kind := value.Type(); kind != lua.LTString && kind != lua.LTNumber && kind != lua.LTBool {
			o.wrong(name+"."+key.String(), value, "a string or a number")
		}
		all[key.String()] = luavm.ToString(o.L, value)
	})
	return all
}

// maker receives values from another Lua state. What is not plain data arrives as text.
type maker struct {
	L    *lua.LState
	null lua.LValue
}

func (m maker) Table(items, fields int) *lua.LTable { return m.L.CreateTable(items, fields) }
func (m maker) Null() lua.LValue                    { return m.null }
func (maker) Ref(actor.Ref) lua.LValue              { return lua.LString("reference") }
func (maker) Export(string, string) actor.Ref       { return actor.Ref{} }
func (maker) Version(v crdt.Version) lua.LValue     { return lua.LString(v.String()) }
func (maker) Shared(s luaval.Shared) lua.LValue     { return lua.LString(s.Kind + " " + s.Name) }

func (m maker) unpack(values actor.Values) []lua.LValue {
	list, err := (&luaval.Decoder{Maker: m}).Decode(nil, values)
	if err != nil {
		m.L.RaiseError("%v", err)
	}
	return list
}

func pack(L *lua.LState, fn string, values ...lua.LValue) actor.Values {
	packed, fault := new(luaval.Encoder).Encode(values...)
	if fault != nil {
		L.RaiseError("%s: %s", fn, fault.Describe("a value"))
	}
	return packed
}

// fromPlain is the reverse of luaval.Plain.
func fromPlain(L *lua.LState, value any) lua.LValue {
	switch v := value.(type) {
	case bool:
		return lua.LBool(v)
	case float64:
		return lua.LNumber(v)
	case string:
		return lua.LString(v)
	case []any:
		list := L.CreateTable(len(v), 0)
		for i, item := range v {
			luavm.Set(list, lua.LNumber(i+1), fromPlain(L, item))
		}
		return list
	case map[string]any:
		content := fields{}
		for name, item := range v {
			content[name] = fromPlain(L, item)
		}
		return luavm.Record(L, content)
	}
	return lua.LNil
}
