package luaval

import (
	"errors"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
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

// ErrTooLarge is the error of Save at its limit.
var ErrTooLarge = errors.New("the state is too large to save")

// Saved is a copy of some state.
type Saved struct {
	Data []byte

	root    *lua.LTable
	classes *Classes
	// bound are the tables with something that belongs to their Lua state.
	bound []*lua.LTable
}

// Save copies the data under root, with its cycles and shared parts, in at most limit bytes.
// A function or a handle becomes a gap, and a class its name.
// expected is a guess at the size.
func Save(root *lua.LTable, classes *Classes, expected, limit int) (*Saved, error) {
	s := takeSnapshot(root, classes, expected, limit)
	if len(s.out) > limit {
		return nil, ErrTooLarge
	}
	return &Saved{Data: s.out, root: root, classes: classes, bound: s.bound}, nil
}

// snapshot numbers tables and long strings in the order in which it meets them.
type snapshot struct {
	writer
	queue   []*lua.LTable
	tables  map[*lua.LTable]int
	strings map[stringIdentity]int
	bound   []*lua.LTable
}

func snapshotWriter(shared sharedWriter, classes *Classes, expected, limit int) writer {
	return writer{out: append(make([]byte, 0, expected+expected/16+64), StateFormat), limit: limit, classes: classes, shared: shared}
}

// takeSnapshot stops early once it has written more than limit bytes.
func takeSnapshot(root *lua.LTable, classes *Classes, expected, limit int) *snapshot {
	s := &snapshot{queue: []*lua.LTable{root}, tables: map[*lua.LTable]int{root: 0}, strings: map[stringIdentity]int{}}
	s.writer = snapshotWriter(s, classes, expected, limit)
	for i := 0; i < len(s.queue) && len(s.out) <= limit; i++ {
		if s.entries(s.queue[i]) {
			s.bound = append(s.bound, s.queue[i])
		}
	}
	return s
}

func (s *snapshot) table(t *lua.LTable) {
	if number, met := s.tables[t]; met {
		s.binds = s.binds || number == mainTable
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

// Move gives what Open would, without copying: it reuses the saved tables. Their Lua
// state must not have run since Save, and must never run again. It returns nil the second time.
func (s *Saved) Move(maker Maker, classes *Classes) *Restored {
	if s.root == nil {
		return nil
	}
	var mark ArrayMark
	for _, t := range s.bound {
		luavm.Each(t, func(key, _ lua.LValue) bool {
			if s.classes.savedAs(key) == savedGap {
				luavm.Set(t, key, savedGap)
			}
			return true
		})
		replace(t, luavm.Set, func(value lua.LValue) lua.LValue { return remake(maker, s.classes.savedAs(value)) })
		if name := s.classes.nameOf(t.Metatable); name != "" {
			t.Metatable = classes.standIn(name)
		} else if t.Metatable != lua.LNil {
			mark.On(t)
		}
	}
	restored := &Restored{Root: s.root, classes: classes, bound: s.bound}
	s.root, s.classes, s.bound = nil, nil, nil
	return restored
}

func remake(maker Maker, value lua.LValue) lua.LValue {
	if u, ok := value.(*lua.LUserData); ok {
		switch held := u.Value.(type) {
		case actor.Ref:
			ref, _ := maker.Export(held.Name(), held.Node()).With(held.Rules()) // they were checked when they were set
			return maker.Ref(ref)
		case crdt.Version:
			return maker.Version(held)
		case Shared:
			return maker.Shared(held)
		case Null:
			return maker.Null()
		case gap:
			return newUserdata(held) // as a key, each is its own
		}
	}
	return value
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
