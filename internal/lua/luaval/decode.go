package luaval

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/wire"
	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
	lua "github.com/yuin/gopher-lua"
)

const maxValues = 10_000 // a Lua call cannot take many more

// Decoder turns messages into Lua values. One goroutine at a time may use it.
type Decoder struct {
	Maker Maker

	in      bytes.Reader
	msgpack *msgpack.Decoder
	refs    []actor.Ref
	mark    ArrayMark
}

// Decode appends the values of a message to list.
func (d *Decoder) Decode(list []lua.LValue, values actor.Values) ([]lua.LValue, error) {
	if len(values.Data) == 0 {
		return list, nil
	}
	// After this check, every length and the depth can be trusted.
	if err := wire.Check(values.Data, actor.MaxDepth+1); err != nil {
		return nil, err
	}
	if d.msgpack == nil {
		d.msgpack = msgpack.NewDecoder(&d.in)
	}
	d.in.Reset(values.Data)
	d.refs = values.Refs
	defer func() {
		d.in.Reset(nil)
		d.refs = nil
		if len(values.Data) > 1<<16 {
			d.msgpack = nil // it keeps a buffer as large as the largest string
		}
	}()
	count, err := d.msgpack.DecodeArrayLen()
	if err == nil && count > maxValues {
		return nil, fmt.Errorf("a message has %d values, and the limit is %d; put them in a table", count, maxValues)
	}
	for ; err == nil && count > 0; count-- {
		var value lua.LValue
		value, err = d.value()
		list = append(list, value)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", wire.ErrMalformed, err)
	}
	return list, nil
}

func (d *Decoder) value() (lua.LValue, error) {
	code, err := d.msgpack.PeekCode()
	switch {
	case err != nil:
		return nil, err
	case msgpcode.IsString(code), msgpcode.IsBin(code):
		text, err := d.msgpack.DecodeString()
		return lua.LString(text), err
	case code == msgpcode.Nil:
		return lua.LNil, d.msgpack.DecodeNil()
	case code == msgpcode.True, code == msgpcode.False:
		truth, err := d.msgpack.DecodeBool()
		return lua.LBool(truth), err
	case msgpcode.IsFixedArray(code), code == msgpcode.Array16, code == msgpcode.Array32:
		return d.list()
	case msgpcode.IsFixedMap(code), code == msgpcode.Map16, code == msgpcode.Map32:
		return d.fields()
	case msgpcode.IsExt(code):
		return d.extension()
	case code == msgpcode.Uint64:
		whole, err := d.msgpack.DecodeUint64()
		return lua.LNumber(whole), err
	}
	number, err := d.msgpack.DecodeFloat64()
	return lua.LNumber(number), err
}

func (d *Decoder) list() (lua.LValue, error) {
	count, err := d.msgpack.DecodeArrayLen()
	if err != nil {
		return nil, err
	}
	t := d.Maker.Table(count, 0)
	if count == 0 {
		return d.mark.On(t), nil
	}
	for i := 1; i <= count; i++ {
		item, err := d.value()
		if err != nil {
			return nil, err
		}
		if item == lua.LNil {
			// Only Go sends nil in a list, and Lua would lose what follows it.
			item = d.Maker.Null()
		}
		luavm.Set(t, lua.LNumber(i), item)
	}
	return t, nil
}

func (d *Decoder) fields() (lua.LValue, error) {
	count, err := d.msgpack.DecodeMapLen()
	if err != nil {
		return nil, err
	}
	t := d.Maker.Table(0, count)
	for range count {
		key, err := d.value()
		if err != nil {
			return nil, err
		}
		if !validKey(key) {
			return nil, errBadKey
		}
		value, err := d.value()
		if err != nil {
			return nil, err
		}
		luavm.Set(t, key, value)
	}
	return t, nil
}

func (d *Decoder) extension() (lua.LValue, error) {
	kind, size, err := d.msgpack.DecodeExtHeader()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	if err := d.msgpack.ReadFull(data); err != nil {
		return nil, err
	}
	switch kind {
	case extRef:
		if size == 4 && uint64(binary.BigEndian.Uint32(data)) < uint64(len(d.refs)) {
			return d.Maker.Ref(d.refs[binary.BigEndian.Uint32(data)]), nil
		}
	case extNull:
		return d.Maker.Null(), nil
	case extVersion:
		version, err := crdt.ParseVersion(string(data))
		return d.Maker.Version(version), err
	case extShared:
		return shared(d.Maker, string(data))
	}
	return nil, fmt.Errorf("a value of extension type %d, which has no form in Lua", kind)
}

func shared(maker Maker, text string) (lua.LValue, error) {
	kind, name, _ := strings.Cut(text, ":")
	if value := maker.Shared(Shared{kind, name}); value != lua.LNil {
		return value, nil
	}
	return nil, fmt.Errorf("shared data of the unknown kind %.20q", kind)
}
