package gomodule

import (
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	lua "github.com/yuin/gopher-lua"
)

// quickCall calls a function without reflection, which would cost several times the rest of the call.
// It reports false, having done nothing, if an argument needs the general rules.
type quickCall func(*boundFunction, *lua.LState) bool

type scalar interface {
	bool | int | int64 | float64 | string
}

// none is the result of a function that has none.
type none struct{}

// quickCallOf knows the signatures with up to one scalar parameter, or two of one type, and up to one scalar result.
func quickCallOf(fn any) quickCall {
	for _, try := range []func(any) quickCall{
		quickProcedure, quickReturning[bool], quickReturning[int], quickReturning[int64], quickReturning[float64], quickReturning[string],
	} {
		if call := try(fn); call != nil {
			return call
		}
	}
	return nil
}

func quickProcedure(fn any) quickCall {
	switch fn := fn.(type) {
	case func():
		return quick(0, func(_, _ bool) (none, error) { fn(); return none{}, nil })
	case func() error:
		return quick(0, func(_, _ bool) (none, error) { return none{}, fn() })
	}
	return first(procedureOf[bool](fn), procedureOf[int](fn), procedureOf[int64](fn), procedureOf[float64](fn), procedureOf[string](fn))
}

func procedureOf[A scalar](fn any) quickCall {
	switch fn := fn.(type) {
	case func(A):
		return quick(1, func(a, _ A) (none, error) { fn(a); return none{}, nil })
	case func(A) error:
		return quick(1, func(a, _ A) (none, error) { return none{}, fn(a) })
	}
	return nil
}

func quickReturning[R scalar](fn any) quickCall {
	switch fn := fn.(type) {
	case func() R:
		return quick(0, func(_, _ bool) (R, error) { return fn(), nil })
	case func() (R, error):
		return quick(0, func(_, _ bool) (R, error) { return fn() })
	}
	return first(functionOf[int, R](fn), functionOf[int64, R](fn), functionOf[float64, R](fn), functionOf[string, R](fn))
}

func functionOf[A, R scalar](fn any) quickCall {
	switch fn := fn.(type) {
	case func(A) R:
		return quick(1, func(a, _ A) (R, error) { return fn(a), nil })
	case func(A) (R, error):
		return quick(1, func(a, _ A) (R, error) { return fn(a) })
	case func(A, A) R:
		return quick(2, func(a, b A) (R, error) { return fn(a, b), nil })
	case func(A, A) (R, error):
		return quick(2, fn)
	}
	return nil
}

func first(calls ...quickCall) quickCall {
	for _, call := range calls {
		if call != nil {
			return call
		}
	}
	return nil
}

func quick[A scalar, R scalar | none](count int, fn func(A, A) (R, error)) quickCall {
	return func(f *boundFunction, L *lua.LState) bool {
		var a, b A
		if L.GetTop() != count || count > 0 && !readScalar(&a, L.Get(1)) || count > 1 && !readScalar(&b, L.Get(2)) {
			return false
		}
		var result R
		f.callInTurn(L, func() (err error) { result, err = fn(a, b); return err })
		f.pushScalar(L, &result)
		return true
	}
}

func readScalar(dst any, v lua.LValue) bool {
	n, isNumber := v.(lua.LNumber)
	exact := isNumber && n >= -json.MaxExact && n <= json.MaxExact
	switch dst := dst.(type) {
	case *float64:
		*dst = float64(n)
		return isNumber
	case *int:
		*dst = int(n)
		return exact && lua.LNumber(*dst) == n
	case *int64:
		*dst = int64(n)
		return exact && lua.LNumber(*dst) == n
	case *string:
		text, ok := v.(lua.LString)
		*dst = string(text)
		return ok
	case *bool:
		truth, ok := v.(lua.LBool)
		*dst = bool(truth)
		return ok
	}
	return false
}

func (f *boundFunction) pushScalar(L *lua.LState, result any) {
	switch result := result.(type) {
	case *float64:
		L.Push(f.machine.Number(lua.LNumber(*result)))
	case *int:
		L.Push(wholeNumber(int64(*result)))
	case *int64:
		L.Push(wholeNumber(*result))
	case *string:
		L.Push(lua.LString(*result))
	case *bool:
		L.Push(lua.LBool(*result))
	}
}
