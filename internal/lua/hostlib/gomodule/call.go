package gomodule

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// goFunction is an ordinary Go function that Lua can call.
type goFunction struct {
	value        reflect.Value
	takesContext bool
	params       []*plan // those that Lua must give
	rest         *plan   // of further arguments, if it is variadic
	results      []*plan // without a trailing error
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
			f.rest = planOf(param.Elem())
		default:
			f.params = append(f.params, planOf(param))
		}
		if bad := planOf(param).unreadable; bad != nil {
			return nil, fmt.Errorf("parameter %d needs a %v, which Lua cannot give", i+1, bad)
		}
	}
	for i := range t.NumOut() {
		if i == t.NumOut()-1 && t.Out(i) == reflect.TypeFor[error]() {
			break
		}
		if bad := planOf(t.Out(i)).unsupported(false, map[*plan]bool{}); bad != nil {
			return nil, fmt.Errorf("result %d holds a %v, which Lua cannot take", i+1, bad)
		}
		f.results = append(f.results, planOf(t.Out(i)))
	}
	return f, nil
}

// boundFunction is a goFunction in one actor.
type boundFunction struct {
	*goFunction
	name    string
	binding *hostlib.Binding
	machine *engine.Machine
	trail   func() *trail
	spare   *frame
	quick   *quickCall // if its signature is a common one

	abandoned chan struct{} // closed, and replaced, by abandon
	abandon   func()
}

func (f *goFunction) bind(b *hostlib.Binding, name string) *boundFunction {
	bound := &boundFunction{goFunction: f, name: name, binding: b, machine: engine.Of(b.L), abandoned: make(chan struct{})}
	bound.trail = func() *trail { return trailOf(b.Actor) }
	bound.quick = bound.newQuickCall()
	bound.abandon = func() {
		bound.quick = nil // the call that is left behind has its memory
		close(bound.abandoned)
		bound.abandoned = make(chan struct{})
	}
	return bound
}

func (f *boundFunction) callFromLua(L *lua.LState) int {
	if f.quick != nil && f.callQuickly(L) {
		return len(f.results)
	}
	// A call that fails, or is abandoned, keeps its frame.
	frame := f.spare
	f.spare = nil
	if frame == nil {
		frame = f.newFrame()
	}
	args := f.arguments(L, frame)
	var results []reflect.Value
	if f.takesContext {
		results = f.callAside(L, args)
	} else {
		frame.given = args
		f.callInTurn(L, frame.call)
		results, frame.given, frame.results = frame.results, nil, nil
	}
	f.push(L, &frame.toLua, results)
	for _, arg := range frame.args {
		arg.SetZero()
	}
	frame.toLua, f.spare = toLua{}, frame
	return len(results)
}

// frame is the memory of one call, which the next can use again.
type frame struct {
	args    []reflect.Value // the context, if there is one, and the fixed parameters
	fromLua fromLua
	toLua   toLua

	call           *turnCall // takes given, and sets results
	given, results []reflect.Value
}

func (f *boundFunction) newFrame() *frame {
	frame := &frame{fromLua: fromLua{trail: f.trail}}
	frame.call = f.newTurnCall(func() (err error) { frame.results, err = f.invoke(frame.given); return err })
	if f.takesContext {
		frame.args = append(frame.args, reflect.New(reflect.TypeFor[context.Context]()).Elem())
	}
	for _, p := range f.params {
		frame.args = append(frame.args, reflect.New(p.Type).Elem())
	}
	return frame
}

func (f *boundFunction) arguments(L *lua.LState, frame *frame) []reflect.Value {
	count := L.GetTop()
	for count > len(f.params) && L.Get(count) == lua.LNil {
		count--
	}
	if count > len(f.params) && f.rest == nil {
		hostlib.Fail(L, f.name, "got %d arguments, wanted %d", count, len(f.params))
	}
	args, first := slices.Clip(frame.args), len(frame.args)-len(f.params)
	for i := range max(count, len(f.params)) {
		p := f.rest
		if i < len(f.params) {
			p = f.params[i]
		} else {
			args = append(args, reflect.New(p.Type).Elem())
		}
		frame.fromLua.walk = walk{}
		if err := frame.fromLua.store(p, args[first+i], L.Get(i+1)); err != nil {
			hostlib.Check(L, f.name, err.In(fmt.Sprint("argument ", i+1)))
		}
	}
	return args
}

func (f *boundFunction) push(L *lua.LState, c *toLua, results []reflect.Value) {
	for i, result := range results {
		v, err := c.value(f.results[i], result)
		if err != nil {
			hostlib.Check(L, f.name, err.In(fmt.Sprint("result ", i+1)))
		}
		L.Push(v)
	}
	c.adopt(f.binding.Null(), &f.binding.Arrays)
	for _, err := range c.errors {
		f.trail().add(err.Error(), err)
	}
}

func (f *goFunction) invoke(args []reflect.Value) (results []reflect.Value, err error) {
	results = f.value.Call(args)
	if len(results) > len(f.results) {
		err, _ = reflect.TypeAssert[error](results[len(f.results)])
	}
	return results[:len(f.results)], err
}

// turnCall is a call that keeps its actor. It is made once, so that running it allocates nothing.
type turnCall struct {
	run       func()
	abandoned chan struct{}
	err       error
}

func (f *boundFunction) newTurnCall(call func() error) *turnCall {
	c := new(turnCall)
	c.run = func() {
		returned := false
		defer func() {
			if returned {
				return
			}
			c.err = f.failure(recover())
			if errors.Is(c.err, errGoexit) {
				// Nothing stops runtime.Goexit, so the turn has to be given up as if it were blocked.
				f.binding.Logger.Error(c.err.Error(), "function", f.name)
				<-c.abandoned
			}
		}()
		c.err = call()
		returned = true
	}
	return c
}

// callInTurn runs c, and raises its error. If it blocks, the turn limit or a swap abandons the turn.
func (f *boundFunction) callInTurn(L *lua.LState, c *turnCall) {
	c.abandoned = f.abandoned
	f.machine.Block(c.run, f.abandon)
	if c.err != nil {
		f.raise(L, c.err)
	}
}

// callAside runs the function while other handlers do. It has a goroutine of its own, so that one
// which ignores its context cannot hold up a swap. args has room for that context.
func (f *boundFunction) callAside(L *lua.LState, args []reflect.Value) []reflect.Value {
	type outcome struct {
		results []reflect.Value
		err     error
	}
	var got outcome
	f.binding.Wait(L, func(ctx context.Context) {
		args[0].Set(reflect.ValueOf(ctx))
		done := make(chan outcome, 1)
		go func() {
			var result outcome
			returned := false
			defer func() {
				if !returned {
					result.err = f.failure(recover())
				}
				done <- result
			}()
			result.results, result.err = f.invoke(args)
			returned = true
		}()
		select {
		case got = <-done:
		case <-ctx.Done():
			got.err = ctx.Err()
		}
	})
	if got.err != nil {
		f.raise(L, got.err)
	}
	return got.results
}

var errGoexit = errors.New("the Go function ended its goroutine")

// failure returns the error of a function that did not return, given what recover says.
func (f *boundFunction) failure(recovered any) error {
	if recovered == nil {
		return errGoexit
	}
	f.binding.Logger.Debug("a Go function panicked", "function", f.name, "stack", string(debug.Stack()))
	if cause, ok := recovered.(error); ok {
		return fmt.Errorf("the Go function panicked: %w", cause)
	}
	return fmt.Errorf("the Go function panicked: %v", recovered)
}

func (f *boundFunction) raise(L *lua.LState, err error) {
	text := fmt.Sprintf("%s: %v", f.name, err)
	f.trail().add(text, err)
	engine.Raisef(L, "%s", text)
}
