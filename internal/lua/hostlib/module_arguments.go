package hostlib

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// fromLua copies a Lua value into Go.
type fromLua struct{ walk }

// store sets dst, which is addressable and zero.
func (c *fromLua) store(dst reflect.Value, v lua.LValue) *valueError {
	defer c.leave()
	if err := c.enter(); err != nil {
		return err
	}
	switch inner := held(v).(type) {
	case luaval.Null:
		v = lua.LNil
	case crdt.Version:
		v = lua.LString(inner.String())
	}
	t := dst.Type()
	kind := t.Kind()
	text, isText := v.(lua.LString)
	switch {
	case v == lua.LNil && (kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Slice || kind == reflect.Map):
	case kind == reflect.Pointer:
		dst.Set(reflect.New(t.Elem()))
		return c.store(dst.Elem(), v)
	case kind == reflect.Interface:
		return c.storeAny(dst, v)
	case isText && readsText(t):
		if err := dst.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(text)); err != nil {
			return mismatch(v, fmt.Sprintf("the text of a %v (%v)", t, err))
		}
	case readsText(t):
		return mismatch(v, fmt.Sprintf("the text of a %v", t))
	case isText && kind == reflect.String:
		dst.SetString(string(text))
	case isText && isBytes(t):
		dst.SetBytes([]byte(text))
	case kind == reflect.String || isBytes(t):
		return mismatch(v, "a string")
	case kind == reflect.Bool:
		if v.Type() != lua.LTBool {
			return mismatch(v, "true or false")
		}
		dst.SetBool(v == lua.LTrue)
	case dst.CanInt() || dst.CanUint() || dst.CanFloat():
		return storeNumber(dst, v)
	default:
		return c.storeTable(dst, v)
	}
	return nil
}

func storeNumber(dst reflect.Value, v lua.LValue) *valueError {
	n, isNumber := v.(lua.LNumber)
	f, bits := float64(n), dst.Type().Bits()
	whole := isNumber && f == math.Trunc(f)
	switch {
	case isDuration(dst.Type()):
		nanoseconds := math.Round(f * float64(time.Second))
		if fits := math.Abs(nanoseconds) < 1<<63; !isNumber || !fits {
			return mismatch(v, "a number of seconds, within 292 years")
		}
		dst.SetInt(int64(nanoseconds))
	case dst.CanFloat():
		if !isNumber || dst.OverflowFloat(f) {
			return mismatch(v, fmt.Sprintf("a number that fits a float%d", bits))
		}
		dst.SetFloat(f)
	case dst.CanInt():
		if limit := math.Ldexp(1, bits-1); !whole || f < -limit || f >= limit {
			highest := int64(math.MaxInt64) >> (64 - bits)
			return mismatch(v, fmt.Sprintf("a whole number from %d to %d", -highest-1, highest))
		}
		dst.SetInt(int64(f))
	default:
		if !whole || f < 0 || f >= math.Ldexp(1, bits) {
			return mismatch(v, fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-bits)))
		}
		dst.SetUint(uint64(f))
	}
	return nil
}

// storeAny picks the types that encoding/json would.
func (c *fromLua) storeAny(dst reflect.Value, v lua.LValue) *valueError {
	var t reflect.Type
	switch v := v.(type) {
	case lua.LBool:
		t = reflect.TypeFor[bool]()
	case lua.LNumber:
		t = reflect.TypeFor[float64]()
	case lua.LString:
		t = reflect.TypeFor[string]()
	case *lua.LTable:
		t = reflect.TypeFor[map[string]any]()
		if count, isList := listLength(v); isList && count > 0 {
			t = reflect.TypeFor[[]any]()
		}
	default:
		return mismatch(v, "a boolean, a number, a string or a table")
	}
	value := reflect.New(t).Elem()
	c.depth-- // the same level, under another type
	err := c.store(value, v)
	c.depth++
	dst.Set(value)
	return err
}

func (c *fromLua) storeTable(dst reflect.Value, v lua.LValue) (err *valueError) {
	table, ok := v.(*lua.LTable)
	if !ok {
		return mismatch(v, "a table")
	}
	switch dst.Kind() {
	case reflect.Map:
		dst.Set(reflect.MakeMap(dst.Type()))
		luavm.Each(table, func(key, value lua.LValue) bool {
			err = c.storeEntry(dst, key, value)
			return err == nil
		})
	case reflect.Struct:
		fields := structFields(dst.Type())
		luavm.Each(table, func(key, value lua.LValue) bool {
			err = c.storeField(dst, fields, key, value)
			return err == nil
		})
	default:
		err = c.storeList(dst, table)
	}
	return err
}

func (c *fromLua) storeList(dst reflect.Value, table *lua.LTable) *valueError {
	count, isList := listLength(table)
	if !isList {
		return mismatch(table, "a list without gaps or named keys")
	}
	if dst.Kind() == reflect.Slice {
		dst.Set(reflect.MakeSlice(dst.Type(), count, count))
	} else if count != dst.Len() {
		return problemf("has %d items, wanted %d", count, dst.Len())
	}
	for i := range count {
		if err := c.store(dst.Index(i), luavm.At(table, i+1)); err != nil {
			return err.under(lua.LNumber(i + 1))
		}
	}
	return nil
}

func (c *fromLua) storeEntry(dst reflect.Value, key, value lua.LValue) *valueError {
	k, v := reflect.New(dst.Type().Key()).Elem(), reflect.New(dst.Type().Elem()).Elem()
	if err := c.store(k, key); err != nil {
		return problemf("has a key that %s", err.problem)
	}
	if !k.Comparable() {
		return problemf("has a key that is a table")
	}
	if err := c.store(v, value); err != nil {
		return err.under(key)
	}
	dst.SetMapIndex(k, v)
	return nil
}

func (c *fromLua) storeField(dst reflect.Value, fields []structField, key, value lua.LValue) *valueError {
	name := key.String()
	i := slices.IndexFunc(fields, func(f structField) bool { return f.name == name })
	if i < 0 {
		i = slices.IndexFunc(fields, func(f structField) bool { return strings.EqualFold(f.name, name) })
	}
	if i < 0 {
		names := make([]string, len(fields))
		for j, f := range fields {
			names[j] = f.name
		}
		return problemf("has the unknown field %.60q%s", name, nearest.Hint(name, names))
	}
	for _, step := range fields[i].index {
		if dst.Kind() == reflect.Pointer {
			if !dst.CanSet() {
				return problemf("cannot be set, because Go embeds it by an unexported pointer").under(key)
			}
			if dst.IsNil() {
				dst.Set(reflect.New(dst.Type().Elem()))
			}
			dst = dst.Elem()
		}
		dst = dst.Field(step)
	}
	if err := c.store(dst, value); err != nil {
		return err.under(key)
	}
	return nil
}
