package luaval

import (
	lua "github.com/yuin/gopher-lua"
)

// folder takes a snapshot and a census in one pass, since the app waits for both.
// The census meets the tables in the snapshot's order, so its list of the uncounted is the snapshot's queue.
type folder struct {
	writer
	graph   *graph
	now     period
	nodes   []*node // of the tables met so far, by their new ids
	strings map[stringIdentity]int
}

// fold returns a snapshot and its empty journal, and gives each table and string its number in that.
func (g *graph) fold(now period, expected int) ([]byte, journal) {
	f := &folder{graph: g, now: now, strings: map[stringIdentity]int{}}
	f.writer = snapshotWriter(f, g.classes, expected)
	var t *lua.LTable
	var n *node
	f.onEntry = func(key, value lua.LValue) { g.countEntry(t, n, key, value, 1) }

	g.beginCensus()
	g.walking = true
	g.countTable(g.root, 1)
	f.number(g.tables[g.root])
	for id := 0; id < len(f.nodes); id++ {
		t, n = g.uncounted[id], f.nodes[id]
		g.watch(t)
		g.countMetatable(t, t.Metatable, 1)
		f.entries(t)
	}
	g.endWalk()
	g.endCensus()

	for identity, n := range g.strings {
		n.id = f.strings[identity]
	}
	j := journalOf(f.out)
	j.tables, j.strings = len(f.nodes), len(f.strings)
	return f.out, j
}

func (f *folder) number(n *node) {
	if n.id == noID {
		n.unsavedIn = f.now
	}
	n.id, f.nodes = len(f.nodes), append(f.nodes, n)
}

func (f *folder) table(t *lua.LTable) {
	n, waiting := f.graph.tables[t], f.graph.uncounted[len(f.nodes):]
	if len(waiting) == 0 || waiting[0] != t {
		f.numbered(tagSameTable, n.id)
		return
	}
	f.number(n)
	f.out = append(f.out, tagNewTable)
}

func (f *folder) longString(text string) { f.stringOnce(f.strings, text) }
