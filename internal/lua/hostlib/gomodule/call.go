package gomodule

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

// goFunction is an ordinary Go function that Lua can call.
type goFunction struct {
	value        reflect.Value
	takesContext bool
	params       []reflect.Type // those that Lua must give
	rest         reflect.Type   // the type of further arguments, if it is variadic
	results      int            // their number, without a trailing error
}

func newGoFunction(fn any) (*goFunction, error) {
	f := &goFunction{value: reflect.ValueOf(fn)}
	if f.value.Kind() != reflect.Func {
		return nil, fmt.Errorf("it is a %T, wanted a Go function", fn)
	}
	if f.value.IsNil() {
		return nil, errors.New("it is nil")
	}
	t := f.value.Type()
	for i := range t.NumIn() {
		param := t.In(i)
		switch {
		case i == 0 && param == reflect.TypeFor[context.Context]():
			f.takesContext = true
			continue
		case param == reflect.TypeFor[*lua.LState]():
			return nil, errors.New("it takes a *lua.LState; offer it through a loader")
		case t.IsVariadic() && i == t.NumIn()-1:
			f.rest = param.Elem()
		default:
			f.params = append(f.params, param)
		}
		if bad := unsupported(param, true, map[reflect.Type]bool{}); bad != nil {
			return nil, fmt.Errorf("parameter %d needs a %v, which Lua cannot give", i+1, bad)
		}
	}
	for i := range t.NumOut() {
		if i == t.NumOut()-1 && t.Out(i) == reflect.TypeFor[error]() {
			break
		}
		if bad := unsupported(t.Out(i), false, map[reflect.Type]bool{}); bad != nil {
			return nil, fmt.Errorf("result %d holds a %v, which Lua cannot take", i+1, bad)
		}
		f.results++
	}
	return f, nil
}

func (f *goFunction) callFromLua(L *lua.LState, b *hostlib.Binding, fn string) int {
	args := f.arguments(L, fn)
	var got outcome
	b.Wait(L, func(ctx context.Context) { got = f.call(ctx, args) })
	if got.stack != nil {
		b.Logger.Debug("a Go function panicked", "function", fn, "stack", string(got.stack))
	}
	hostlib.Check(L, fn, got.err)
	for i, result := range got.results {
		v, err := (&toLua{null: b.Null(), mark: &b.Arrays}).value(result)
		if err != nil {
			hostlib.Check(L, fn, err.In(fmt.Sprint("result ", i+1)))
		}
		L.Push(v)
	}
	return len(got.results)
}

func (f *goFunction) arguments(L *lua.LState, fn string) []reflect.Value {
	count := L.GetTop()
	for count > len(f.params) && L.Get(count) == lua.LNil {
		count--
	}
	if count > len(f.params) && f.rest == nil {
		hostlib.Fail(L, fn, "got %d arguments, wanted %d", count, len(f.params))
	}
	args := make([]reflect.Value, max(count, len(f.params)))
	for i := range args {
		t := f.rest
		if i < len(f.params) {
			t = f.params[i]
		}
		args[i] = reflect.New(t).Elem()
		if err := new(fromLua).store(args[i], L.Get(i+1)); err != nil {
			hostlib.Check(L, fn, err.In(fmt.Sprint("argument ", i+1)))
		}
	}
	return args
}

type outcome struct {
	results []reflect.Value
	err     error
	stack   []byte // of a panic
}

// call runs the function on a goroutine of its own, so that one which ignores ctx cannot hold up a swap.
func (f *goFunction) call(ctx context.Context, args []reflect.Value) outcome {
	if f.takesContext {
		args = append([]reflect.Value{reflect.ValueOf(ctx)}, args...)
	}
	done := make(chan outcome, 1)
	go func() {
		got := outcome{err: errors.New("the Go function ended its goroutine")}
		defer func() {
			if problem := recover(); problem != nil {
				got = outcome{err: fmt.Errorf("the Go function panicked: %v", problem), stack: debug.Stack()}
			}
			done <- got
		}()
		results := f.value.Call(args)
		got = outcome{results: results[:f.results]}
		if len(results) > f.results {
			got.err, _ = reflect.TypeAssert[error](results[f.results])
		}
	}()
	select {
	case got := <-done:
		return got
	case <-ctx.Done():
		return outcome{err: ctx.Err()}
	}
}
