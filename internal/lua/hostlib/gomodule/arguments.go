package gomodule

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// fromLua copies a Lua value into Go.
type fromLua struct{ walk }

// store sets dst, which is addressable and zero.
func (c *fromLua) store(dst reflect.Value, v lua.LValue) *luaval.Problem {
	defer c.leave()
	if err := c.enter(); err != nil {
		return err
	}
	held, _ := luavm.Held[any](v)
	switch inner := held.(type) {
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
			return luaval.Mismatch(v, fmt.Sprintf("the text of a %v (%v)", t, err))
		}
	case readsText(t):
		return luaval.Mismatch(v, fmt.Sprintf("the text of a %v", t))
	case isText && kind == reflect.String:
		dst.SetString(string(text))
	case isText && isBytes(t):
		dst.SetBytes([]byte(text))
	case kind == reflect.String || isBytes(t):
		return luaval.Mismatch(v, "a string")
	case kind == reflect.Bool:
		if v.Type() != lua.LTBool {
			return luaval.Mismatch(v, "true or false")
		}
		dst.SetBool(v == lua.LTrue)
	case dst.CanInt() || dst.CanUint() || dst.CanFloat():
		return storeNumber(dst, v)
	default:
		return c.storeTable(dst, v)
	}
	return nil
}

func storeNumber(dst reflect.Value, v lua.LValue) *luaval.Problem {
	if digits, ok := v.(lua.LString); ok && storeDigits(dst, string(digits)) {
		return nil
	}
	n, isNumber := v.(lua.LNumber)
	f, bits := float64(n), dst.Type().Bits()
	whole := isNumber && f == math.Trunc(f)
	switch {
	case isDuration(dst.Type()):
		nanoseconds := math.Round(f * float64(time.Second))
		if fits := math.Abs(nanoseconds) < 1<<63; !isNumber || !fits {
			return luaval.Mismatch(v, "a number of seconds, within 292 years")
		}
		dst.SetInt(int64(nanoseconds))
	case dst.CanFloat():
		if !isNumber || dst.OverflowFloat(f) {
			return luaval.Mismatch(v, fmt.Sprintf("a number that fits a float%d", bits))
		}
		dst.SetFloat(f)
	case dst.CanInt():
		if limit := math.Ldexp(1, bits-1); !whole || f < -limit || f >= limit {
			highest := int64(math.MaxInt64) >> (64 - bits)
			return luaval.Mismatch(v, fmt.Sprintf("a whole number from %d to %d", -highest-1, highest))
		}
		dst.SetInt(int64(f))
	default:
		if !whole || f < 0 || f >= math.Ldexp(1, bits) {
			return luaval.Mismatch(v, fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-bits)))
		}
		dst.SetUint(uint64(f))
	}
	return nil
}

// storeDigits takes back a whole number that reached Lua as a string, and reports whether it fits.
func storeDigits(dst reflect.Value, digits string) bool {
	if value, _ := json.Number(digits); value.Type() != lua.LTString || isDuration(dst.Type()) {
		return false
	}
	bits := dst.Type().Bits()
	switch {
	case dst.CanInt():
		n, err := strconv.ParseInt(digits, 10, bits)
		dst.SetInt(n)
		return err == nil
	case dst.CanUint():
		n, err := strconv.ParseUint(digits, 10, bits)
		dst.SetUint(n)
		return err == nil
	}
	f, err := strconv.ParseFloat(digits, bits)
	dst.SetFloat(f)
	return err == nil
}

// storeAny picks the types that encoding/json would.
func (c *fromLua) storeAny(dst reflect.Value, v lua.LValue) *luaval.Problem {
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
		return luaval.Mismatch(v, "a boolean, a number, a string or a table")
	}
	value := reflect.New(t).Elem()
	c.depth-- // the same level, under another type
	err := c.store(value, v)
	c.depth++
	dst.Set(value)
	return err
}

func (c *fromLua) storeTable(dst reflect.Value, v lua.LValue) (err *luaval.Problem) {
	table, ok := v.(*lua.LTable)
	if !ok {
		return luaval.Mismatch(v, "a table")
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

func (c *fromLua) storeList(dst reflect.Value, table *lua.LTable) *luaval.Problem {
	count, isList := listLength(table)
	if !isList {
		return luaval.Mismatch(table, "a list without gaps or named keys")
	}
	if dst.Kind() == reflect.Slice {
		dst.Set(reflect.MakeSlice(dst.Type(), count, count))
	} else if count != dst.Len() {
		return luaval.Problemf("has %d items, wanted %d", count, dst.Len())
	}
	for i := range count {
		if err := c.store(dst.Index(i), luavm.At(table, i+1)); err != nil {
			return err.Under(lua.LNumber(i + 1))
		}
	}
	return nil
}

func (c *fromLua) storeEntry(dst reflect.Value, key, value lua.LValue) *luaval.Problem {
	k, v := reflect.New(dst.Type().Key()).Elem(), reflect.New(dst.Type().Elem()).Elem()
	if err := c.store(k, key); err != nil {
		return luaval.Problemf("has a key that %s", err.Text)
	}
	if !k.Comparable() {
		return luaval.Problemf("has a key that is a table")
	}
	if err := c.store(v, value); err != nil {
		return err.Under(key)
	}
	dst.SetMapIndex(k, v)
	return nil
}

func (c *fromLua) storeField(dst reflect.Value, fields []structField, key, value lua.LValue) *luaval.Problem {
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
		return luaval.Problemf("has the unknown field %.60q%s", name, nearest.Hint(name, names))
	}
	for _, step := range fields[i].index {
		if dst.Kind() == reflect.Pointer {
			if !dst.CanSet() {
				return luaval.Problemf("cannot be set, because Go embeds it by an unexported pointer").Under(key)
			}
			if dst.IsNil() {
				dst.Set(reflect.New(dst.Type().Elem()))
			}
			dst = dst.Elem()
		}
		dst = dst.Field(step)
	}
	if err := c.store(dst, value); err != nil {
		return err.Under(key)
	}
	return nil
}

// listLength returns the number of entries in t, and whether their keys run from 1 without a gap.
func listLength(t *lua.LTable) (count int, isList bool) {
	length := luavm.Len(t)
	isList = true
	luavm.Each(t, func(key, _ lua.LValue) bool {
		count++
		isList = isList && luavm.IsIndex(key, length)
		return true
	})
	return count, isList && count == length
}
