package gomodule

import (
	"cmp"
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxValueDepth = 200
	// maxValues stops a value whose shared parts would multiply as it is copied.
	maxValues = 10_000_000
	// bytesPerValue is how much of a string that has to be copied counts as one value.
	bytesPerValue = 16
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

// form is how a Go type crosses in one direction.
type form uint8

const (
	formNone form = iota
	formBool
	formInt
	formUint
	formFloat
	formDuration
	formDigits // json.Number
	formString
	formBytes
	formText
	formJSON // a struct that shows Lua no field, and has methods for JSON
	formPointer
	formInterface
	formError
	formList
	formMap
	formStruct
)

// plan is what copying needs to know of a Go type. Reflection is slow, so each type is examined once.
type plan struct {
	reflect.Type
	toLua, fromLua form
	key, elem      *plan
	fields         []structField
	unreadable     reflect.Type // a type within it that Lua cannot give
}

var plans sync.Map // by reflect.Type

func planOf(t reflect.Type) *plan {
	if known, ok := plans.Load(t); ok {
		return known.(*plan)
	}
	p := newPlan(t, map[reflect.Type]*plan{})
	p.unreadable = p.unsupported(true, map[*plan]bool{})
	plans.Store(t, p)
	return p
}

// newPlan takes the plans that are under way, since a type may contain itself.
func newPlan(t reflect.Type, begun map[reflect.Type]*plan) *plan {
	if p := begun[t]; p != nil {
		return p
	}
	p := &plan{Type: t, toLua: formOf(t), fromLua: formOf(t)}
	begun[t] = p
	switch p.toLua {
	case formMap:
		p.key, p.elem = newPlan(t.Key(), begun), newPlan(t.Elem(), begun)
	case formPointer, formList:
		p.elem = newPlan(t.Elem(), begun)
	case formStruct:
		p.fields = structFields(t)
		for i, f := range p.fields {
			p.fields[i].plan = newPlan(t.FieldByIndex(f.index).Type, begun)
		}
		if len(p.fields) == 0 && reflect.PointerTo(t).Implements(reflect.TypeFor[json.Marshaler]()) {
			p.toLua = formJSON
		}
		if len(p.fields) == 0 && reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) {
			p.fromLua = formJSON
		}
	case formInterface:
		if t.NumMethod() > 0 {
			p.fromLua = formNone
		}
	}
	if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		p.toLua = formText
	}
	if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		p.fromLua = formText
	}
	return p
}

func formOf(t reflect.Type) form {
	switch t {
	case reflect.TypeFor[time.Duration]():
		return formDuration
	case reflect.TypeFor[json.Number]():
		return formDigits
	case reflect.TypeFor[error]():
		return formError
	}
	switch t.Kind() {
	case reflect.Bool:
		return formBool
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		return formInt
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64, reflect.Uintptr:
		return formUint
	case reflect.Float32, reflect.Float64:
		return formFloat
	case reflect.String:
		return formString
	case reflect.Pointer:
		return formPointer
	case reflect.Interface:
		return formInterface
	case reflect.Slice, reflect.Array:
		if t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 {
			return formBytes
		}
		return formList
	case reflect.Map:
		return formMap
	case reflect.Struct:
		return formStruct
	}
	return formNone
}

// unsupported returns a type within p that cannot cross in the given direction, or nil.
func (p *plan) unsupported(intoGo bool, seen map[*plan]bool) reflect.Type {
	if p == nil || seen[p] {
		return nil
	}
	seen[p] = true
	form := p.toLua
	if intoGo {
		form = p.fromLua
	}
	switch form {
	case formNone:
		return p.Type
	case formText:
		return nil
	}
	for _, f := range p.fields {
		if bad := f.plan.unsupported(intoGo, seen); bad != nil {
			return bad
		}
	}
	return cmp.Or(p.key.unsupported(intoGo, seen), p.elem.unsupported(intoGo, seen))
}

type structField struct {
	name                string
	key                 lua.LValue
	plan                *plan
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
			name := cmp.Or(parts[0], f.Name)
			fields = append(fields, structField{
				name: name, key: lua.LString(name), index: f.Index,
				omitEmpty: slices.Contains(parts[1:], "omitempty"), omitZero: slices.Contains(parts[1:], "omitzero"),
			})
		}
	}
	return fields
}

func (f *structField) omits(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Slice, reflect.Map:
		return f.omitEmpty && v.Len() == 0 || f.omitZero && v.IsNil()
	case reflect.Struct, reflect.Array:
		return f.omitZero && v.IsZero()
	}
	return (f.omitEmpty || f.omitZero) && v.IsZero()
}
