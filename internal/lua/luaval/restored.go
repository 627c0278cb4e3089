package luaval

import (
	"maps"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Restored is saved state in a new Lua state. Until Adopt, it has a gap for each function or
// handle, and a stand-in for each class, so that saving it would give what was saved.
type Restored struct {
	Root *lua.LTable

	classes *Classes
	bound   []*lua.LTable // those with a gap, a class or the main table
	objects []objects     // more of those, after a handover to tracker
	tracker *Tracker

	gaps map[*lua.LTable][]lua.LValue // the keys of those that Adopt has closed
	// classless has the saved name of each class that Adopt could not give back.
	classless map[*lua.LTable]string
	resolved  map[string]resolved
}

type resolved struct {
	table *lua.LTable
	whole bool
}

// gap is the Value of userdata that stands for a function or a handle.
type gap struct{}

func isGap(value lua.LValue) bool {
	u, ok := value.(*lua.LUserData)
	return ok && u.Value == gap{}
}

func hasGap(t *lua.LTable) bool {
	return anyEntry(t, func(_, value lua.LValue) bool { return isGap(value) })
}

func (r *Restored) main() lua.LValue { return luavm.At(r.Root, mainTable) }

// WithGaps returns those of values that hold a gap at any depth, not counting the main table.
func (r *Restored) WithGaps(values []*lua.LTable) map[*lua.LTable]bool {
	var holders []*lua.LTable
	for _, t := range r.bound {
		if t != r.Root && t != r.main() && hasGap(t) {
			holders = append(holders, t)
		}
	}
	if holders == nil {
		return nil
	}
	parents := map[*lua.LTable][]*lua.LTable{}
	walk(values, func(t *lua.LTable) bool { return t != r.main() }, func(t *lua.LTable, _ lua.LValue, child *lua.LTable) {
		parents[child] = append(parents[child], t)
	})
	result := map[*lua.LTable]bool{}
	for len(holders) > 0 {
		if t := pop(&holders); !result[t] {
			result[t], holders = true, append(holders, parents[t]...)
		}
	}
	return result
}

// walk calls visit for each table in the tables that roots lead to, nearest first. It looks only in those that enter accepts.
func walk(roots []*lua.LTable, enter func(*lua.LTable) bool, visit func(t *lua.LTable, key lua.LValue, child *lua.LTable)) {
	seen := map[*lua.LTable]bool{}
	for queue := roots[:len(roots):len(roots)]; len(queue) > 0; queue = queue[1:] {
		t := queue[0]
		if seen[t] || !enter(t) {
			continue
		}
		seen[t] = true
		luavm.Each(t, func(key, value lua.LValue) bool {
			for _, part := range [...]lua.LValue{key, value} {
				if child, ok := part.(*lua.LTable); ok {
					visit(t, key, child)
					queue = append(queue, child)
				}
			}
			return true
		})
	}
}

// Adopt closes the gaps, and gives objects the classes of vm. One that vm lacks keeps its stand-in, for a later version.
func (r *Restored) Adopt(vm *luavm.VM) {
	r.gaps, r.classless, r.resolved = map[*lua.LTable][]lua.LValue{}, map[*lua.LTable]string{}, map[string]resolved{}
	r.adoptObjects(vm)
	for _, t := range r.bound {
		if keys := r.closeGaps(t, vm.Set); keys != nil && t != r.Root {
			r.gaps[t] = keys
		}
		r.giveClasses(vm, t)
	}
}

// Retry looks again for the classes that Adopt did not find. Their module may load only once the app has started.
func (r *Restored) Retry(vm *luavm.VM) {
	before := len(r.resolved)
	maps.DeleteFunc(r.resolved, func(name string, found resolved) bool { return found.table == nil && name != unknownClass })
	if len(r.resolved) < before {
		for _, t := range r.bound {
			r.giveClasses(vm, t)
		}
	}
}

func (r *Restored) resolve(vm *luavm.VM, name string) resolved {
	found, met := r.resolved[name]
	if !met {
		found.table, found.whole = r.classes.resolve(vm, name)
		r.resolved[name] = found
	}
	return found
}

func (r *Restored) giveClasses(vm *luavm.VM, t *lua.LTable) {
	replace(t, vm.Set, func(value lua.LValue) lua.LValue {
		if name, ok := luavm.Held[className](value); ok {
			if class := r.resolve(vm, string(name)).table; class != nil {
				return class
			}
		}
		return value
	})
	if !r.classes.IsStandIn(t.Metatable) || t == r.main() {
		return
	}
	name := r.classes.nameOf(t.Metatable)
	found := r.resolve(vm, name)
	if found.whole {
		delete(r.classless, t)
	} else {
		r.classless[t] = name
	}
	if found.table != nil {
		luavm.SetMetatable(vm.L(), t, found.table)
	} else if name == unknownClass {
		luavm.SetMetatable(vm.L(), t, lua.LNil)
	}
}

type setter func(t *lua.LTable, key, value lua.LValue)

// closeGaps puts false in a list, so that the items after a gap stay in it. It returns the keys.
func (r *Restored) closeGaps(t *lua.LTable, set setter) (keys []lua.LValue) {
	luavm.Each(t, func(key, value lua.LValue) bool {
		if isGap(value) {
			keys = append(keys, key)
		}
		return true
	})
	items := 0
	for keys != nil && t != r.Root && luavm.At(t, items+1) != lua.LNil {
		items++
	}
	for _, key := range keys {
		if luavm.IsIndex(key, items) {
			set(t, key, lua.LFalse)
		} else {
			set(t, key, lua.LNil)
		}
	}
	return keys
}

// replace passes the keys and values of t through change.
func replace(t *lua.LTable, set setter, change func(lua.LValue) lua.LValue) {
	var entries [][3]lua.LValue
	luavm.Each(t, func(key, value lua.LValue) bool {
		if newKey, newValue := change(key), change(value); !identical(newKey, key) || !identical(newValue, value) {
			entries = append(entries, [3]lua.LValue{key, newKey, newValue})
		}
		return true
	})
	for _, entry := range entries {
		if entry[0] != entry[1] {
			set(t, entry[0], lua.LNil)
		}
		set(t, entry[1], entry[2])
	}
}

// identical is for a value and its replacement, which for a number, NaN too, is itself.
func identical(a, b lua.LValue) bool { return a.Type() == lua.LTNumber || a == b }

// Redirect makes what refers to the main table refer to successor.
func (r *Restored) Redirect(vm *luavm.VM, successor *lua.LTable) {
	main := r.main()
	for _, t := range r.bound {
		if t != r.Root {
			replace(t, vm.Set, func(value lua.LValue) lua.LValue {
				if value == main {
					return successor
				}
				return value
			})
		}
	}
}

// Gaps returns the keys of t that held a function or a handle.
func (r *Restored) Gaps(t *lua.LTable) map[lua.LValue]bool {
	keys := map[lua.LValue]bool{}
	for _, key := range r.gaps[t] {
		keys[key] = true
	}
	return keys
}

// Loss is something that Adopt could not give back, and that nothing has replaced since.
type Loss struct {
	// Path leads to it, like `.cues[2].done`. It is the first of Count.
	Path  string
	Count int
	// IsClass is set for objects that lack their class. Class says where that was, if it had a name.
	IsClass bool
	Class   string
}

// Losses returns the gaps under from, and the objects there for each missing class.
func (r *Restored) Losses(from *lua.LTable) (losses []Loss) {
	if len(r.classless) == 0 && (len(r.gaps) == 0 || len(r.gaps) == 1 && r.gaps[r.main().(*lua.LTable)] != nil) {
		return nil
	}
	type link struct {
		parent *lua.LTable
		key    lua.LValue
	}
	links := map[*lua.LTable]link{from: {}}
	pathTo := func(t *lua.LTable, p *Problem) string {
		for ; t != from; t = links[t].parent {
			p.Under(links[t].key)
		}
		return p.path()
	}
	const shownGaps = 5
	gaps, byClass := []int{}, map[string]int{}
	walk([]*lua.LTable{from}, func(t *lua.LTable) bool { return !r.classes.IsClass(t) }, func(parent *lua.LTable, key lua.LValue, t *lua.LTable) {
		if _, met := links[t]; met {
			return
		}
		links[t] = link{parent, key}
		for _, key := range r.gaps[t] {
			if lua.LVAsBool(luavm.Get(t, key)) {
				continue
			}
			if len(gaps) < shownGaps {
				gaps, losses = append(gaps, len(losses)), append(losses, Loss{Path: pathTo(t, new(Problem).Under(key))})
			}
			losses[gaps[len(gaps)-1]].Count++
		}
		if name, lacks := r.classless[t]; lacks && !r.hasNewClass(t, name) {
			if _, met := byClass[name]; !met {
				byClass[name], losses = len(losses), append(losses, Loss{Path: pathTo(t, new(Problem)), IsClass: true, Class: describeClass(name)})
			}
			losses[byClass[name]].Count++
		}
	})
	return losses
}

// hasNewClass reports whether the app has given a metatable to an object that Adopt left without its own.
func (r *Restored) hasNewClass(t *lua.LTable, name string) bool {
	return t.Metatable != lua.LNil && !r.classes.IsStandIn(t.Metatable) && t.Metatable != lua.LValue(r.resolved[name].table)
}
