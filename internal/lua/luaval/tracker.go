package luaval

import (
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// Update is the next thing to store.
type Update struct {
	// Data is nil if nothing has changed since the last Update.
	Data []byte
	// Whole says that Data is a snapshot, which replaces all that is stored. Otherwise it is one more delta.
	Whole bool

	period period
	stored *atomic.Uint64
}

// Stored says that u and all updates before it are on disk. Any goroutine may call it.
func (u Update) Stored() {
	if u.Data != nil {
		u.stored.Store(uint64(u.period))
	}
}

// damping is added to both sizes that make a Tracker's scale: a tiny state says little of what it will grow into.
const damping = 1 << 10

// Tracker follows the writes to the state under a root, so that saving costs what has changed.
// It belongs to the goroutine that may use the VM.
type Tracker struct {
	graph   graph
	log     redoLog
	journal journal
	changes uint64
	// blind is set while graph and log miss writes: until the first update, and from a bypass of the barrier until the next.
	blind bool
	// adopting is set while objects get classes that the graph has already counted.
	adopting bool
	// scale corrects the graph's size by that of the last snapshot.
	scale    float64
	expected int
}

// Track starts to follow root. The first Update is whole.
func Track(vm *luavm.VM, root *lua.LTable, classes *Classes) *Tracker {
	t := &Tracker{graph: newGraph(engine.Of(vm.L()), root, classes), log: newRedoLog(), blind: true, scale: 1}
	t.observe()
	t.graph.machine.WatchAll()
	return t
}

func (t *Tracker) observe() {
	t.graph.machine.Observe((*observer)(t))
	t.graph.classes.renaming = (*observer)(t).renaming
}

// Resume restores what r holds and starts to follow it. The first Update continues r's journal.
func Resume(vm *luavm.VM, r *Replayed, maker Maker, classes *Classes) (*Tracker, *Restored, error) {
	restored, err := restore(r.Data, maker, classes)
	if err != nil {
		return nil, nil, err
	}
	t := Track(vm, restored.tables[0], classes)
	t.graph.tables = make(map[*lua.LTable]*node, len(restored.tables))
	for i, table := range restored.tables {
		t.graph.tables[table] = &node{id: idAt(r.tableIDs, i)}
	}
	for i, text := range restored.strings {
		t.graph.strings[identityOf(text.String())] = &node{id: idAt(r.stringIDs, i)}
	}
	t.journal, t.blind = r.journal, false
	if t.journal.deltas == 0 {
		t.journal.tables, t.journal.strings = len(restored.tables), len(restored.strings)
	}
	t.graph.census(t.log.now)
	t.rescale(len(r.Data))
	return t, restored.restored(), nil
}

// Root returns the table that t follows.
func (t *Tracker) Root() *lua.LTable { return t.graph.root }

// Close stops following, and frees the memory that it took.
func (t *Tracker) Close() {
	t.graph.machine.Observe(nil)
	t.graph.classes.renaming = func(*lua.LTable) {}
	*t = Tracker{graph: newGraph(t.graph.machine, t.graph.root, t.graph.classes), log: newRedoLog(), changes: t.changes, blind: true}
}

// Changes returns a count that rises when the state is changed, and when an entry that is not
// stored yet is given the value that it has. While t is blind, it rises with a write to any table.
func (t *Tracker) Changes() uint64 { return t.changes }

// Compact lets go of all that has left the state, and estimates the size of a snapshot.
func (t *Tracker) Compact() int {
	t.catchUp()
	t.graph.census(t.log.now)
	return t.size()
}

// Unsaved returns what has changed since its last call, as a snapshot if that pays or whole asks for it.
func (t *Tracker) Unsaved(whole bool) Update {
	// Each call pays a little towards a census, so that one comes however little changes.
	const censusShare = 1 << 10
	u := Update{period: t.log.now, stored: t.log.stored, Whole: whole || t.journal.tables == 0}
	t.catchUp()
	if !u.Whole {
		t.graph.debt = max(t.graph.debt-censusShare, 0)
		t.graph.settle(t.log.now)
		u.Data = writeDelta(&t.graph, t.log.tables, &t.journal)
		t.graph.debt -= len(u.Data)
		u.Whole = len(u.Data) >= t.size() || t.journal.outweighs(t.size())
	}
	if u.Whole {
		u.Data = t.fold()
	}
	t.log.endPeriod(u.Data != nil)
	return u
}

// catchUp finds the tables that have changed while t was blind, and has them written whole.
func (t *Tracker) catchUp() {
	if !t.blind {
		return
	}
	t.blind = false
	altered := t.graph.altered()
	for _, table := range altered {
		t.log.rewrite(table, t.graph.tables[table])
	}
	if altered == nil {
		t.graph.rebuildFilter()
	} else {
		t.graph.census(t.log.now)
	}
}

// size estimates that of a snapshot.
func (t *Tracker) size() int { return max(1, int(float64(t.graph.size+damping)*t.scale)-damping) }

// Expect gives a guess at the size of the first snapshot, which saves growing its buffer.
func (t *Tracker) Expect(size int) { t.expected = size }

func (t *Tracker) fold() (snapshot []byte) {
	snapshot, t.journal = t.graph.fold(t.log.now, max(t.size(), t.expected))
	t.expected = 0
	t.rescale(len(snapshot))
	return snapshot
}

func (t *Tracker) rescale(snapshotSize int) {
	t.scale = float64(snapshotSize+damping) / float64(t.graph.size+damping)
}
