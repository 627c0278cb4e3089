package gomodule

import (
	"reflect"

	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	lua "github.com/yuin/gopher-lua"
)

// quickCall calls a function with up to two scalar parameters and one scalar result. Reflection would cost several times the rest of the call.
type quickCall struct {
	args   [2]scalar
	result scalar
	call   *turnCall // takes args, and sets result
}

// scalar holds a value in the field for its kind.
type scalar struct {
	truth  bool
	small  int
	large  int64
	number float64
	text   string
}

// newQuickCall returns nil for a function of any other signature.
func (f *boundFunction) newQuickCall() *quickCall {
	q, fn := new(quickCall), f.value.Interface()
	a, r := &q.args[0], &q.result
	// There is one of these for each signature, so they do nothing else.
	call := first(
		returning(q, fn, &r.truth), returning(q, fn, &r.small), returning(q, fn, &r.large), returning(q, fn, &r.number), returning(q, fn, &r.text),
		procedure(fn, &a.truth), procedure(fn, &a.small), procedure(fn, &a.large), procedure(fn, &a.number), procedure(fn, &a.text))
	if call == nil {
		return nil
	}
	q.call = f.newTurnCall(call)
	return q
}

func procedure[A any](fn any, a *A) func() error {
	switch fn := fn.(type) {
	case func():
		return func() error { fn(); return nil }
	case func() error:
		return fn
	case func(A):
		return func() error { fn(*a); return nil }
	case func(A) error:
		return func() error { return fn(*a) }
	}
	return nil
}

func returning[R any](q *quickCall, fn any, r *R) func() error {
	switch fn := fn.(type) {
	case func() R:
		return func() error { *r = fn(); return nil }
	case func() (R, error):
		return func() (err error) { *r, err = fn(); return err }
	}
	a, b := &q.args[0], &q.args[1]
	return first(unary(fn, &a.small, b, r), unary(fn, &a.large, b, r), unary(fn, &a.number, b, r), unary(fn, &a.text, b, r))
}

func unary[A, R any](fn any, a *A, b *scalar, r *R) func() error {
	switch fn := fn.(type) {
	case func(A) R:
		return func() error { *r = fn(*a); return nil }
	case func(A) (R, error):
		return func() (err error) { *r, err = fn(*a); return err }
	}
	return first(binary(fn, a, &b.small, r), binary(fn, a, &b.large, r), binary(fn, a, &b.number, r), binary(fn, a, &b.text, r))
}

func binary[A, B, R any](fn any, a *A, b *B, r *R) func() error {
	switch fn := fn.(type) {
	case func(A, B) R:
		return func() error { *r = fn(*a, *b); return nil }
	case func(A, B) (R, error):
		return func() (err error) { *r, err = fn(*a, *b); return err }
	}
	return nil
}

func first(calls ...func() error) func() error {
	for _, call := range calls {
		if call != nil {
			return call
		}
	}
	return nil
}

// callQuickly reports false, having done nothing, if an argument needs the general rules.
func (f *boundFunction) callQuickly(L *lua.LState) bool {
	q := f.quick
	if L.GetTop() != len(f.params) {
		return false
	}
	for i, p := range f.params {
		if !q.args[i].read(p.Kind(), L.Get(i+1)) {
			return false
		}
	}
	f.callInTurn(L, q.call)
	if len(f.results) > 0 {
		L.Push(f.valueOf(f.results[0].Kind(), &q.result))
	}
	q.args[0].text, q.args[1].text, q.result.text = "", "", ""
	return true
}

func (s *scalar) read(kind reflect.Kind, v lua.LValue) bool {
	switch v := v.(type) {
	case lua.LNumber:
		s.number, s.small, s.large = float64(v), int(v), int64(v)
		exact := v >= -json.MaxExact && v <= json.MaxExact
		return kind == reflect.Float64 || exact && (kind == reflect.Int && lua.LNumber(s.small) == v || kind == reflect.Int64 && lua.LNumber(s.large) == v)
	case lua.LString:
		s.text = string(v)
		return kind == reflect.String
	case lua.LBool:
		s.truth = bool(v)
		return kind == reflect.Bool
	}
	return false
}

func (f *boundFunction) valueOf(kind reflect.Kind, s *scalar) lua.LValue {
	switch kind {
	case reflect.Float64:
		return f.machine.Number(lua.LNumber(s.number))
	case reflect.Int:
		return f.wholeNumber(int64(s.small))
	case reflect.Int64:
		return f.wholeNumber(s.large)
	case reflect.String:
		return lua.LString(s.text)
	}
	return lua.LBool(s.truth)
}

// wholeNumber does not allocate for each.
func (f *boundFunction) wholeNumber(n int64) lua.LValue {
	if n < -json.MaxExact || n > json.MaxExact {
		return wholeNumber(n)
	}
	return f.machine.Number(lua.LNumber(n))
}
