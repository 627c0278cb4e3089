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

const stateFormat = 1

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
)

const longString = 256

// ErrTooLarge is the error of Save at its limit.
var ErrTooLarge = errors.New("the state is too large to save")

// Saved is a copy of some state.
type Saved struct {
	Data []byte

	root *lua.LTable
	// bound are the tables with something that belongs to their Lua state.
	bound []*lua.LTable
}

// Save copies the data under root, with its cycles and shared parts, in at most limit bytes.
// Functions, objects, handles and metatables are left out, except the mark of an array.
// expected is a guess at the size.
func Save(root *lua.LTable, expected, limit int) (*Saved, error) {
	s := takeSnapshot(root, expected, limit)
	if len(s.out) > limit {
		return nil, ErrTooLarge
	}
	return &Saved{Data: s.out, root: root, bound: s.bound}, nil
}

// snapshot numbers tables and long strings in the order in which it meets them.
type snapshot struct {
	writer
	queue   []*lua.LTable
	tables  map[*lua.LTable]int
	strings map[stringIdentity]int
	bound   []*lua.LTable
}

// takeSnapshot stops early once it has written more than limit bytes.
func takeSnapshot(root *lua.LTable, expected, limit int) *snapshot {
	s := &snapshot{queue: []*lua.LTable{root}, tables: map[*lua.LTable]int{root: 0}, strings: map[stringIdentity]int{}}
	s.writer = writer{out: append(make([]byte, 0, expected+expected/16+64), stateFormat), limit: limit, shared: s}
	for i := 0; i < len(s.queue) && len(s.out) <= limit; i++ {
		if s.entries(s.queue[i]) {
			s.bound = append(s.bound, s.queue[i])
		}
	}
	return s
}

func (s *snapshot) table(t *lua.LTable) {
	if number, met := s.tables[t]; met {
		s.numbered(tagSameTable, number)
		return
	}
	s.tables[t] = len(s.queue)
	s.queue, s.out = append(s.queue, t), append(s.out, tagNewTable)
}

func (s *snapshot) longString(text string) {
	if number, met := s.strings[identityOf(text)]; met {
		s.numbered(tagSameString, number)
		return
	}
	s.strings[identityOf(text)] = len(s.strings)
	s.out = wire.AppendBytes(append(s.out, tagLongString), text)
}

// Move gives what Restore would, without copying: it reuses the saved tables. Their Lua
// state must not have run since Save, and must never run again. It returns nil the second time.
func (s *Saved) Move(maker Maker) *lua.LTable {
	var mark ArrayMark
	for _, t := range s.bound {
		var entries [][2]lua.LValue
		luavm.Each(t, func(key, value lua.LValue) bool {
			if !isPlain(key) || !isPlain(value) {
				entries = append(entries, [2]lua.LValue{key, value})
			}
			return true
		})
		for _, entry := range entries {
			luavm.Set(t, entry[0], lua.LNil)
			if isState(entry[0]) && isState(entry[1]) {
				luavm.Set(t, remake(maker, entry[0]), remake(maker, entry[1]))
			}
		}
		if IsArray(t) {
			mark.On(t)
		} else {
			t.Metatable = lua.LNil
		}
	}
	root := s.root
	s.root, s.bound = nil, nil
	return root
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

func isState(value lua.LValue) bool {
	if u, ok := value.(*lua.LUserData); ok {
		switch held := u.Value.(type) {
		case actor.Ref:
			return !held.IsObject()
		case crdt.Version, Shared, Null:
			return true
		}
	}
	return isPlain(value)
}
