package luaval

import (
	"bytes"
	"math"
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
	// blind is set while graph and log say nothing: before the first snapshot, and after a write past the barrier.
	blind bool
	// scale corrects the graph's size by that of the last snapshot.
	scale float64
}

// Track starts to follow root. The first Update is whole.
func Track(vm *luavm.VM, root *lua.LTable) *Tracker {
	t := &Tracker{graph: graph{machine: engine.Of(vm.L()), root: root}, log: newRedoLog(), scale: 1}
	t.graph.machine.Observe((*observer)(t))
	t.forget()
	return t
}

// Resume restores what r holds and starts to follow it. The first Update continues r's journal.
func Resume(vm *luavm.VM, r *Replayed, maker Maker) (*Tracker, error) {
	restored, err := restore(r.Data, maker)
	if err != nil {
		return nil, err
	}
	t := Track(vm, restored.tables[0])
	t.graph.tables = make(map[*lua.LTable]*node, len(restored.tables))
	for i, table := range restored.tables {
		t.graph.tables[table] = &node{id: idAt(r.tableIDs, i)}
	}
	for i, text := range restored.strings {
		t.graph.strings[identityOf(text.String())] = &node{id: idAt(r.stringIDs, i)}
	}
	t.journal = r.journal
	if t.journal.deltas == 0 {
		t.journal.tables, t.journal.strings = len(restored.tables), len(restored.strings)
	}
	t.log = newRedoLog()
	t.recount(len(r.Data))
	return t, nil
}

// Root returns the table that t follows.
func (t *Tracker) Root() *lua.LTable { return t.graph.root }

// Close stops following.
func (t *Tracker) Close() {
	t.forget()
	t.graph.machine.Observe(nil)
}

// Changes returns a count that rises when the state is changed, and when an entry that is not
// stored yet is given the value that it has. While t is blind, it rises with a write to any table.
func (t *Tracker) Changes() uint64 { return t.changes }

// Compact lets go of all that has left the state.
func (t *Tracker) Compact() {
	if t.blind {
		t.forget()
		return
	}
	t.graph.census(t.log.now)
}

// Unsaved returns what has changed since its last call, as a snapshot if that pays or whole asks for it.
func (t *Tracker) Unsaved(whole bool) Update {
	// Each call pays a little towards a census, so that one comes however little changes.
	const censusShare = 1 << 10
	u := Update{period: t.log.now, stored: t.log.stored, Whole: whole || t.blind}
	if !u.Whole {
		t.graph.debt = max(t.graph.debt-censusShare, 0)
		t.graph.settle(t.log.now)
		u.Data = writeDelta(&t.graph, t.log.tables, &t.journal)
		t.graph.debt -= len(u.Data)
		u.Whole = len(u.Data) >= t.size() || t.journal.outweighs(t.size())
	}
	if u.Whole {
		before := t.journal
		if u.Data != nil {
			before.deltas-- // that delta is not handed out
		}
		u.Data = t.fold()
		if !whole && before.deltas == 0 && before.hash == t.journal.hash {
			u.Data, u.Whole = nil, false
		}
	}
	t.log.endPeriod(u.Data != nil)
	return u
}

// size estimates that of a snapshot.
func (t *Tracker) size() int { return max(1, int(float64(t.graph.size+damping)*t.scale)-damping) }

// fold takes a snapshot, and gives each table and string its number in that.
func (t *Tracker) fold() []byte {
	g := &t.graph
	s := takeSnapshot(g.root, t.size(), math.MaxInt)
	t.recount(len(s.out))
	for id, table := range s.queue {
		g.tables[table].id = id
	}
	for identity, n := range g.strings {
		n.id = s.strings[identity]
	}
	t.journal = journalOf(s.out)
	t.journal.tables, t.journal.strings = len(s.queue), len(s.strings)
	return s.out
}

func (t *Tracker) recount(snapshotSize int) {
	t.graph.census(t.log.now)
	t.blind, t.scale = false, float64(snapshotSize+damping)/float64(t.graph.size+damping)
}

func (t *Tracker) goBlind() {
	if !t.blind {
		t.blind, t.log.unsavedIn = true, t.log.now
		t.graph.machine.WatchAll()
	}
}

func (t *Tracker) forget() {
	t.goBlind()
	t.log.discard()
	t.graph = graph{machine: t.graph.machine, root: t.graph.root, tables: map[*lua.LTable]*node{}, strings: map[stringIdentity]*node{}}
}

// observer is a Tracker as the write barrier sees it.
type observer Tracker

// Entering implements engine.Observer. A table that one turn has put in the state must be watched in the next.
func (o *observer) Entering() {
	if !o.blind {
		o.graph.settle(o.log.now)
	}
}

// Bypassed implements engine.Observer.
func (o *observer) Bypassed() {
	o.changes++
	(*Tracker)(o).goBlind()
}

// node returns nil for a table whose writes are not logged.
func (o *observer) node(t *lua.LTable) *node {
	if o.blind {
		o.changes++
		return nil
	}
	return o.graph.tables[t]
}

// Assigning implements engine.Observer.
func (o *observer) Assigning(t *lua.LTable, key, value lua.LValue) {
	if name, _ := key.(lua.LString); name == markField && o.graph.metatables[t] > 0 && isMark(t) != (value == markValue) {
		o.Bypassed() // it marks or unmarks each table that has this metatable
	}
	n := o.node(t)
	if n == nil || !isState(key) {
		return
	}
	old, value := savedAs(luavm.Get(t, key)), savedAs(value)
	o.graph.replace(n, key, old, value)
	if !sameWhenSaved(old, value) {
		o.changes++
		o.log.set(&o.graph, t, n, key, old, value)
	} else if o.log.isUnsaved(n, key) {
		o.changes++
	}
}

// Shifting implements engine.Observer.
func (o *observer) Shifting(t *lua.LTable, from, to int) {
	if n := o.node(t); n != nil {
		o.changes++
		o.log.shift(t, n, from, to)
	}
}

// SettingMetatable implements engine.Observer.
func (o *observer) SettingMetatable(t *lua.LTable, metatable lua.LValue) {
	n := o.node(t)
	if n == nil {
		return
	}
	o.graph.countMetatable(metatable, 1)
	o.graph.countMetatable(t.Metatable, -1)
	if isMark(metatable) != IsArray(t) {
		o.changes++
		o.log.rewrite(t, n)
	} else if IsArray(t) && o.log.isUnsaved(n, lua.LNil) {
		o.changes++
	}
}

// savedAs returns LNil for a value that is left out of the state.
func savedAs(value lua.LValue) lua.LValue {
	if isState(value) {
		return value
	}
	return lua.LNil
}

func sameWhenSaved(a, b lua.LValue) bool {
	switch x := a.(type) {
	case lua.LNumber:
		y, ok := b.(lua.LNumber)
		return ok && math.Float64bits(float64(x)) == math.Float64bits(float64(y))
	case *lua.LUserData:
		if y, ok := b.(*lua.LUserData); ok && x != y {
			var first, second writer
			first.userdata(x)
			second.userdata(y)
			return bytes.Equal(first.out, second.out)
		}
	}
	return a == b
}
