package gomodule

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// toLua copies Go values into Lua. Their tables belong to no Lua state before adopt.
type toLua struct {
	walk
	lists  []*lua.LTable
	nulls  []listItem
	errors []error // those that have become strings
}

type listItem struct {
	list  *lua.LTable
	index int
}

// adopt gives the copies what each Lua state has its own of.
func (c *toLua) adopt(null lua.LValue, mark *luaval.ArrayMark) {
	for _, item := range c.nulls {
		luavm.Set(item.list, lua.LNumber(item.index), null)
	}
	for _, list := range c.lists {
		mark.On(list)
	}
}

// newNull returns a null that belongs to no Lua state.
func newNull() lua.LValue { return &lua.LUserData{Value: luaval.Null{}, Metatable: lua.LNil} }

// Pack makes a message of Go values, which arrive as the results of a module's function would.
func Pack(values []any) (actor.Values, error) {
	var c toLua
	copies, err := c.arguments(nil, values)
	if err != nil {
		return actor.Values{}, err
	}
	return c.pack(copies)
}

func (c *toLua) pack(copies []lua.LValue) (actor.Values, error) {
	c.adopt(newNull(), new(luaval.ArrayMark))
	message, fault := new(luaval.Encoder).Encode(copies...)
	if fault != nil {
		return message, errors.New(fault.Describe(fmt.Sprint("argument ", fault.Position)))
	}
	return message, nil
}

// arguments appends copies of values to list.
func (c *toLua) arguments(list []lua.LValue, values []any) ([]lua.LValue, error) {
	for i, value := range values {
		copied, err := c.dynamic(value)
		if err != nil {
			return nil, err.In(fmt.Sprint("argument ", i+1))
		}
		list = append(list, copied)
	}
	return list, nil
}

func (c *toLua) dynamic(value any) (lua.LValue, *luaval.Problem) {
	switch value := value.(type) {
	case nil:
		return lua.LNil, nil
	case error:
		if v := reflect.ValueOf(value); v.Kind() == reflect.Pointer && v.IsNil() {
			return lua.LNil, nil
		}
		c.errors = append(c.errors, value)
		return lua.LString(value.Error()), nil
	}
	return c.value(planOf(reflect.TypeOf(value)), reflect.ValueOf(value))
}

func (c *toLua) value(p *plan, v reflect.Value) (lua.LValue, *luaval.Problem) {
	if p.toLua == formInterface || p.toLua == formError {
		return c.dynamic(v.Interface())
	}
	defer c.leave()
	if err := c.enter(); err != nil {
		return nil, err
	}
	switch p.toLua {
	case formPointer:
		if v.IsNil() {
			return lua.LNil, nil
		}
		return c.value(p.elem, v.Elem())
	case formText:
		return marshalText(v)
	case formJSON:
		return marshalJSON(v)
	case formDuration:
		return lua.LNumber(time.Duration(v.Int()).Seconds()), nil
	case formDigits:
		number, ok := json.Number(v.String())
		if !ok {
			return nil, luaval.Problemf("is a number too large for Lua; send it as a string")
		}
		return number, nil
	case formInt:
		return wholeNumber(v.Int()), nil
	case formUint:
		if v.Uint() > json.MaxExact {
			return lua.LString(strconv.FormatUint(v.Uint(), 10)), nil
		}
		return lua.LNumber(v.Uint()), nil
	case formFloat:
		return lua.LNumber(v.Float()), nil
	case formBool:
		return lua.LBool(v.Bool()), nil
	case formString:
		return lua.LString(v.String()), nil
	case formBytes:
		return lua.LString(v.Bytes()), nil
	case formList:
		return c.list(p, v)
	case formMap:
		return c.entries(p, v)
	case formStruct:
		return c.fields(p, v)
	}
	return nil, luaval.Problemf("is a %v, which Lua cannot take", p.Type)
}

func wholeNumber(n int64) lua.LValue {
	if n > json.MaxExact || n < -json.MaxExact {
		return lua.LString(strconv.FormatInt(n, 10))
	}
	return lua.LNumber(n)
}

// pointerTo returns a pointer to a copy of v, which has the methods of both kinds of receiver.
func pointerTo(v reflect.Value) any {
	pointer := reflect.New(v.Type())
	pointer.Elem().Set(v)
	return pointer.Interface()
}

func marshalText(v reflect.Value) (lua.LValue, *luaval.Problem) {
	text, err := pointerTo(v).(encoding.TextMarshaler).MarshalText()
	if err != nil {
		return nil, luaval.Problemf("cannot be written as text: %v", err)
	}
	return lua.LString(text), nil
}

func (c *toLua) list(p *plan, v reflect.Value) (lua.LValue, *luaval.Problem) {
	t := luavm.NewTable(v.Len(), 0)
	c.lists = append(c.lists, t)
	for i := range v.Len() {
		item, err := c.value(p.elem, v.Index(i))
		if err != nil {
			return nil, err.Under(lua.LNumber(i + 1))
		}
		if item == lua.LNil {
			// nil would cut the list short, so false stands in for null until adopt.
			item, c.nulls = lua.LFalse, append(c.nulls, listItem{t, i + 1})
		}
		luavm.Set(t, lua.LNumber(i+1), item)
	}
	return t, nil
}

// entries sorts the keys, so that pairs gives the same order each time.
func (c *toLua) entries(p *plan, v reflect.Value) (lua.LValue, *luaval.Problem) {
	var pairs [][2]lua.LValue
	for k, item := range v.Seq2() {
		key, err := c.value(p.key, k)
		if n, _ := key.(lua.LNumber); err != nil || key == lua.LNil || math.IsNaN(float64(n)) {
			return nil, luaval.Problemf("has a key that Lua cannot take")
		}
		value, err := c.value(p.elem, item)
		if err != nil {
			return nil, err.Under(key)
		}
		pairs = append(pairs, [2]lua.LValue{key, value})
	}
	slices.SortFunc(pairs, func(a, b [2]lua.LValue) int { return cmp.Compare(a[0].String(), b[0].String()) })
	t := luavm.NewTable(0, len(pairs))
	for _, pair := range pairs {
		luavm.Set(t, pair[0], pair[1])
	}
	return t, nil
}

func (c *toLua) fields(p *plan, v reflect.Value) (lua.LValue, *luaval.Problem) {
	t := luavm.NewTable(0, len(p.fields))
	for i := range p.fields {
		f := &p.fields[i]
		field, nilEmbedded := v.FieldByIndexErr(f.index)
		if nilEmbedded != nil || f.omits(field) {
			continue
		}
		value, err := c.value(f.plan, field)
		if err != nil {
			return nil, err.Under(f.key)
		}
		luavm.Set(t, f.key, value)
	}
	return t, nil
}
