package luaval

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/wire"
	lua "github.com/yuin/gopher-lua"
)

// Saved state is a format number, then the entries of each table in the order in which
// the tables were first met. Nothing nests, so a chain of any length needs no stack.

// StateFormat is the format that Save writes.
const StateFormat = 2

// mainTable is the key in the root, and the number, of the table that the next run replaces with its own.
const mainTable = 1

const (
	tagEnd = iota
	tagItem
	tagFalse
	tagTrue
	tagInteger
	tagFloat
	tagString
	tagLongString // a string that later entries may name by number
	tagSameString
	tagNewTable
	tagSameTable
	tagRef
	tagVersion
	tagShared
	tagNull
	tagArray // in place of an entry: the table is marked
	// Format 2 adds these.
	tagGap        // a function or a handle
	tagClass      // in place of an entry: the name of the metatable follows, as a long string
	tagClassValue // the name follows, as a long string
)

const longString = 256

// Save copies the data under root, with its cycles and shared parts. A function or a handle becomes a gap, and a class its name.
// expected is a guess at the size.
func Save(root *lua.LTable, classes *Classes, expected int) []byte {
	s := &snapshot{queue: []*lua.LTable{root}, tables: map[*lua.LTable]int{root: 0}, strings: map[stringIdentity]int{}}
	s.writer = snapshotWriter(s, classes, expected)
	for i := 0; i < len(s.queue); i++ {
		s.entries(s.queue[i])
	}
	return s.out
}

// snapshot numbers tables and long strings in the order in which it meets them.
type snapshot struct {
	writer
	queue   []*lua.LTable
	tables  map[*lua.LTable]int
	strings map[stringIdentity]int
}

func snapshotWriter(shared sharedWriter, classes *Classes, expected int) writer {
	return writer{out: append(make([]byte, 0, expected+expected/16+64), StateFormat), classes: classes, shared: shared}
}

func (s *snapshot) table(t *lua.LTable) {
	if number, met := s.tables[t]; met {
		s.numbered(tagSameTable, number)
		return
	}
	s.tables[t] = len(s.queue)
	s.queue, s.out = append(s.queue, t), append(s.out, tagNewTable)
}

func (s *snapshot) longString(text string) { s.stringOnce(s.strings, text) }

// stringOnce writes a long string the first time, and after that its number.
func (w *writer) stringOnce(numbers map[stringIdentity]int, text string) {
	if number, met := numbers[identityOf(text)]; met {
		w.numbered(tagSameString, number)
		return
	}
	numbers[identityOf(text)] = len(numbers)
	w.out = wire.AppendBytes(append(w.out, tagLongString), text)
}

func isPlain(value lua.LValue) bool {
	switch value.(type) {
	case lua.LString, lua.LNumber, lua.LBool, *lua.LTable:
		return true
	}
	return false
}

// savedGap is what savedAs gives for every function and handle.
var savedGap lua.LValue = newUserdata(gap{})

// savedAs returns a value itself if it is data or nil, and otherwise the userdata that is saved in its place.
func (c *Classes) savedAs(value lua.LValue) lua.LValue {
	switch v := value.(type) {
	case lua.LString, lua.LNumber, lua.LBool, *lua.LNilType:
		return value
	case *lua.LTable:
		if k := c.lookUp(v); k != nil && k.value != nil {
			return k.value
		}
		return value
	case *lua.LUserData:
		switch held := v.Value.(type) {
		case actor.Ref:
			if !held.IsObject() {
				return value
			}
		case crdt.Version, Shared, Null, className:
			return value
		}
	}
	return savedGap
}

// savedEntry is savedAs for an entry. Nothing could reach what is under a key that is not saved.
func (c *Classes) savedEntry(key, value lua.LValue) (_, _ lua.LValue) {
	key = c.savedAs(key)
	if key == savedGap && value != lua.LNil {
		return key, key
	}
	return key, c.savedAs(value)
}
