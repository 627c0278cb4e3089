package luaval

import (
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// objects are tables of one class that hold nothing else of their Lua state.
// A large state has many, so a swap deals with the class once and does not look into them.
type objects struct {
	class  string
	tables []*lua.LTable
}

// moveObjects moves the tables that only their metatable binds, and returns the other bound ones too.
func (m *mover) moveObjects() (others []*lua.LTable, moved []objects) {
	byClass := map[string]*objects{}
	var last *lua.LTable
	var group *objects
	for t, count := range m.bound {
		mt, _ := t.Metatable.(*lua.LTable)
		if mt == nil || count != 1 || t == m.main {
			others = append(others, t)
			continue
		}
		if mt != last {
			name := m.old.nameOf(mt)
			if byClass[name] == nil {
				byClass[name] = &objects{class: name}
			}
			last, group = mt, byClass[name]
		}
		group.tables = append(group.tables, t)
		if m.fingerprinted {
			m.tables[t].fingerprint = 0
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byClass)) {
		m.setStandIn(name, byClass[name].tables...)
		if name != "" {
			moved = append(moved, *byClass[name])
		}
	}
	return others, moved
}

// adoptObjects gives objects their class where that is saved as it was. The rest join the bound tables.
func (r *Restored) adoptObjects(vm *luavm.VM) {
	for _, group := range r.objects {
		t, found := r.tracker, r.resolve(vm, group.class)
		if t.blind {
			r.bound = append(r.bound, group.tables...) // no write is logged, so their order is of no account
			continue
		}
		if !found.whole || r.classes.nameOf(found.table) != group.class {
			r.bound = append(r.bound, t.graph.inOrder(group.tables)...)
			continue
		}
		t.graph.addUsers(found.table, len(group.tables))
		t.graph.addUsers(r.classes.standIn(group.class), -len(group.tables))
		t.adopting = true
		for _, object := range group.tables {
			luavm.SetMetatable(vm.L(), object, found.table)
		}
		t.adopting = false
	}
	r.objects = nil
}
