package luaval

import (
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// maxOps bounds the memory of one table's log, and of the slots that wait for the disk.
const maxOps = 1 << 16

// period numbers the time between two updates, from 1.
type period uint64

// redoLog holds the writes of the current period, and knows which slots are not stored yet.
type redoLog struct {
	now    period
	tables []*tableLog
	slots  map[slot]write

	lastUpdate period         // the last that had data
	stored     *atomic.Uint64 // the last that is on disk
	unsavedIn  period         // the last whose slots were too many to keep
}

type slot struct {
	node *node
	key  lua.LValue
}

// write is the last one to a slot.
type write struct {
	period period
	op     int
}

// tableLog is what a table that has an id has had done to it.
type tableLog struct {
	table *lua.LTable
	node  *node
	whole bool // in place of ops
	ops   []op
	// shifted counts the ops up to the last shift. Their indices now mean other items.
	shifted int
}

// op is a shift if key is nil. Otherwise it stands for all writes to key, up to a shift if key is an index.
type op struct {
	key, value lua.LValue
	keyID      int  // of a table, which may leave the state before the delta is written
	had        bool // the key was there before the first write
	added      bool // some write found it absent, so its place in the order may be new
	from, to   int32
}

func newRedoLog() redoLog {
	return redoLog{now: 1, slots: map[slot]write{}, stored: new(atomic.Uint64)}
}

// isIndex reports whether pairs visits key by its value, and not by when it was added.
func isIndex(key lua.LValue) bool { return luavm.IsIndex(key, engine.MaxArrayIndex-1) }

// open returns the log of a table, or nil if the table will be written whole.
func (r *redoLog) open(t *lua.LTable, n *node) *tableLog {
	if n.id == noID {
		n.unsavedIn = r.now
		return nil
	}
	if n.log == nil {
		n.log = &tableLog{table: t, node: n}
		r.tables = append(r.tables, n.log)
	}
	if len(n.log.ops) > min(int(n.entries)/2+8, maxOps) {
		r.giveUp(n.log)
	}
	if n.log.whole {
		return nil
	}
	return n.log
}

func (r *redoLog) giveUp(log *tableLog) {
	log.whole, log.ops, log.node.unsavedIn = true, nil, r.now
}

func (r *redoLog) rewrite(t *lua.LTable, n *node) {
	if log := r.open(t, n); log != nil {
		r.giveUp(log)
	}
}

func (r *redoLog) set(g *graph, t *lua.LTable, n *node, key, old, value lua.LValue) {
	log := r.open(t, n)
	if log == nil {
		return
	}
	if !isPlain(key) {
		r.giveUp(log) // two keys of userdata may look alike when saved
		return
	}
	last := r.slots[slot{n, key}]
	if last.period != r.now || last.op < log.shifted && isIndex(key) {
		last = write{r.now, len(log.ops)}
		r.slots[slot{n, key}] = last
		first := op{key: key, had: old != lua.LNil}
		if table, ok := key.(*lua.LTable); ok && first.had {
			first.keyID = g.tables[table].id
		}
		log.ops = append(log.ops, first)
	}
	o := &log.ops[last.op]
	o.value, o.added = value, o.added || old == lua.LNil
}

func (r *redoLog) shift(t *lua.LTable, n *node, from, to int) {
	n.unsavedIn = r.now
	if log := r.open(t, n); log != nil {
		log.ops = append(log.ops, op{from: int32(from), to: int32(to)})
		log.shifted = len(log.ops)
	}
}

// isUnsaved reports whether the disk may hold another value for a slot than the table does.
func (r *redoLog) isUnsaved(n *node, key lua.LValue) bool {
	return r.isPending(max(r.unsavedIn, n.unsavedIn, r.slots[slot{n, key}].period))
}

func (r *redoLog) isPending(p period) bool {
	return p == r.now || min(p, r.lastUpdate) > period(r.stored.Load())
}

func (r *redoLog) endPeriod(hadData bool) {
	if hadData {
		r.lastUpdate = r.now
	}
	r.now++
	r.discard()
	pending := map[slot]write{}
	if len(r.slots) > maxOps {
		r.unsavedIn, r.slots = r.now-1, nil
	}
	for s, w := range r.slots {
		if r.isPending(w.period) {
			pending[s] = w
		}
	}
	r.slots = pending
}

func (r *redoLog) discard() {
	for _, log := range r.tables {
		log.discard()
	}
	r.tables = nil
}

// discard empties a log, which may be nil.
func (log *tableLog) discard() {
	if log != nil && log.node != nil {
		log.node.log = nil
		*log = tableLog{}
	}
}
