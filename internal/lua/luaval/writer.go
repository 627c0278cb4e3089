package luaval

import (
	"encoding/binary"
	"math"
	"time"
	"unsafe"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/wire"
	lua "github.com/yuin/gopher-lua"
)

// writer encodes the values of a snapshot or a delta.
type writer struct {
	out     []byte
	classes *Classes
	shared  sharedWriter
	onEntry func(key, value lua.LValue) // if set, it sees each entry before that is written
}

// sharedWriter writes the values that are saved once however many entries hold them, as in memory.
type sharedWriter interface {
	table(*lua.LTable)
	longString(string)
}

type stringIdentity struct {
	data *byte
	size int
}

func identityOf(text string) stringIdentity {
	return stringIdentity{unsafe.StringData(text), len(text)}
}

// entries writes the content of t.
func (w *writer) entries(t *lua.LTable) {
	var items lua.LNumber
	if name := w.classes.nameOf(t.Metatable); name != "" {
		w.out = append(w.out, tagClass)
		w.shared.longString(name)
	} else if t.Metatable != lua.LNil {
		w.out = append(w.out, tagArray)
	}
	luavm.Each(t, func(key, value lua.LValue) bool {
		key, value = w.classes.savedEntry(key, value)
		if w.onEntry != nil {
			w.onEntry(key, value)
		}
		if n, isNumber := key.(lua.LNumber); isNumber && n == items+1 {
			items++
			w.out = append(w.out, tagItem)
		} else {
			w.value(key)
		}
		w.value(value)
		return true
	})
	w.out = append(w.out, tagEnd)
}

func (w *writer) numbered(tag byte, number int) {
	w.out = binary.AppendUvarint(append(w.out, tag), uint64(number))
}

// value writes what savedAs has given.
func (w *writer) value(value lua.LValue) {
	switch v := value.(type) {
	case lua.LString:
		if len(v) < longString {
			w.out = wire.AppendBytes(append(w.out, tagString), string(v))
		} else {
			w.shared.longString(string(v))
		}
	case lua.LNumber:
		if whole, ok := integer(v); ok {
			w.out = binary.AppendUvarint(append(w.out, tagInteger), uint64(whole<<1^whole>>63))
		} else {
			w.out = binary.AppendUvarint(append(w.out, tagFloat), math.Float64bits(float64(v)))
		}
	case lua.LBool:
		w.out = append(w.out, tagFalse)
		if v {
			w.out[len(w.out)-1] = tagTrue
		}
	case *lua.LTable:
		w.shared.table(v)
	case *lua.LUserData:
		w.userdata(v)
	case *lua.LNilType:
		w.out = append(w.out, tagEnd)
	}
}

type savedRef struct {
	Name        string        `msgpack:"Name"`
	Node        string        `msgpack:"Node"`
	Unversioned bool          `msgpack:"Unversioned"`
	Durable     bool          `msgpack:"Durable"`
	Compatible  string        `msgpack:"Compatible"`
	TTL         time.Duration `msgpack:"TTL"`
}

func (w *writer) userdata(u *lua.LUserData) {
	switch v := u.Value.(type) {
	case actor.Ref:
		rules := v.Rules()
		ref := savedRef{v.Name(), v.Node(), rules.Unversioned, rules.Durable, rules.Compatible, rules.TTL}
		w.out = wire.AppendBytes(append(w.out, tagRef), wire.Marshal(ref))
	case crdt.Version:
		w.out = wire.AppendBytes(append(w.out, tagVersion), v.String())
	case Shared:
		w.out = wire.AppendBytes(append(w.out, tagShared), v.Kind+":"+v.Name)
	case Null:
		w.out = append(w.out, tagNull)
	case gap:
		w.out = append(w.out, tagGap)
	case className:
		w.out = append(w.out, tagClassValue)
		w.shared.longString(string(v))
	}
}
