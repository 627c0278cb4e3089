package luaval

import (
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/wire"
	lua "github.com/yuin/gopher-lua"
)

// A journal is a snapshot and the deltas that follow it. Tables and long strings have as their ids
// the numbers that the snapshot gives them, and new ones get the next free id. A delta is, in varints:
//
//	format, CRC-32C of the snapshot, number of earlier deltas, weight of the ops
//	number of new long strings, and each of them
//	to the end, records: twice a table's id plus 1 if the record is whole, then a length and bytes
//
// A whole record holds a table's entries as a snapshot does, and any other holds ops.
// Both name tables and long strings by id only. tagEnd stands for nil.

const deltaFormat = 1

const (
	opSet   = iota + 1 // key, value; a key that is no index is there already
	opAdd              // key, value, and the key before which pairs visits it
	opShift            // from, to, as in engine.Machine.Shift
)

// What a delta costs at the next start besides its bytes, counted in bytes of a snapshot.
const (
	deltaWeight    = 64 // also its place in the store
	opWeight       = 4
	itemsPerWeight = 16 // that a shift moves
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// journal describes what is stored.
type journal struct {
	checksum uint32 // of the snapshot
	deltas   int
	weight   int64 // of the snapshot and the deltas

	tables, strings int // the next free ids
}

func journalOf(snapshot []byte) journal {
	return journal{checksum: crc32.Checksum(snapshot, castagnoli), weight: int64(len(snapshot))}
}

func (j *journal) add(delta []byte, weightOfOps int64) {
	j.deltas++
	j.weight += int64(len(delta)) + deltaWeight + weightOfOps
}

// outweighs reports whether it pays to replace the journal with a snapshot of that size.
func (j *journal) outweighs(size int) bool { return j.weight > int64(size)*3/2+64<<10 }

type deltaWriter struct {
	writer
	graph      *graph
	journal    *journal
	newTables  []*lua.LTable
	newStrings []string
	records    []byte
	weight     int64
}

// writeDelta adds the logs of a settled graph to j. It returns nil if they come to nothing.
func writeDelta(g *graph, logs []*tableLog, j *journal) []byte {
	d := &deltaWriter{graph: g, journal: j}
	d.writer = writer{classes: g.classes, shared: d}
	for _, log := range logs {
		switch {
		case log.table == nil: // it has left the state
		case !log.whole && d.ops(log):
			d.record(log.table, 0)
		default:
			d.entries(log.table)
			d.record(log.table, 1)
		}
	}
	for i := 0; i < len(d.newTables); i++ {
		d.entries(d.newTables[i])
		d.record(d.newTables[i], 1)
	}
	if d.records == nil {
		return nil
	}
	delta := appendHeader(make([]byte, 0, len(d.records)+16), j.checksum, j.deltas)
	delta = binary.AppendUvarint(binary.AppendUvarint(delta, uint64(d.weight)), uint64(len(d.newStrings)))
	for _, text := range d.newStrings {
		delta = wire.AppendBytes(delta, text)
	}
	delta = append(delta, d.records...)
	j.add(delta, d.weight)
	return delta
}

func appendHeader(out []byte, checksum uint32, earlier int) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(append(out, deltaFormat), uint64(checksum)), uint64(earlier))
}

// record makes a record of what has been written.
func (d *deltaWriter) record(t *lua.LTable, whole uint64) {
	if len(d.out) > 0 {
		d.records = wire.AppendBytes(binary.AppendUvarint(d.records, 2*uint64(d.graph.tables[t].id)+whole), d.out)
		d.out = d.out[:0]
	}
}

func (d *deltaWriter) table(t *lua.LTable) {
	n := d.graph.tables[t]
	if n == nil {
		d.value(lua.LNil) // an item that a later op removes
		return
	}
	if n.id == noID {
		n.id, d.newTables = d.journal.tables, append(d.newTables, t)
		d.journal.tables++
	}
	d.numbered(tagSameTable, n.id)
}

func (d *deltaWriter) longString(text string) {
	// The state may no longer hold the string, and then the graph has no node for it.
	identity := identityOf(text)
	d.graph.countString(identity, 1)
	n := d.graph.strings[identity]
	if n.id == noID {
		n.id, d.newStrings = d.journal.strings, append(d.newStrings, text)
		d.journal.strings++
	}
	d.graph.countString(identity, -1)
	d.numbered(tagSameString, n.id)
}

// ops writes a table's log. It reports false, and writes nothing, if the table must be written whole.
func (d *deltaWriter) ops(log *tableLog) bool {
	additions, ok := d.additionsOf(log)
	if !ok {
		return false
	}
	for _, o := range log.ops {
		switch {
		case o.key == nil:
			d.numbered(opShift, int(o.from))
			d.out = binary.AppendUvarint(d.out, uint64(o.to))
			// The replay moves the items between the two places, or those outside them.
			first, last := min(o.from, o.to), max(o.from, o.to)
			d.weight += int64(min(last-first, first) / itemsPerWeight)
		case isIndex(o.key):
			d.op(opSet, o.key, o.value)
		case !o.had:
		case o.key.Type() == lua.LTTable && (o.added || o.value == lua.LNil):
			d.op(opSet)
			d.numbered(tagSameTable, o.keyID)
			d.value(lua.LNil)
		case o.added:
			d.op(opSet, o.key, lua.LNil)
		default:
			d.op(opSet, o.key, o.value)
		}
	}
	for _, a := range additions {
		d.op(opAdd, a.key, d.classes.savedAs(luavm.Get(log.table, a.key)), a.before)
	}
	return true
}

func (d *deltaWriter) op(kind byte, values ...lua.LValue) {
	d.out = append(d.out, kind)
	d.weight += opWeight
	for _, value := range values {
		d.value(value)
	}
}

// addition places a new key. That need not come last: a table remembers the place of a deleted key for a while.
type addition struct {
	key      lua.LValue
	position int
	before   lua.LValue // the next key that is not new, or LNil
}

// additionsOf returns them in the order of pairs, or false if ops cannot place them.
func (d *deltaWriter) additionsOf(log *tableLog) (additions []addition, ok bool) {
	end := engine.Positions(log.table)
	for _, o := range log.ops {
		if o.added && o.value != lua.LNil && !isIndex(o.key) {
			position, found := engine.Position(log.table, o.key)
			if !found { // it is in a list that has grown past the indices
				position = end
			}
			additions = append(additions, addition{key: o.key, position: position})
		}
	}
	slices.SortStableFunc(additions, func(a, b addition) int { return a.position - b.position })
	next := addition{position: end, before: lua.LNil}
	for i, a := range slices.Backward(additions) {
		for at := a.position + 1; at < next.position; at++ {
			if key := engine.KeyAt(log.table, at); key != lua.LNil {
				next.before = d.classes.savedAs(key)
				if !isPlain(next.before) {
					return nil, false
				}
				break
			}
		}
		next.key, next.position = a.key, a.position
		additions[i] = next
	}
	return additions, true
}
