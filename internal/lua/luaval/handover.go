package luaval

import (
	"slices"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// Handover is the state of a Lua state that has stopped for good, and its journal. The next takes both over without a copy.
type Handover struct {
	tracker Tracker
	watched engine.Watched
}

// HandOver closes t, and returns its state with the last update of it.
func (t *Tracker) HandOver(whole bool) (*Handover, Update) {
	last := t.Unsaved(whole)
	h := &Handover{*t, t.graph.machine.Watched()}
	t.Close()
	return h, last
}

// Size estimates that of a snapshot.
func (h *Handover) Size() int { return h.tracker.size() }

// Resume gives what the function Resume would for h's journal. It visits only the tables that
// have something of the old Lua state in them. Call it once.
func (h *Handover) Resume(vm *luavm.VM, maker Maker, classes *Classes) (*Tracker, *Restored) {
	t := new(h.tracker)
	g, old := &t.graph, t.graph.classes
	g.machine, g.classes, g.metatables = engine.Of(vm.L()), classes, map[*lua.LTable]int{}
	t.observe()
	g.machine.WatchSame(h.watched)
	*h = Handover{}

	m := mover{graph: g, old: old, maker: maker}
	others, objects := m.moveObjects()
	bound := g.inOrder(others)
	for _, table := range bound {
		n := g.tables[table]
		n.fingerprint = 0
		if reordered := m.move(table); reordered {
			t.log.rewrite(table, n)
		}
	}
	return t, &Restored{Root: g.root, classes: classes, bound: bound, objects: objects, tracker: t}
}

// inOrder sorts tables as the journal has them, so that a run can be repeated.
func (g *graph) inOrder(tables []*lua.LTable) []*lua.LTable {
	type numbered struct {
		id    int
		table *lua.LTable
	}
	list := make([]numbered, len(tables))
	for i, t := range tables {
		list[i] = numbered{g.tables[t].id, t}
	}
	slices.SortFunc(list, func(a, b numbered) int { return a.id - b.id })
	for i, each := range list {
		tables[i] = each.table
	}
	return tables
}

// mover takes a table from one Lua state to the next, so that it is saved as it was and the graph's counts stay right.
type mover struct {
	*graph
	old   *Classes
	maker Maker
	mark  ArrayMark
}

// move reports whether a key was replaced, which changes its place.
func (m *mover) move(t *lua.LTable) (reordered bool) {
	luavm.Each(t, func(key, _ lua.LValue) bool {
		saved := m.old.savedAs(key)
		if saved == savedGap {
			luavm.Set(t, key, savedGap)
		}
		reordered = reordered || !isPlain(saved)
		return true
	})
	replace(t, luavm.Set, func(value lua.LValue) lua.LValue { return m.remake(m.old.savedAs(value)) })
	if t.Metatable != lua.LNil {
		m.setStandIn(m.old.nameOf(t.Metatable), t)
	}
	return reordered
}

// setStandIn gives tables the stand-in for a class, or with no name the mark of a list.
func (m *mover) setStandIn(name string, tables ...*lua.LTable) {
	mt := m.mark.Metatable()
	if name != "" {
		mt = m.classes.standIn(m.rename(name))
	}
	for _, t := range tables {
		t.Metatable = mt
	}
	m.addUsers(mt, len(tables))
}

// rename returns the new Lua state's copy of a class's name, which the graph counts from now on.
func (m *mover) rename(name string) string {
	own := m.classes.intern(name)
	from, to := identityOf(name), identityOf(own)
	if n := m.strings[from]; n != nil && from != to {
		delete(m.strings, from)
		if other := m.strings[to]; other != nil {
			n.refs, m.size = n.refs+other.refs, m.size-from.size
		}
		m.strings[to] = n
	}
	return own
}

func (m *mover) remake(value lua.LValue) lua.LValue {
	u, ok := value.(*lua.LUserData)
	if !ok {
		return value
	}
	switch held := u.Value.(type) {
	case actor.Ref:
		ref, _ := m.maker.Export(held.Name(), held.Node()).With(held.Rules()) // they were checked when they were set
		return m.maker.Ref(ref)
	case crdt.Version:
		return m.maker.Version(held)
	case Shared:
		return m.maker.Shared(held)
	case Null:
		return m.maker.Null()
	case className:
		return newUserdata(className(m.rename(string(held))))
	}
	return newUserdata(gap{}) // as a key, each is its own
}

// Succeed names the table that is going to take the place of the main table. Call it before the state can refer to that.
func (t *Tracker) Succeed(main *lua.LTable) { t.graph.main, t.graph.former = main, t.graph.main }

// Replace puts that table in the root.
func (t *Tracker) Replace() {
	g := &t.graph
	(*observer)(t).Entering()
	g.machine.SetInt(g.root, mainTable, g.main)
	// What the two tables share loses a reference, which need not lead to a census.
	g.reachable = map[*lua.LTable]bool{}
	luavm.Each(g.main, func(_, value lua.LValue) bool {
		if shared, ok := g.classes.savedAs(value).(*lua.LTable); ok {
			g.reachable[shared] = true
		}
		return true
	})
	(*observer)(t).Entering()
	g.reachable, g.former = nil, nil
}
