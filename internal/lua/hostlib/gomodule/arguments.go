package gomodule

import (
	"encoding"
	"errors"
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
type fromLua struct {
	walk
	trail func() *trail
}

// store sets dst, which is addressable and zero.
func (c *fromLua) store(p *plan, dst reflect.Value, v lua.LValue) *luaval.Problem {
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
	if kind := dst.Kind(); v == lua.LNil && (kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Slice || kind == reflect.Map) {
		return nil
	}
	switch p.fromLua {
	case formPointer:
		dst.Set(reflect.New(p.elem.Type))
		return c.store(p.elem, dst.Elem(), v)
	case formInterface:
		return c.storeAny(dst, v)
	case formJSON:
		return unmarshalJSON(p, dst, v)
	case formText, formString, formBytes, formError:
		return c.storeString(p, dst, v)
	case formBool:
		if v.Type() != lua.LTBool {
			return p.mismatch(v, "true or false")
		}
		dst.SetBool(v == lua.LTrue)
		return nil
	case formInt, formUint, formFloat, formDuration, formDigits:
		return storeNumber(p, dst, v)
	}
	return c.storeTable(p, dst, v)
}

func (p *plan) mismatch(got lua.LValue, wanted string) *luaval.Problem {
	return luaval.Mismatch(got, fmt.Sprintf("%s, for Go's %v", wanted, p.Type))
}

func (c *fromLua) storeString(p *plan, dst reflect.Value, v lua.LValue) *luaval.Problem {
	text, isText := v.(lua.LString)
	if p.fromLua != formString {
		c.values += len(text) / bytesPerValue
	}
	switch {
	case p.fromLua == formText && !isText:
		return luaval.Mismatch(v, fmt.Sprintf("the text of a %v", p.Type))
	case p.fromLua == formText:
		if err := dst.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(text)); err != nil {
			return luaval.Mismatch(v, fmt.Sprintf("the text of a %v (%v)", p.Type, err))
		}
	case !isText:
		return p.mismatch(v, "a string")
	case p.fromLua == formError:
		dst.Set(reflect.ValueOf(c.trail().explain(errors.New(string(text)), string(text))))
	case p.fromLua == formBytes:
		dst.SetBytes([]byte(text))
	default:
		dst.SetString(string(text))
	}
	return nil
}

func storeNumber(p *plan, dst reflect.Value, v lua.LValue) *luaval.Problem {
	if digits, ok := v.(lua.LString); ok && storeDigits(p, dst, string(digits)) {
		return nil
	}
	n, isNumber := v.(lua.LNumber)
	f := float64(n)
	whole := isNumber && f == math.Trunc(f)
	switch p.fromLua {
	case formDuration:
		nanoseconds := math.Round(f * float64(time.Second))
		if fits := math.Abs(nanoseconds) < 1<<63; !isNumber || !fits {
			return p.mismatch(v, "a number of seconds, within 292 years")
		}
		dst.SetInt(int64(nanoseconds))
	case formDigits:
		if !isNumber || math.IsNaN(f) || math.IsInf(f, 0) {
			return p.mismatch(v, "a finite number")
		}
		dst.SetString(strconv.FormatFloat(f, 'f', -1, 64))
	case formFloat:
		if !isNumber || dst.OverflowFloat(f) {
			return p.mismatch(v, "a number that fits")
		}
		dst.SetFloat(f)
	case formInt:
		if !whole || f < -(1<<63) || f >= 1<<63 || dst.OverflowInt(int64(f)) {
			highest := int64(math.MaxInt64) >> (64 - p.Bits())
			return p.mismatch(v, fmt.Sprintf("a whole number from %d to %d", -highest-1, highest))
		}
		dst.SetInt(int64(f))
	default:
		if !whole || f < 0 || f >= 1<<64 || dst.OverflowUint(uint64(f)) {
			return p.mismatch(v, fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-p.Bits())))
		}
		dst.SetUint(uint64(f))
	}
	return nil
}

// storeDigits takes back a whole number that reached Lua as a string, and reports whether it fits.
func storeDigits(p *plan, dst reflect.Value, digits string) bool {
	value, isNumber := json.Number(digits)
	if p.fromLua == formDigits {
		dst.SetString(digits)
		return isNumber
	}
	if value.Type() != lua.LTString || p.fromLua == formDuration {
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
		if count, isList := listLength(v); isList && (count > 0 || luaval.IsArray(v)) {
			t = reflect.TypeFor[[]any]()
		}
	default:
		return luaval.Mismatch(v, "a boolean, a number, a string or a table, for Go's any")
	}
	value := reflect.New(t).Elem()
	c.depth-- // the same level, under another type
	err := c.store(planOf(t), value, v)
	c.depth++
	dst.Set(value)
	return err
}

func (c *fromLua) storeTable(p *plan, dst reflect.Value, v lua.LValue) (err *luaval.Problem) {
	table, ok := v.(*lua.LTable)
	if !ok {
		return p.mismatch(v, "a table")
	}
	switch dst.Kind() {
	case reflect.Map:
		dst.Set(reflect.MakeMap(dst.Type()))
		luavm.Each(table, func(key, value lua.LValue) bool {
			err = c.storeEntry(p, dst, key, value)
			return err == nil
		})
	case reflect.Struct:
		luavm.Each(table, func(key, value lua.LValue) bool {
			err = c.storeField(p, dst, key, value)
			return err == nil
		})
	default:
		err = c.storeList(p, dst, table)
	}
	return err
}

func (c *fromLua) storeList(p *plan, dst reflect.Value, table *lua.LTable) *luaval.Problem {
	count, isList := listLength(table)
	if !isList {
		return p.mismatch(table, "a list without gaps or named keys")
	}
	if dst.Kind() == reflect.Slice {
		dst.Set(reflect.MakeSlice(dst.Type(), count, count))
	} else if count != dst.Len() {
		return luaval.Problemf("has %d items, wanted %d, for Go's %v", count, dst.Len(), p.Type)
	}
	for i := range count {
		if err := c.store(p.elem, dst.Index(i), luavm.At(table, i+1)); err != nil {
			return err.Under(lua.LNumber(i + 1))
		}
	}
	return nil
}

func (c *fromLua) storeEntry(p *plan, dst reflect.Value, key, value lua.LValue) *luaval.Problem {
	k, v := reflect.New(dst.Type().Key()).Elem(), reflect.New(dst.Type().Elem()).Elem()
	if err := c.store(p.key, k, key); err != nil {
		return luaval.Problemf("has a key that %s", err.Text)
	}
	if !k.Comparable() {
		return luaval.Problemf("has a key that is a table")
	}
	if err := c.store(p.elem, v, value); err != nil {
		return err.Under(key)
	}
	dst.SetMapIndex(k, v)
	return nil
}

func (c *fromLua) storeField(p *plan, dst reflect.Value, key, value lua.LValue) *luaval.Problem {
	name, fields := key.String(), p.fields
	i := slices.IndexFunc(fields, func(f structField) bool { return f.name == name })
	if i < 0 {
		i = slices.IndexFunc(fields, func(f structField) bool { return strings.EqualFold(f.name, name) })
	}
	if i < 0 {
		names := make([]string, len(fields))
		for j, f := range fields {
			names[j] = f.name
		}
		return luaval.Problemf("is for Go's %v, and has the unknown field %.60q%s", p.Type, name, nearest.Hint(name, names))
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
	if err := c.store(fields[i].plan, dst, value); err != nil {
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
