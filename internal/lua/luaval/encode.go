package luaval

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/vmihailenco/msgpack/v5"
	lua "github.com/yuin/gopher-lua"
)

// The msgpack extensions in a message.
const (
	extRef     = 1
	extNull    = 2
	extVersion = 3
	extShared  = 4
)

// Encoder turns Lua values into messages. One goroutine at a time may use it.
type Encoder struct {
	out     bytes.Buffer
	msgpack *msgpack.Encoder
	refs    []actor.Ref
}

// Unsendable says which part of a message cannot travel, and why.
type Unsendable struct {
	Position int // of the value, from 1
	path     []lua.LValue
	why      string
}

// Describe names the fault, calling the value what, such as "argument 2".
func (u *Unsendable) Describe(what string) string {
	if len(u.path) == 0 {
		return what + " " + u.why
	}
	var path strings.Builder
	for i, key := range slices.Backward(u.path) {
		if name, ok := key.(lua.LString); ok && len(name) < 40 && !strings.ContainsFunc(string(name), unusual) {
			path.WriteString("." + string(name))
		} else if _, isNumber := key.(lua.LNumber); isNumber {
			path.WriteString("[" + key.String() + "]")
		} else {
			path.WriteString("[" + luavm.Describe(key) + "]")
		}
		if len(u.path)-i == 8 && i > 0 {
			path.WriteString("...")
			break
		}
	}
	return fmt.Sprintf("the field %s of %s %s", strings.TrimPrefix(path.String(), "."), what, u.why)
}

func unusual(r rune) bool { return r <= ' ' || r == '.' || r > '~' }

// Encode copies values into a message.
func (e *Encoder) Encode(values ...lua.LValue) (actor.Values, *Unsendable) {
	if len(values) == 0 {
		return actor.Values{}, nil
	}
	if e.msgpack == nil {
		e.msgpack = msgpack.NewEncoder(&e.out)
	}
	defer func() {
		if e.refs = nil; e.out.Cap() > 1<<16 {
			e.out = bytes.Buffer{}
		}
		e.out.Reset()
	}()
	// Writing to a buffer cannot fail, so the encoder's errors are ignored throughout.
	_ = e.msgpack.EncodeArrayLen(len(values))
	for i, value := range values {
		if fault := e.value(value, 0); fault != nil {
			fault.Position = i + 1
			return actor.Values{}, fault
		}
	}
	return actor.Values{Data: bytes.Clone(e.out.Bytes()), Refs: e.refs}, nil
}

func (e *Encoder) value(value lua.LValue, depth int) *Unsendable {
	switch v := value.(type) {
	case *lua.LNilType:
		_ = e.msgpack.EncodeNil()
	case lua.LBool:
		_ = e.msgpack.EncodeBool(bool(v))
	case lua.LNumber:
		if whole, ok := integer(v); ok {
			_ = e.msgpack.EncodeInt(whole)
		} else {
			_ = e.msgpack.EncodeFloat64(float64(v))
		}
	case lua.LString:
		if e.out.Len()+len(v) > actor.MaxSize {
			return tooBig()
		}
		_ = e.msgpack.EncodeString(string(v))
	case *lua.LTable:
		return e.table(v, depth+1)
	case *lua.LUserData:
		return e.userdata(v)
	default:
		return &Unsendable{why: "is a " + value.Type().String() + ", which cannot travel; use data, or in a message wrap it in luat.object"}
	}
	if e.out.Len() > actor.MaxSize {
		return tooBig()
	}
	return nil
}

func tooBig() *Unsendable {
	return &Unsendable{why: "takes the message past its limit of 16 MiB; send it in parts"}
}

func integer(n lua.LNumber) (int64, bool) {
	f := float64(n)
	if f != math.Trunc(f) || math.Abs(f) > 1<<53 || f == 0 && math.Signbit(f) {
		return 0, false
	}
	return int64(f), true
}

func (e *Encoder) table(t *lua.LTable, depth int) (fault *Unsendable) {
	if depth > actor.MaxDepth {
		return &Unsendable{why: "is nested more than 200 deep, or contains itself"}
	}
	if e.out.Len() > actor.MaxSize {
		return tooBig()
	}
	count, list := 0, true
	luavm.Each(t, func(key, _ lua.LValue) bool {
		count++
		n, isNumber := key.(lua.LNumber)
		list = list && isNumber && n == lua.LNumber(count)
		return true
	})
	if list = list && (count > 0 || IsArray(t)); list {
		_ = e.msgpack.EncodeArrayLen(count)
	} else {
		_ = e.msgpack.EncodeMapLen(count)
	}
	luavm.Each(t, func(key, value lua.LValue) bool {
		if !list {
			fault = e.value(key, depth)
		}
		if fault == nil {
			fault = e.value(value, depth)
		}
		if fault != nil {
			fault.path = append(fault.path, key)
		}
		return fault == nil
	})
	return fault
}

func (e *Encoder) userdata(u *lua.LUserData) *Unsendable {
	switch v := u.Value.(type) {
	case actor.Ref:
		e.ref(v)
	case *Object:
		e.ref(v.Ref)
	case Null:
		e.extension(extNull, []byte{0})
	case crdt.Version:
		e.extension(extVersion, []byte(v.String()))
	case Shared:
		e.extension(extShared, []byte(v.Kind+":"+v.Name))
	default:
		return &Unsendable{why: "is a handle, such as a future, a timer or a file, which cannot travel"}
	}
	return nil
}

func (e *Encoder) ref(ref actor.Ref) {
	e.extension(extRef, binary.BigEndian.AppendUint32(nil, uint32(len(e.refs))))
	e.refs = append(e.refs, ref)
}

func (e *Encoder) extension(kind int8, data []byte) {
	_ = e.msgpack.EncodeExtHeader(kind, len(data))
	e.out.Write(data)
}

var errBadKey = errors.New("a table has nil or NaN as a key")

func validKey(key lua.LValue) bool {
	n, isNumber := key.(lua.LNumber)
	return key != lua.LNil && (!isNumber || !math.IsNaN(float64(n)))
}
