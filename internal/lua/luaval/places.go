package luaval

import (
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// A place is the steps that lead to a class, with a tab between them. They start at one of these.
// The next version tries them in this order.
const (
	inMetatables = iota
	inModule     // the first step is the module's name
	inDefaults
	placeKinds
)

// The first byte of a step.
const (
	stepField     = "."
	stepItem      = "["
	stepMetatable = "#"
	stepUpvalue   = "^" // a local variable that a function uses, or any function of a table
)

// How far classes are looked for.
const (
	codeDepth     = 5
	defaultsDepth = 16
	itemsSearched = 256
)

// Declare names the classes of an app table's metatables and defaults. Either may be nil.
func (c *Classes) Declare(metatables, defaults *lua.LTable) {
	c.declared, c.defaults = metatables, defaults
	if metatables != nil {
		var roots []found
		luavm.Each(metatables, func(key, value lua.LValue) bool {
			roots = append(roots, found{value: value, place: stepField + key.String(), named: true, byName: true})
			return true
		})
		c.search(inMetatables, codeDepth, roots...)
	}
	if defaults != nil {
		c.search(inDefaults, defaultsDepth, found{value: defaults})
		// What is listed is data, even if it could be a class, as a module with its own __index could.
		luavm.Each(defaults, func(_, value lua.LValue) bool {
			t, _ := value.(*lua.LTable)
			if k := c.known[t]; k != nil && k.places[inMetatables] == "" {
				k.value, k.isData = nil, true
			}
			return true
		})
	}
}

// AddModule names the classes of a module that has just been loaded.
func (c *Classes) AddModule(name string, module lua.LValue) {
	c.search(inModule, codeDepth, found{value: module, place: name, named: true})
}

// Ignore keeps the search for classes out of a table, such as that of the globals.
func (c *Classes) Ignore(t *lua.LTable) {
	c.ignored[t] = true
	delete(c.known, t)
}

type found struct {
	value         lua.LValue
	place         string
	named, byName bool
}

// search gives each class near the roots its shortest place, unless it has one of that kind.
func (c *Classes) search(kind, depth int, level ...found) {
	seen := map[lua.LValue]bool{}
	for ; depth >= 0; depth-- {
		var next []found
		for _, f := range level {
			t, _ := f.value.(*lua.LTable)
			k := c.known[t]
			if seen[f.value] || c.ignored[f.value] || k != nil && (k.standIn || k.places[kind] != "") || strings.Contains(f.place, "\n") {
				continue
			}
			seen[f.value] = true
			if t != nil && f.place != "" && (hasFunction(t) || (f.named || isMetatable(t) || kind != inDefaults && t.Metatable != lua.LNil) && !isMark(t)) {
				c.renaming(t)
				c.add(t, kind, f.place, f.byName || isMetatable(t) || holdsMetatable(t))
			}
			if depth > 0 {
				steps(f.value, kind == inDefaults, func(step string, value lua.LValue) bool {
					place := strings.TrimPrefix(f.place+"\t"+step, "\t")
					next = append(next, found{value: value, place: place, named: step == stepMetatable || step == stepField+indexField})
					return true
				})
			}
		}
		level = next
	}
}

// at returns the table at a place, or nil.
func (c *Classes) at(kind int, place string) *lua.LTable {
	path, value := strings.Split(place, "\t"), lua.LNil
	switch {
	case kind == inMetatables && c.declared != nil:
		value = c.declared
	case kind == inModule:
		value, path = c.Require(path[0]), path[1:]
	case kind == inDefaults && c.defaults != nil:
		value = c.defaults
	}
	for _, wanted := range path {
		from := value
		value = lua.LNil
		steps(from, true, func(step string, next lua.LValue) bool {
			if step == wanted {
				value = next
			}
			return step != wanted
		})
	}
	t, _ := value.(*lua.LTable)
	return t
}

// steps visits the tables that are one step from a table or a function, until visit returns false.
func steps(from lua.LValue, items bool, visit func(step string, value lua.LValue) bool) {
	var functions []*lua.LFunction
	more := true
	switch v := from.(type) {
	case *lua.LFunction:
		functions = append(functions, v)
	case *lua.LTable:
		luavm.Each(v, func(key, value lua.LValue) bool {
			name, isText := key.(lua.LString)
			switch value := value.(type) {
			case *lua.LFunction:
				functions = append(functions, value)
			case *lua.LTable:
				if isText && !strings.Contains(string(name), "\t") {
					more = visit(stepField+string(name), value)
				} else if items && luavm.IsIndex(key, itemsSearched) {
					more = visit(stepItem+strconv.Itoa(int(key.(lua.LNumber))), value)
				}
			}
			return more
		})
		if mt, ok := v.Metatable.(*lua.LTable); ok && more {
			more = visit(stepMetatable, mt)
		}
	}
	if more && functions != nil {
		upvalueSteps(functions, visit)
	}
}

// upvalueSteps also looks in the local functions that these call. Of two variables with one name it takes the first.
func upvalueSteps(functions []*lua.LFunction, visit func(step string, value lua.LValue) bool) {
	met := map[string]bool{}
	for i := 0; i < len(functions); i++ {
		for name, upvalue := range luavm.Upvalues(functions[i]) {
			if met[name] {
				continue
			}
			met[name] = true
			switch value := upvalue.(type) {
			case *lua.LFunction:
				functions = append(functions, value)
			case *lua.LTable:
				if !visit(stepUpvalue+name, value) {
					return
				}
			}
		}
	}
}

func anyEntry(t *lua.LTable, test func(key, value lua.LValue) bool) (found bool) {
	luavm.Each(t, func(key, value lua.LValue) bool {
		found = test(key, value)
		return !found
	})
	return found
}

func hasFunction(t *lua.LTable) bool {
	return anyEntry(t, func(_, value lua.LValue) bool { return value.Type() == lua.LTFunction })
}

func isMetatable(t *lua.LTable) bool {
	return luavm.Field(t, indexField).Type() == lua.LTTable ||
		anyEntry(t, func(key, value lua.LValue) bool { return value.Type() == lua.LTFunction && isMetaField(key) })
}

// holdsMetatable reports whether t keeps the metatable of its objects in a private field, as middleclass does.
func holdsMetatable(t *lua.LTable) bool {
	return anyEntry(t, func(key, value lua.LValue) bool {
		mt, ok := value.(*lua.LTable)
		return ok && isMetaField(key) && isMetatable(mt)
	})
}

// describeClass turns a saved name into words, such as `require("shapes").Circle`.
func describeClass(name string) string {
	_, places, _ := strings.Cut(name, "\n")
	for kind, place := range strings.Split(places, "\n") {
		if place == "" {
			continue
		}
		path := strings.Split(place, "\t")
		text := [placeKinds + 1]string{inMetatables: "metatables", inDefaults: "state"}[min(kind, placeKinds)]
		if kind == inModule {
			text, path = "require("+strconv.Quote(path[0])+")", path[1:]
		}
		for _, step := range path {
			if item, ok := strings.CutPrefix(step, stepItem); ok {
				text += "[" + item + "]"
			} else if local, ok := strings.CutPrefix(step, stepUpvalue); ok {
				text += "'s local " + local
			} else if step == stepMetatable {
				text = "getmetatable(" + text + ")"
			} else {
				text += step
			}
		}
		return text
	}
	return ""
}
