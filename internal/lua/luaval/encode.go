package luaval

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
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
	problem  *Problem
}

// Describe names the fault, calling the value what, such as "argument 2".
func (u *Unsendable) Describe(what string) string {
	if path := u.problem.path(); path != "" {
		what = "the field " + strings.TrimPrefix(path, ".") + " of " + what
	}
	return what + " " + u.problem.Text
}

// Encode copies values into a message.
func (e *Encoder) Encode(values ...lua.LValue) (actor.Values, *Unsendable) {
	if len(values) == 0 {
		return actor.Values{}, nil
	}
	if e.msgpack == nil {
		e.msgpack = msgpack.NewEncoder(&e.out)
	}
	defer func() {
		e.refs = nil
		if e.out.Cap() > 1<<16 {
			e.out = bytes.Buffer{}
		}
		e.out.Reset()
	}()
	// Writing to a buffer cannot fail, so the encoder's errors are ignored throughout.
	_ = e.msgpack.EncodeArrayLen(len(values))
	for i, value := range values {
		if problem := e.value(value, 0); problem != nil {
			return actor.Values{}, &Unsendable{i + 1, problem}
		}
	}
	return actor.Values{Data: bytes.Clone(e.out.Bytes()), Refs: e.refs}, nil
}

func (e *Encoder) value(value lua.LValue, depth int) *Problem {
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
		return &Problem{Text: "is a " + value.Type().String() + ", which cannot travel; use data, or in a message wrap it in luat.object"}
	}
	if e.out.Len() > actor.MaxSize {
		return tooBig()
	}
	return nil
}

func tooBig() *Problem {
	return &Problem{Text: "takes the message past its limit of 16 MiB; send it in parts"}
}

func integer(n lua.LNumber) (int64, bool) {
	f := float64(n)
	if f != math.Trunc(f) || math.Abs(f) > 1<<53 || f == 0 && math.Signbit(f) {
		return 0, false
	}
	return int64(f), true
}

func (e *Encoder) table(t *lua.LTable, depth int) (problem *Problem) {
	if depth > actor.MaxDepth {
		return &Problem{Text: "is nested more than 200 deep, or contains itself"}
	}
	if e.out.Len() > actor.MaxSize {
		return tooBig()
	}
	count, list := Shape(t)
	if list {
		_ = e.msgpack.EncodeArrayLen(count)
	} else {
		_ = e.msgpack.EncodeMapLen(count)
	}
	luavm.Each(t, func(key, value lua.LValue) bool {
		if !list {
			problem = e.value(key, depth)
		}
		if problem == nil {
			problem = e.value(value, depth)
		}
		if problem != nil {
			problem.Under(key)
		}
		return problem == nil
	})
	return problem
}

func (e *Encoder) userdata(u *lua.LUserData) *Problem {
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
		return &Problem{Text: "is a handle, such as a future, a timer or a file, which cannot travel"}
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
