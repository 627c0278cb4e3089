package luaval

import (
	"maps"
	"math/bits"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// noID is the id of what no snapshot or delta holds yet.
const noID = -1

// censusFloor keeps a small state from taking a census at every turn.
const censusFloor = 8 << 10

// node is a table or a long string of the state.
type node struct {
	id      int
	refs    int32
	entries int32 // that are saved
	counted bool  // what the table holds has its references
	dropped bool  // it is in a list of the dropped
	// unsavedIn is the last period in which every entry may have changed.
	unsavedIn period
	log       *tableLog
	// fingerprint is 0 unless one was taken since the last write.
	fingerprint uint64
}

// graph knows the tables and long strings that can be reached from the root, and has the barrier watch
// those tables. It counts references, and finds cycles that have left the state by a census.
type graph struct {
	machine    *engine.Machine
	root       *lua.LTable
	classes    *Classes
	tables     map[*lua.LTable]*node
	strings    map[stringIdentity]*node
	metatables map[*lua.LTable]int // how many tables have each
	size       int                 // roughly that of a snapshot

	// bound counts, for each table, what in it belongs to its Lua state: userdata, a metatable, a main table. It may count too much.
	bound map[*lua.LTable]int
	// main is what the root's mainTable is or is about to be, and former what that replaces.
	main, former *lua.LTable

	// These wait for settle, so that a table that only moves keeps its id, and a short-lived one is never walked.
	entering       map[*lua.LTable]int32
	droppedTables  []*lua.LTable
	droppedStrings []stringIdentity

	fingerprinted bool // some node may have one
	walking       bool
	uncounted     []*lua.LTable
	peak          int // the most nodes that the maps have held
	room          int // for more tables in the barrier's filter

	reachable map[*lua.LTable]bool // some tables that are known to be in no lost cycle
	suspect   bool                 // something has lost a reference and kept others, which may all be from a cycle
	debt      int                  // bytes of other work that must be done before the next census
}

func newGraph(machine *engine.Machine, root *lua.LTable, classes *Classes) graph {
	main, _ := luavm.At(root, mainTable).(*lua.LTable)
	return graph{machine: machine, root: root, classes: classes, main: main, tables: map[*lua.LTable]*node{}, strings: map[stringIdentity]*node{}}
}

// replace counts a write to t, whose node is n. It takes what savedEntry gives.
func (g *graph) replace(t *lua.LTable, n *node, key, old, value lua.LValue) {
	switch {
	case old == lua.LNil && value == lua.LNil:
	case old == lua.LNil:
		g.countEntry(t, n, key, value, 1)
	case value == lua.LNil:
		g.countEntry(t, n, key, old, -1)
	default:
		g.count(t, value, 1)
		g.count(t, old, -1)
	}
}

func (g *graph) countEntry(t *lua.LTable, n *node, key, value lua.LValue, by int32) {
	n.entries += by
	if isIndex(key) {
		g.size += int(by)
	} else {
		g.count(t, key, by)
	}
	g.count(t, value, by)
}

// count adds a reference from t to value, or with -1 removes one.
func (g *graph) count(t *lua.LTable, value lua.LValue, by int32) {
	size := 2
	switch v := value.(type) {
	case lua.LNumber:
		size = 10
		if whole := int32(v); lua.LNumber(whole) == v {
			size = 2 + bits.Len32(uint32(max(whole, -whole)))/7
		}
	case lua.LString:
		if len(v) < longString {
			size += len(v)
		} else {
			g.countString(identityOf(string(v)), by)
		}
	case *lua.LTable:
		g.countTable(v, by)
		if v == g.main || v == g.former {
			addTo(g.bound, t, int(by))
		}
	case *lua.LUserData:
		addTo(g.bound, t, int(by))
		size = 32
		switch held := v.Value.(type) {
		case gap:
			size = 1
		case className:
			size = 3
			g.countString(identityOf(string(held)), by)
		}
	}
	g.size += size * int(by)
}

func (g *graph) countTable(t *lua.LTable, by int32) {
	n := g.tables[t]
	if n == nil && !g.walking {
		if g.entering == nil {
			g.entering = map[*lua.LTable]int32{}
		}
		addTo(g.entering, t, by)
		return
	}
	if n == nil {
		n = &node{id: noID}
		g.tables[t] = n
	}
	n.refs += by
	if !n.counted {
		n.counted, g.uncounted = true, append(g.uncounted, t)
	}
	if by < 0 && !n.dropped {
		n.dropped, g.droppedTables = true, append(g.droppedTables, t)
	}
}

// countString may be given another copy of a key than the one that it counted. That costs only a census.
func (g *graph) countString(s stringIdentity, by int32) {
	n := g.strings[s]
	if n == nil {
		n = &node{id: noID}
		g.strings[s] = n
		g.size += s.size
	}
	n.refs += by
	g.suspect = g.suspect || n.refs < 0
	switch {
	case n.refs > 0 || n.dropped:
	case n.id == noID:
		g.releaseString(s)
	default:
		n.dropped, g.droppedStrings = true, append(g.droppedStrings, s)
	}
}

func (g *graph) releaseString(s stringIdentity) {
	delete(g.strings, s)
	g.size -= s.size
}

// countMetatable keeps watch on a metatable, since what is saved of it depends on its fields.
func (g *graph) countMetatable(t *lua.LTable, metatable lua.LValue, by int) {
	if metatable == lua.LNil {
		return
	}
	addTo(g.bound, t, by)
	if name := g.classes.nameOf(metatable); name != "" {
		g.size += 3 * by
		g.countString(identityOf(name), int32(by))
	}
	if mt, ok := metatable.(*lua.LTable); ok {
		g.addUsers(mt, by)
	}
}

func (g *graph) addUsers(metatable *lua.LTable, by int) {
	if addTo(g.metatables, metatable, by) == by && by > 0 {
		g.watch(metatable)
	}
}

func addTo[N int | int32](counts map[*lua.LTable]N, t *lua.LTable, by N) N {
	sum := counts[t] + by
	if sum == 0 {
		delete(counts, t)
	} else {
		counts[t] = sum
	}
	return sum
}

func (g *graph) countContent(t *lua.LTable, n *node, by int32) {
	g.countMetatable(t, t.Metatable, int(by))
	luavm.Each(t, func(key, value lua.LValue) bool {
		key, value = g.classes.savedEntry(key, value)
		g.countEntry(t, n, key, value, by)
		return true
	})
}

// walk adds the entering tables, and all that they lead to.
func (g *graph) walk(now period) {
	g.walking = true
	for t, refs := range g.entering {
		g.countTable(t, refs)
	}
	for len(g.uncounted) > 0 {
		t := pop(&g.uncounted)
		n := g.tables[t]
		if n.id == noID {
			n.unsavedIn = now
		}
		g.watch(t)
		g.countContent(t, n, 1)
	}
	g.endWalk()
}

func (g *graph) endWalk() {
	g.walking, g.entering, g.uncounted = false, nil, nil
	g.peak = max(g.peak, len(g.tables)+len(g.strings))
}

func pop[T any](list *[]T) T {
	last := (*list)[len(*list)-1]
	*list = (*list)[:len(*list)-1]
	return last
}

// settle brings the graph up to date, but for cycles that wait for a census.
func (g *graph) settle(now period) {
	if g.entering != nil {
		before := g.size
		g.walk(now)
		g.debt -= g.size - before
	}
	for len(g.droppedTables) > 0 {
		t := pop(&g.droppedTables)
		n := g.tables[t]
		n.dropped = false
		if n.refs > 0 {
			g.suspect = g.suspect || !g.reachable[t]
			continue
		}
		delete(g.tables, t)
		n.log.discard()
		g.countContent(t, n, -1)
		delete(g.bound, t)
	}
	for _, s := range g.droppedStrings {
		n := g.strings[s]
		n.dropped = false
		if n.refs <= 0 {
			g.releaseString(s)
		}
	}
	g.droppedTables, g.droppedStrings = nil, nil
	g.shrink()
	if g.suspect && g.debt <= 0 {
		g.census(now)
	}
}

// census counts everything again from the root. What it still finds keeps its id.
func (g *graph) census(now period) {
	g.beginCensus()
	g.entering = map[*lua.LTable]int32{g.root: 1}
	g.walk(now)
	g.endCensus()
}

func (g *graph) beginCensus() {
	*g = graph{
		machine: g.machine, root: g.root, classes: g.classes, tables: g.tables, strings: g.strings, peak: g.peak, fingerprinted: g.fingerprinted,
		main: g.main, former: g.former, metatables: map[*lua.LTable]int{}, bound: map[*lua.LTable]int{},
	}
	g.clearFilter()
	for _, n := range g.tables {
		n.refs, n.entries, n.counted, n.dropped = 0, 0, false, false
	}
	for s, n := range g.strings {
		n.refs, n.dropped = 0, false
		g.size += s.size
	}
}

func (g *graph) endCensus() {
	for t, n := range g.tables {
		if !n.counted {
			delete(g.tables, t)
			n.log.discard()
		}
	}
	for s, n := range g.strings {
		if n.refs == 0 {
			g.releaseString(s)
		}
	}
	g.shrink()
	g.debt = max(g.size/2, censusFloor)
}

// shrink frees the room of deleted entries, which a map keeps.
func (g *graph) shrink() {
	if nodes := len(g.tables) + len(g.strings); nodes < g.peak/4 {
		g.bound = maps.Collect(maps.All(g.bound))
		g.tables, g.strings, g.peak = maps.Collect(maps.All(g.tables)), maps.Collect(maps.All(g.strings)), nodes
	}
}

func (g *graph) clearFilter() {
	g.room = 2*(len(g.tables)+len(g.metatables)) + 64
	g.machine.WatchNone(g.room)
}

// watch builds the filter anew when it is full, since a table that leaves cannot be taken out of it.
func (g *graph) watch(t *lua.LTable) {
	if g.room == 0 {
		g.rebuildFilter()
	}
	g.room--
	g.machine.Watch(t)
}

func (g *graph) rebuildFilter() {
	g.clearFilter()
	for t := range g.tables {
		g.watch(t)
	}
	for mt := range g.metatables {
		g.watch(mt)
	}
}
