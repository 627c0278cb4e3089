package luavm

import (
	"fmt"
	"slices"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/nearest"
)

// OptionTable reads a table of named settings. A getter returns its zero value for
// a setting that is absent, and refuses a setting of the wrong type.
type OptionTable struct {
	get  func(name string) lua.LValue
	fail func(name, problem string)
	// noun stands before a setting's name in a problem.
	noun string
}

// OptionsAt reads argument n of fn, which must be a table: wanted says what kind.
func OptionsAt(L *lua.LState, fn string, n int, wanted string, known ...string) OptionTable {
	return OptionsOf(L, fn, Argument[*lua.LTable](L, fn, n, wanted), 0, known...)
}

// OptionalOptionsAt is OptionsAt for an argument that may be left out.
func OptionalOptionsAt(L *lua.LState, fn string, n int, known ...string) OptionTable {
	if L.Get(n) == lua.LNil {
		return OptionsOf(L, fn, NewTable(0, 0), 0)
	}
	return OptionsAt(L, fn, n, "a table of options", known...)
}

// OptionsOf reads t, which may hold the known names and the list items 1 to
// items. Any other key, and any setting that is refused, raises an error that names fn.
func OptionsOf(L *lua.LState, fn string, t *lua.LTable, items int, known ...string) OptionTable {
	fail := func(_, problem string) { engine.Raisef(L, "%s: %s", fn, problem) }
	Each(t, func(key, _ lua.LValue) bool {
		name, isName := key.(lua.LString)
		switch {
		case isName && !slices.Contains(known, string(name)):
			fail("", fmt.Sprintf("unknown option %.60q%s", string(name), nearest.Hint(string(name), known)))
		case !isName && !IsIndex(key, items):
			fail("", Unwanted("a key", key, "the name of an option").Error()+nearest.Hint("", known))
		}
		return true
	})
	return OptionTable{get: func(name string) lua.LValue { return Field(t, name) }, fail: fail, noun: "option "}
}

// FieldsOf reads a table that may hold other keys too, and may inherit its
// settings. A refusal goes to report, and the getter then returns a zero value.
func FieldsOf(L *lua.LState, t *lua.LTable, report func(name, problem string)) OptionTable {
	return OptionTable{get: func(name string) lua.LValue { return Index(L, t, name) }, fail: report}
}

// Get returns a setting of any type, or lua.LNil.
func (o OptionTable) Get(name string) lua.LValue { return o.get(name) }

// Has reports whether the setting is given.
func (o OptionTable) Has(name string) bool { return o.get(name) != lua.LNil }

// Refuse says that the setting is not what was wanted.
func (o OptionTable) Refuse(name, wanted string) {
	o.RefusePart(name, o.noun+name, o.get(name), wanted)
}

// RefusePart is Refuse for a value inside the setting. The message calls it part, such as "env.LANG".
func (o OptionTable) RefusePart(name, part string, got lua.LValue, wanted string) {
	o.fail(name, Unwanted(part, got, wanted).Error())
}

// Option returns a setting of type T.
func Option[T lua.LValue](o OptionTable, name, wanted string) T {
	value := o.get(name)
	typed, ok := value.(T)
	if !ok && value != lua.LNil {
		o.Refuse(name, wanted)
	}
	return typed
}

// Text returns a setting that is a string.
func (o OptionTable) Text(name string) string {
	return string(Option[lua.LString](o, name, "a string"))
}

// Flag returns a setting that is true or false.
func (o OptionTable) Flag(name string) bool { return bool(Option[lua.LBool](o, name, "true or false")) }

// Function returns a setting that is a function.
func (o OptionTable) Function(name string) *lua.LFunction {
	return Option[*lua.LFunction](o, name, "a function")
}

// Int returns a setting that is a whole number from least to most, or fallback if it is absent.
func (o OptionTable) Int(name string, least, most, fallback int) int {
	n, ok := o.get(name).(lua.LNumber)
	if ok && n >= lua.LNumber(least) && n <= lua.LNumber(most) && n == lua.LNumber(int(n)) {
		return int(n)
	}
	if o.Has(name) {
		o.Refuse(name, fmt.Sprintf("a whole number from %d to %d", least, most))
	}
	return fallback
}

// Seconds returns a setting that is a time above 0, or fallback if it is absent.
func (o OptionTable) Seconds(name string, fallback time.Duration) time.Duration {
	if d, _ := Duration(o.get(name)); d > 0 {
		return d
	}
	if o.Has(name) {
		o.Refuse(name, "a number of seconds above 0")
	}
	return fallback
}

// Each visits the entries of a setting that is a table: wanted says what kind.
func (o OptionTable) Each(name, wanted string, visit func(key, value lua.LValue)) {
	if t := Option[*lua.LTable](o, name, wanted); t != nil {
		Each(t, func(key, value lua.LValue) bool {
			visit(key, value)
			return true
		})
	}
}

// Strings returns a setting that is a list of strings, or one string.
func (o OptionTable) Strings(name string) (list []string) {
	if one, ok := o.get(name).(lua.LString); ok {
		return []string{string(one)}
	}
	o.Each(name, "a list of strings", func(key, value lua.LValue) {
		text, ok := value.(lua.LString)
		if !ok || key.Type() != lua.LTNumber {
			o.fail(name, fmt.Sprintf("%s%s holds %s under %s, wanted a list of strings", o.noun, name, Describe(value), Describe(key)))
			return
		}
		list = append(list, string(text))
	})
	return list
}

// Texts returns a setting that is a table of names and values, with each number and boolean as text.
func (o OptionTable) Texts(name string) map[string]string {
	all := map[string]string{}
	o.Each(name, "a table of names and values", func(key, value lua.LValue) {
		text, ok := ExactText(value)
		switch {
		case key.Type() != lua.LTString:
			o.RefusePart(name, "a key of "+name, key, "a name")
		case ok:
			all[key.String()] = text
		case value.Type() == lua.LTBool:
			all[key.String()] = value.String()
		default:
			o.RefusePart(name, name+"."+key.String(), value, "a string or a number")
		}
	})
	return all
}
