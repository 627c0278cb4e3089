package luaval

import (
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// A class is saved as a name of several lines. The first says how the metatable is made of the class.
// Each of the others is a place where the class was found.
const (
	formPlain   = "="
	formIndexed = "@" // its __index is itself, which some classes set only in their constructor
	formWrapped = ">" // it is the metatable's __index; the names of the other metamethods follow
	formWeak    = "~" // there is no class, only the __mode that follows

	unknownClass = "?"
)

const indexField, modeField = "__index", "__mode"

// Classes names the classes of one Lua state, so that saved objects can get them back in the next.
// A nil *Classes knows none.
type Classes struct {
	// Require loads a module that a saved class comes from. It returns LNil if it cannot.
	Require func(module string) lua.LValue

	declared, defaults *lua.LTable
	known              map[*lua.LTable]*class
	ignored            map[lua.LValue]bool
	// names holds one copy of each, since saved state shares a string by its address.
	names    map[string]string
	standIns map[string]*lua.LTable
	// renaming is called before a table gets a new name.
	renaming func(*lua.LTable)
}

type class struct {
	places                  [placeKinds]string
	plain, indexed, wrapped string
	// value, if set, is what is saved where the class is a key or a value, as in an object's field `class`.
	value *lua.LUserData
	// standIn is set for an empty table that keeps a saved name until a version knows it.
	standIn bool
	isData  bool // value stays nil
}

// className is the Value of userdata that stands for a class.
type className string

// NewClasses returns Classes that know none yet.
func NewClasses() *Classes {
	return &Classes{
		Require: func(string) lua.LValue { return lua.LNil }, renaming: func(*lua.LTable) {},
		known: map[*lua.LTable]*class{}, ignored: map[lua.LValue]bool{}, names: map[string]string{}, standIns: map[string]*lua.LTable{},
	}
}

func (c *Classes) lookUp(t *lua.LTable) *class {
	if c == nil {
		return nil
	}
	return c.known[t]
}

// IsClass reports whether t is saved by its name, and not by its content.
func (c *Classes) IsClass(t *lua.LTable) bool {
	k := c.lookUp(t)
	return k != nil && k.value != nil
}

func (c *Classes) intern(name string) string {
	if _, met := c.names[name]; !met {
		c.names[name] = name
	}
	return c.names[name]
}

// add records a place of t.
func (c *Classes) add(t *lua.LTable, kind int, place string, byName bool) {
	k := c.known[t]
	if k == nil {
		k = new(class)
		c.known[t] = k
	}
	k.places[kind] = place
	places := "\n" + strings.Join(k.places[:], "\n")
	k.plain, k.indexed, k.wrapped = c.intern(formPlain+places), c.intern(formIndexed+places), c.intern(formWrapped+places)
	if byName && !k.isData || k.value != nil {
		k.value = newUserdata(className(k.plain))
	}
}

// nameOf returns what is saved of a metatable. It is empty for none, and for the mark of a list.
func (c *Classes) nameOf(metatable lua.LValue) string {
	mt, ok := metatable.(*lua.LTable)
	if !ok {
		return ""
	}
	index, _ := luavm.Field(mt, indexField).(*lua.LTable)
	if k := c.lookUp(mt); k != nil {
		if index == mt && !k.standIn {
			return k.indexed
		}
		return k.plain
	}
	if isMark(mt) {
		return ""
	}
	k := c.lookUp(index)
	if mode := onlyMode(mt); mode != "" && c != nil {
		return c.intern(formWeak + mode)
	}
	if k == nil || k.standIn {
		return unknownClass
	}
	var others []string
	luavm.Each(mt, func(key, _ lua.LValue) bool {
		if isMetaField(key) && key != lua.LString(indexField) {
			others = append(others, key.String())
		}
		return true
	})
	if others == nil {
		return k.wrapped
	}
	slices.Sort(others)
	return c.intern(formWrapped + strings.Join(others, " ") + k.wrapped[len(formWrapped):])
}

// onlyMode returns the __mode of a metatable that does nothing but make tables weak, or "".
func onlyMode(mt *lua.LTable) string {
	mode, _ := luavm.Field(mt, modeField).(lua.LString)
	if mode == "" || len(mode) > 2 || strings.Trim(string(mode), "kv") != "" ||
		anyEntry(mt, func(key, _ lua.LValue) bool { return isMetaField(key) && key != lua.LString(modeField) }) {
		return ""
	}
	return string(mode)
}

// mayRename reports whether setting a key of mt can change what is saved of it.
func (c *Classes) mayRename(mt *lua.LTable, key, value lua.LValue) bool {
	return isMetaField(key) && luavm.Get(mt, key) != value && (c.lookUp(mt) == nil || key == lua.LString(indexField))
}

func isMetaField(key lua.LValue) bool {
	name, _ := key.(lua.LString)
	return strings.HasPrefix(string(name), "__") && IsName(name)
}

func (c *Classes) standIn(name string) *lua.LTable {
	t := c.standIns[name]
	if t == nil {
		t, name = NewTable(), c.intern(name)
		c.standIns[name], c.known[t] = t, &class{plain: name, standIn: true}
	}
	return t
}

// IsStandIn reports whether a metatable only keeps the name of a class that this Lua state lacks.
func (c *Classes) IsStandIn(metatable lua.LValue) bool {
	mt, _ := metatable.(*lua.LTable)
	k := c.lookUp(mt)
	return k != nil && k.standIn
}

// resolve returns the table that a name means here, or nil. whole is false if a metamethod is missing.
func (c *Classes) resolve(vm *luavm.VM, name string) (t *lua.LTable, whole bool) {
	if mode, weak := strings.CutPrefix(name, formWeak); weak {
		return luavm.TextRecord(vm.L(), map[string]string{modeField: mode}), true
	}
	form, places, _ := strings.Cut(name, "\n")
	for kind, place := range strings.Split(places, "\n") {
		if t == nil && place != "" {
			t = c.at(kind, place)
		}
	}
	others, wrapped := strings.CutPrefix(form, formWrapped)
	switch {
	case t == nil:
		return nil, false
	case form == formIndexed && luavm.Field(t, indexField) == lua.LNil:
		vm.Set(t, lua.LString(indexField), t)
	case wrapped:
		mt, whole := NewTable(), true
		luavm.Set(mt, lua.LString(indexField), t)
		for field := range strings.FieldsSeq(others) {
			whole = whole && luavm.Field(t, field) != lua.LNil
			luavm.Set(mt, lua.LString(field), luavm.Field(t, field))
		}
		return mt, whole
	}
	return t, true
}

func newUserdata(value any) *lua.LUserData { return &lua.LUserData{Value: value, Metatable: lua.LNil} }
