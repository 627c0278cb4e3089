package gomodule

import (
	"cmp"
	"encoding"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/lua/luaval"
)

const (
	maxValueDepth = 200
	// maxValues stops a value whose shared parts would multiply as it is copied.
	maxValues = 10_000_000
)

// walk bounds the copying of one value between Lua and Go.
type walk struct{ depth, values int }

func (w *walk) enter() *luaval.Problem {
	w.depth++
	w.values++
	if w.depth > maxValueDepth {
		return luaval.Problemf("is nested more than %d deep, or contains itself", maxValueDepth)
	}
	if w.values > maxValues {
		return luaval.Problemf("takes the value past its limit of %d parts", maxValues)
	}
	return nil
}

func (w *walk) leave() { w.depth-- }

func isDuration(t reflect.Type) bool { return t == reflect.TypeFor[time.Duration]() }

func isBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

func readsText(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func writesText(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

// unsupported returns a type within t that cannot cross in the given direction, or nil.
func unsupported(t reflect.Type, intoGo bool, seen map[reflect.Type]bool) reflect.Type {
	if seen[t] || intoGo && readsText(t) || !intoGo && writesText(t) {
		return nil
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Chan, reflect.Func, reflect.UnsafePointer, reflect.Complex64, reflect.Complex128:
		return t
	case reflect.Interface:
		if intoGo && t.NumMethod() > 0 {
			return t
		}
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return unsupported(t.Elem(), intoGo, seen)
	case reflect.Map:
		return cmp.Or(unsupported(t.Key(), intoGo, seen), unsupported(t.Elem(), intoGo, seen))
	case reflect.Struct:
		for _, f := range structFields(t) {
			if bad := unsupported(t.FieldByIndex(f.index).Type, intoGo, seen); bad != nil {
				return bad
			}
		}
	}
	return nil
}

type structField struct {
	name                string
	index               []int
	omitEmpty, omitZero bool
}

// structFields lists the fields that Lua sees, named and flattened as encoding/json does it.
func structFields(t reflect.Type) []structField {
	var fields []structField
	var whole []int // the last field that was taken or skipped with all that it embeds
	for _, f := range reflect.VisibleFields(t) {
		if whole != nil && len(f.Index) > len(whole) && slices.Equal(f.Index[:len(whole)], whole) {
			continue
		}
		tag := f.Tag.Get("json")
		parts := strings.Split(tag, ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		if f.Anonymous && parts[0] == "" && inner.Kind() == reflect.Struct {
			continue
		}
		whole = f.Index
		if f.IsExported() && tag != "-" {
			fields = append(fields, structField{
				name: cmp.Or(parts[0], f.Name), index: f.Index,
				omitEmpty: slices.Contains(parts[1:], "omitempty"), omitZero: slices.Contains(parts[1:], "omitzero"),
			})
		}
	}
	return fields
}

func (f structField) omits(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Slice, reflect.Map:
		return f.omitEmpty && v.Len() == 0 || f.omitZero && v.IsNil()
	case reflect.Struct, reflect.Array:
		return f.omitZero && v.IsZero()
	}
	return (f.omitEmpty || f.omitZero) && v.IsZero()
}
