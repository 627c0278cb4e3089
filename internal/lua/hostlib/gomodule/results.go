package gomodule

import (
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	luajson "github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// toLua copies a Go value into Lua.
type toLua struct {
	walk
	null lua.LValue
	mark *luaval.ArrayMark
}

// Pack makes a message of Go values, which arrive as the results of a module's function would.
func Pack(values []any) (actor.Values, error) {
	c := toLua{null: &lua.LUserData{Value: luaval.Null{}, Metatable: lua.LNil}, mark: new(luaval.ArrayMark)}
	converted := make([]lua.LValue, len(values))
	for i := range values {
		var err *luaval.Problem
		converted[i], err = c.value(reflect.ValueOf(values).Index(i))
		if err != nil {
			return actor.Values{}, err.In(fmt.Sprint("argument ", i+1))
		}
	}
	message, fault := new(luaval.Encoder).Encode(converted...)
	if fault != nil {
		return message, errors.New(fault.Describe(fmt.Sprint("argument ", fault.Position)))
	}
	return message, nil
}

func (c *toLua) value(v reflect.Value) (lua.LValue, *luaval.Problem) {
	if v.Kind() == reflect.Interface && !v.IsNil() {
		if err, ok := reflect.TypeAssert[error](v); ok {
			return lua.LString(err.Error()), nil
		}
		v = v.Elem()
	}
	defer c.leave()
	if err := c.enter(); err != nil {
		return nil, err
	}
	t, kind := v.Type(), v.Kind()
	switch {
	case kind == reflect.Pointer || kind == reflect.Interface:
		if v.IsNil() {
			return lua.LNil, nil
		}
		return c.value(v.Elem())
	case writesText(t):
		return marshalText(v)
	case isDuration(t):
		return lua.LNumber(time.Duration(v.Int()).Seconds()), nil
	case t == reflect.TypeFor[json.Number]():
		number, ok := luajson.Number(v.String())
		if !ok {
			return nil, luaval.Problemf("is a number too large for Lua; send it as a string")
		}
		return number, nil
	case v.CanInt() && (v.Int() > luajson.MaxExact || v.Int() < -luajson.MaxExact):
		return lua.LString(strconv.FormatInt(v.Int(), 10)), nil
	case v.CanUint() && v.Uint() > luajson.MaxExact:
		return lua.LString(strconv.FormatUint(v.Uint(), 10)), nil
	case v.CanInt():
		return lua.LNumber(v.Int()), nil
	case v.CanUint():
		return lua.LNumber(v.Uint()), nil
	case v.CanFloat():
		return lua.LNumber(v.Float()), nil
	case kind == reflect.Bool:
		return lua.LBool(v.Bool()), nil
	case kind == reflect.String:
		return lua.LString(v.String()), nil
	case isBytes(t):
		return lua.LString(v.Bytes()), nil
	case kind == reflect.Slice || kind == reflect.Array:
		return c.list(v)
	case kind == reflect.Map:
		return c.entries(v)
	case kind == reflect.Struct:
		return c.fields(v)
	}
	return nil, luaval.Problemf("is a %v, which Lua cannot take", v.Type())
}

func marshalText(v reflect.Value) (lua.LValue, *luaval.Problem) {
	pointer := reflect.New(v.Type())
	pointer.Elem().Set(v)
	text, err := pointer.Interface().(encoding.TextMarshaler).MarshalText()
	if err != nil {
		return nil, luaval.Problemf("cannot be written as text: %v", err)
	}
	return lua.LString(text), nil
}

func (c *toLua) list(v reflect.Value) (lua.LValue, *luaval.Problem) {
	t := c.mark.On(luaval.NewTable())
	for i := range v.Len() {
		item, err := c.value(v.Index(i))
		if err != nil {
			return nil, err.Under(lua.LNumber(i + 1))
		}
		if item == lua.LNil {
			item = c.null // nil would cut the list short
		}
		luavm.Set(t, lua.LNumber(i+1), item)
	}
	return t, nil
}

// entries sorts the keys, so that pairs gives the same order each time.
func (c *toLua) entries(v reflect.Value) (lua.LValue, *luaval.Problem) {
	var pairs [][2]lua.LValue
	for k, item := range v.Seq2() {
		key, err := c.value(k)
		if n, _ := key.(lua.LNumber); err != nil || key == lua.LNil || math.IsNaN(float64(n)) {
			return nil, luaval.Problemf("has a key that Lua cannot take")
		}
		value, err := c.value(item)
		if err != nil {
			return nil, err.Under(key)
		}
		pairs = append(pairs, [2]lua.LValue{key, value})
	}
	slices.SortFunc(pairs, func(a, b [2]lua.LValue) int { return cmp.Compare(a[0].String(), b[0].String()) })
	t := luaval.NewTable()
	for _, pair := range pairs {
		luavm.Set(t, pair[0], pair[1])
	}
	return t, nil
}

func (c *toLua) fields(v reflect.Value) (lua.LValue, *luaval.Problem) {
	t := luaval.NewTable()
	for _, f := range structFields(v.Type()) {
		field, nilEmbedded := v.FieldByIndexErr(f.index)
		if nilEmbedded != nil || f.omits(field) {
			continue
		}
		value, err := c.value(field)
		if err != nil {
			return nil, err.Under(lua.LString(f.name))
		}
		hostlib.SetField(t, f.name, value)
	}
	return t, nil
}
