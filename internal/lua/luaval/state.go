package luaval

import (
	"encoding/binary"
	"errors"
	"math"
	"time"
	"unsafe"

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

type stringIdentity struct {
	data *byte
	size int
}

type saver struct {
	out     []byte
	queue   []*lua.LTable
	tables  map[*lua.LTable]uint64
	strings map[stringIdentity]uint64
}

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
	s := saver{
		out: append(make([]byte, 0, expected+expected/16+64), stateFormat), queue: []*lua.LTable{root},
		tables: map[*lua.LTable]uint64{root: 0}, strings: map[stringIdentity]uint64{},
	}
	var items lua.LNumber
	var bound bool
	entry := func(key, value lua.LValue) bool {
		if !isPlain(key) || !isPlain(value) {
			bound = true
			if !isState(key) || !isState(value) {
				return true
			}
		}
		if n, isNumber := key.(lua.LNumber); isNumber && n == items+1 {
			items++
			s.out = append(s.out, tagItem)
		} else {
			s.value(key)
		}
		s.value(value)
		return len(s.out) <= limit
	}
	saved := &Saved{root: root}
	for i := 0; i < len(s.queue); i++ {
		t := s.queue[i]
		items, bound = 0, t.Metatable != lua.LNil
		if bound && IsArray(t) {
			s.out = append(s.out, tagArray)
		}
		luavm.Each(t, entry)
		if bound {
			saved.bound = append(saved.bound, t)
		}
		s.out = append(s.out, tagEnd)
		if len(s.out) > limit {
			return nil, ErrTooLarge
		}
	}
	saved.Data = s.out
	return saved, nil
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

func (s *saver) value(value lua.LValue) {
	switch v := value.(type) {
	case lua.LString:
		s.text(string(v))
	case lua.LNumber:
		if whole, ok := integer(v); ok {
			s.out = binary.AppendUvarint(append(s.out, tagInteger), uint64(whole<<1^whole>>63))
		} else {
			s.out = binary.AppendUvarint(append(s.out, tagFloat), math.Float64bits(float64(v)))
		}
	case lua.LBool:
		s.out = append(s.out, tagFalse)
		if v {
			s.out[len(s.out)-1] = tagTrue
		}
	case *lua.LTable:
		if number, met := s.tables[v]; met {
			s.out = binary.AppendUvarint(append(s.out, tagSameTable), number)
			return
		}
		s.tables[v] = uint64(len(s.queue))
		s.queue, s.out = append(s.queue, v), append(s.out, tagNewTable)
	case *lua.LUserData:
		s.userdata(v)
	}
}

// text saves a long string once however many entries hold it, as memory does.
func (s *saver) text(text string) {
	if len(text) < longString {
		s.out = wire.AppendBytes(append(s.out, tagString), text)
		return
	}
	identity := stringIdentity{unsafe.StringData(text), len(text)}
	if number, met := s.strings[identity]; met {
		s.out = binary.AppendUvarint(append(s.out, tagSameString), number)
		return
	}
	s.strings[identity] = uint64(len(s.strings))
	s.out = wire.AppendBytes(append(s.out, tagLongString), text)
}

type savedRef struct {
	Name        string        `msgpack:"Name"`
	Node        string        `msgpack:"Node"`
	Unversioned bool          `msgpack:"Unversioned"`
	Durable     bool          `msgpack:"Durable"`
	Compatible  string        `msgpack:"Compatible"`
	TTL         time.Duration `msgpack:"TTL"`
}

func (s *saver) userdata(u *lua.LUserData) {
	switch v := u.Value.(type) {
	case actor.Ref:
		rules := v.Rules()
		ref := savedRef{v.Name(), v.Node(), rules.Unversioned, rules.Durable, rules.Compatible, rules.TTL}
		s.out = wire.AppendBytes(append(s.out, tagRef), wire.Marshal(ref))
	case crdt.Version:
		s.out = wire.AppendBytes(append(s.out, tagVersion), v.String())
	case Shared:
		s.out = wire.AppendBytes(append(s.out, tagShared), v.Kind+":"+v.Name)
	case Null:
		s.out = append(s.out, tagNull)
	}
}
