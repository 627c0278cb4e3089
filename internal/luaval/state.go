package luaval

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
	"unsafe"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/luavm"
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

// Save copies the data under root, with its cycles and shared parts, in at most limit bytes.
// Functions, metatables, objects and handles stay behind. expected is a guess at the size.
func Save(root *lua.LTable, expected, limit int) ([]byte, error) {
	s := saver{
		out: append(make([]byte, 0, expected+expected/16+64), stateFormat), queue: []*lua.LTable{root},
		tables: map[*lua.LTable]uint64{root: 0}, strings: map[stringIdentity]uint64{},
	}
	var items lua.LNumber
	entry := func(key, value lua.LValue) bool {
		if !isState(key) || !isState(value) {
			return true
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
	for i := 0; i < len(s.queue); i++ {
		items = 0
		luavm.Each(s.queue[i], entry)
		if s.out = append(s.out, tagEnd); len(s.out) > limit {
			return nil, ErrTooLarge
		}
	}
	return s.out, nil
}

func isState(value lua.LValue) bool {
	switch v := value.(type) {
	case lua.LString, lua.LNumber, lua.LBool, *lua.LTable:
		return true
	case *lua.LUserData:
		switch held := v.Value.(type) {
		case actor.Ref:
			return !held.IsObject()
		case crdt.Version, Shared, Null:
			return true
		}
	}
	return false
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
	Name, Node           string
	Unversioned, Durable bool
	Compatible           string
	TTL                  time.Duration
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

type restorer struct {
	wire.Reader
	maker   Maker
	tables  []*lua.LTable
	strings []lua.LValue
	keys    map[string]lua.LValue // records repeat their field names
}

// Restore builds what Save copied.
func Restore(data []byte, maker Maker) (*lua.LTable, error) {
	r := restorer{Reader: wire.NewReader(data), maker: maker, tables: []*lua.LTable{maker.Table(0, 0)}, keys: map[string]lua.LValue{}}
	if format := r.Uint(); format != stateFormat {
		return nil, fmt.Errorf("the saved state has format %d, and this luat-go reads %d", format, stateFormat)
	}
	for i := 0; i < len(r.tables); i++ {
		if err := cmp.Or(r.fill(r.tables[i]), r.Err()); err != nil {
			return nil, fmt.Errorf("the saved state is damaged: %w", err)
		}
	}
	return r.tables[0], nil
}

func (r *restorer) fill(t *lua.LTable) (err error) {
	var items lua.LNumber
	for tag := r.Uint(); tag != tagEnd; tag = r.Uint() {
		var key, value lua.LValue
		switch tag {
		case tagItem:
			items++
			key = items
		case tagString:
			key = r.key(r.Bytes())
		default:
			if key, err = r.value(tag); err != nil || !validKey(key) {
				return cmp.Or(err, errBadKey)
			}
		}
		if value, err = r.value(r.Uint()); err != nil {
			return err
		}
		luavm.Set(t, key, value)
	}
	return nil
}

func (r *restorer) key(text []byte) lua.LValue {
	key, met := r.keys[string(text)]
	if !met {
		name := string(text)
		if key = lua.LString(name); len(r.keys) < 64 {
			r.keys[name] = key
		}
	}
	return key
}

func (r *restorer) value(tag uint64) (lua.LValue, error) {
	switch tag {
	case tagFalse, tagTrue:
		return lua.LBool(tag == tagTrue), nil
	case tagInteger:
		folded := r.Uint()
		return lua.LNumber(int64(folded>>1) ^ -int64(folded&1)), nil
	case tagFloat:
		return lua.LNumber(math.Float64frombits(r.Uint())), nil
	case tagString:
		return lua.LString(r.Text()), nil
	case tagLongString:
		r.strings = append(r.strings, lua.LString(r.Text()))
		return r.strings[len(r.strings)-1], nil
	case tagSameString:
		if number := r.Uint(); number < uint64(len(r.strings)) {
			return r.strings[number], nil
		}
	case tagNewTable:
		r.tables = append(r.tables, r.maker.Table(0, 0))
		return r.tables[len(r.tables)-1], nil
	case tagSameTable:
		if number := r.Uint(); number < uint64(len(r.tables)) {
			return r.tables[number], nil
		}
	case tagRef:
		saved, err := wire.Unmarshal[savedRef](r.Bytes())
		ref, badRules := r.maker.Export(saved.Name, saved.Node).With(actor.Rules{
			Unversioned: saved.Unversioned, Compatible: saved.Compatible, TTL: saved.TTL, Durable: saved.Durable,
		})
		return r.maker.Ref(ref), cmp.Or(err, badRules)
	case tagVersion:
		version, err := crdt.ParseVersion(r.Text())
		return r.maker.Version(version), err
	case tagShared:
		return shared(r.maker, r.Text())
	case tagNull:
		return r.maker.Null(), nil
	}
	return nil, wire.ErrMalformed
}
