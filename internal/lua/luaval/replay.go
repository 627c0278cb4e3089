package luaval

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/luat-go/luat-go/internal/wire"
)

// Replayed is a journal, read back.
type Replayed struct {
	// Data is a snapshot of the state after the last delta.
	Data []byte

	journal journal
	// These hold the id of each table and long string in Data. They are nil if there are no deltas.
	tableIDs, stringIDs []int
}

func idAt(ids []int, number int) int {
	if ids == nil {
		return number
	}
	return ids[number]
}

// Flatten returns one snapshot for a snapshot and the deltas that follow it.
func Flatten(snapshot []byte, deltas [][]byte) ([]byte, error) {
	r, err := Replay(snapshot, deltas)
	if err != nil {
		return nil, err
	}
	return r.Data, nil
}

// Replay is Flatten for a journal that Resume will continue. It makes no Lua values, and edits
// one table at a time. With no deltas, Data is snapshot itself.
func Replay(snapshot []byte, deltas [][]byte) (*Replayed, error) {
	if len(deltas) == 0 {
		return &Replayed{Data: snapshot, journal: journalOf(snapshot)}, nil
	}
	p := &replayer{data: slices.Concat(append([][]byte{snapshot}, deltas...)...), journal: journalOf(snapshot)}
	if err := p.indexSnapshot(span{0, len(snapshot)}); err != nil {
		return nil, err
	}
	start := len(snapshot)
	for i, delta := range deltas {
		if err := p.indexDelta(span{start, start + len(delta)}); err != nil {
			return nil, fmt.Errorf("change %d of %d: %w", i+1, len(deltas), err)
		}
		start += len(delta)
	}
	p.journal.tables, p.journal.strings = len(p.tables), len(p.strings)
	return p.flatten(StateFormat)
}

// InFormat1 returns a snapshot without its gaps and classes, for a reader that knows no later format.
func InFormat1(snapshot []byte) ([]byte, error) {
	p := &replayer{data: snapshot}
	if err := p.indexSnapshot(span{0, len(snapshot)}); err != nil {
		return nil, err
	}
	r, err := p.flatten(1)
	if err != nil {
		return nil, err
	}
	return r.Data, nil
}

func (p *replayer) flatten(format byte) (*Replayed, error) {
	f := &flattener{
		replayer: p, dataOnly: format == 1, out: append(make([]byte, 0, len(p.data)), format),
		tableNumbers: numbering{numbers: make([]int, len(p.tables))}, stringNumbers: numbering{numbers: make([]int, len(p.strings))},
	}
	f.tableNumbers.of(0)
	for i := 0; i < len(f.tableNumbers.ids); i++ {
		if err := f.table(&p.tables[f.tableNumbers.ids[i]]); err != nil {
			return nil, damaged(err)
		}
	}
	return &Replayed{f.out, p.journal, f.tableNumbers.ids, f.stringNumbers.ids}, nil
}

// replayer knows where each table and long string is in a journal.
type replayer struct {
	data    []byte // the snapshot and the deltas
	journal journal
	tables  []storedTable
	strings []int
}

type span struct{ start, end int }

type storedTable struct {
	entries span
	// These are the ids of the first table and long string that the entries introduce.
	nextTable, nextString int
	ops                   []span
}

func (p *replayer) indexSnapshot(s span) error {
	c := p.open(s)
	if err := checkFormat(c.Uint(), StateFormat); err != nil {
		return err
	}
	for c.nextTable = 1; len(p.tables) < c.nextTable; {
		t := storedTable{entries: span{c.offset(), s.end}, nextTable: c.nextTable, nextString: c.nextString}
		for tag := c.Uint(); tag != tagEnd; tag = c.Uint() {
			if tag == tagLongString {
				p.strings = append(p.strings, c.offset())
			}
			if tag != tagItem && tag != tagArray && tag != tagClass && tag != tagClassValue {
				c.tokenOf(tag)
			}
		}
		if err := c.err(); err != nil {
			return damaged(err)
		}
		t.entries.end = c.offset()
		p.tables = append(p.tables, t)
	}
	return nil
}

func (p *replayer) indexDelta(s span) error {
	c := p.open(s)
	if err := checkFormat(c.Uint(), deltaFormat); err != nil {
		return err
	}
	if c.Uint() != uint64(p.journal.checksum) || c.Uint() != uint64(p.journal.deltas) {
		return damaged(errors.New("a change does not follow what is before it"))
	}
	p.journal.add(p.data[s.start:s.end], int64(min(c.Uint(), math.MaxInt32)))
	for range c.Count() {
		p.strings = append(p.strings, c.offset())
		c.Bytes()
	}
	for len(c.Rest()) > 0 {
		header, size := c.Uint(), len(c.Bytes())
		id, whole, record := header/2, header%2 == 1, span{c.offset() - size, c.offset()}
		if whole && id == uint64(len(p.tables)) {
			p.tables = append(p.tables, storedTable{})
		}
		switch {
		case id >= uint64(len(p.tables)):
			return damaged(wire.ErrMalformed)
		case whole:
			p.tables[id] = storedTable{entries: record}
		default:
			p.tables[id].ops = append(p.tables[id].ops, record)
		}
	}
	if err := c.err(); err != nil {
		return damaged(err)
	}
	return nil
}

// token is a value that is not decoded. Its number is an id, a number as stored, or the offset of a length and bytes.
type token struct {
	tag    byte
	number uint64
}

func indexToken(i int) token { return token{tagInteger, 2 * uint64(i)} }

func (p *replayer) bytesAt(offset int) []byte {
	r := wire.NewReader(p.data[offset:])
	return r.Bytes()
}

// cursor reads tokens. After a failure they are all nil.
type cursor struct {
	wire.Reader
	end                   int
	nextTable, nextString int
	malformed             bool
}

func (p *replayer) open(s span) cursor {
	return cursor{Reader: wire.NewReader(p.data[s.start:s.end]), end: s.end}
}

func (c *cursor) offset() int { return c.end - len(c.Rest()) }

func (c *cursor) fail() { c.Reader, c.malformed = wire.Reader{}, true }

func (c *cursor) err() error {
	if c.malformed {
		return wire.ErrMalformed
	}
	return c.Err()
}

func (c *cursor) token() token { return c.tokenOf(c.Uint()) }

func (c *cursor) tokenOf(tag uint64) token {
	switch tag {
	case tagEnd, tagFalse, tagTrue, tagNull, tagGap:
		return token{tag: byte(tag)}
	case tagInteger, tagFloat, tagSameString, tagSameTable:
		return token{byte(tag), c.Uint()}
	case tagString, tagRef, tagVersion, tagShared:
		t := token{byte(tag), uint64(c.offset())}
		c.Bytes()
		return t
	case tagLongString:
		c.Bytes()
		c.nextString++
		return token{tagSameString, uint64(c.nextString - 1)}
	case tagNewTable:
		c.nextTable++
		return token{tagSameTable, uint64(c.nextTable - 1)}
	case tagClassValue:
		if name := c.Uint(); name == tagLongString || name == tagSameString {
			return token{byte(tag), c.tokenOf(name).number}
		}
	}
	c.fail()
	return token{}
}

// numbering gives ids the numbers that they have in a new snapshot.
type numbering struct {
	numbers []int // by id, plus 1
	ids     []int
}

func (n *numbering) of(id uint64) (number uint64, met bool) {
	met = n.numbers[id] > 0
	if !met {
		n.ids = append(n.ids, int(id))
		n.numbers[id] = len(n.ids)
	}
	return uint64(n.numbers[id] - 1), met
}

// flattener writes the tables that can be reached from the root, as Save would.
type flattener struct {
	*replayer
	dataOnly                    bool
	out                         []byte
	tableNumbers, stringNumbers numbering
	items                       int // of the table in hand
	failure                     error
}

func (f *flattener) table(t *storedTable) error {
	f.items = 0
	visit := f.entry
	var edited *draft
	if t.ops != nil {
		edited = newDraft(f.replayer)
		visit = edited.load
	}
	c, items := f.open(t.entries), 0
	c.nextTable, c.nextString = t.nextTable, t.nextString
	for tag := c.Uint(); tag != tagEnd; tag = c.Uint() {
		switch tag {
		case tagArray:
			f.out = append(f.out, tagArray)
		case tagClass:
			if name := c.tokenOf(tagClassValue); !f.dataOnly {
				f.value(token{tagClass, name.number})
			}
		case tagItem:
			items++
			visit(indexToken(items), c.token())
		default:
			visit(c.tokenOf(tag), c.token())
		}
	}
	if edited != nil {
		for _, ops := range t.ops {
			if err := edited.apply(f.open(ops)); err != nil {
				return err
			}
		}
		edited.each(f.entry)
	}
	f.out = append(f.out, tagEnd)
	return cmp.Or(c.err(), f.failure)
}

func (f *flattener) entry(key, value token) {
	if f.dataOnly && max(key.tag, value.tag) >= tagGap {
		return
	}
	if key == indexToken(f.items+1) {
		f.items++
		f.out = append(f.out, tagItem)
	} else {
		f.value(key)
	}
	f.value(value)
}

func (f *flattener) value(t token) {
	switch t.tag {
	case tagFalse, tagTrue, tagNull, tagGap:
		f.out = append(f.out, t.tag)
		return
	case tagString, tagRef, tagVersion, tagShared:
		f.out = wire.AppendBytes(append(f.out, t.tag), f.bytesAt(int(t.number)))
		return
	case tagClass, tagClassValue:
		f.out, t.tag = append(f.out, t.tag), tagSameString
	case tagInteger, tagFloat:
		f.out = binary.AppendUvarint(append(f.out, t.tag), t.number)
		return
	}
	switch {
	case t.tag == tagSameTable && t.number < uint64(len(f.tables)):
		if number, met := f.tableNumbers.of(t.number); met {
			f.out = binary.AppendUvarint(append(f.out, tagSameTable), number)
		} else {
			f.out = append(f.out, tagNewTable)
		}
	case t.tag == tagSameString && t.number < uint64(len(f.strings)):
		if number, met := f.stringNumbers.of(t.number); met {
			f.out = binary.AppendUvarint(append(f.out, tagSameString), number)
		} else {
			f.out = wire.AppendBytes(append(f.out, tagLongString), f.bytesAt(f.strings[t.number]))
		}
	default:
		f.failure = wire.ErrMalformed
	}
}
