package luaapp

import (
	"errors"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// futures binds futures, and the errors that calls give.
type futures struct {
	*state
	meta *lua.LTable // kept, since every call makes a future
}

// future is a call's future, or one that this state settles. The results of the latter never leave Lua.
type future struct {
	*actor.Future
	own   *[]lua.LValue
	local *localCall
}

func (b *futures) value(f *future) lua.LValue {
	if b.meta == nil {
		b.meta = b.class("future", func() fields {
			class := fields{"__index": b.functions(hostlib.Functions{"await": b.await, "try": b.try, "next": b.next, "timeout": b.timeout})}
			unawaited := b.function(func(L *lua.LState) int {
				L.RaiseError("a future is used in place of its result; add :await() to the call")
				return 0
			})
			for _, operator := range []string{"__add", "__sub", "__mul", "__div", "__mod", "__pow", "__unm", "__concat", "__len"} {
				class[operator] = unawaited
			}
			return class
		})
	}
	return b.userdata(f, b.meta)
}

func (b *futures) results(room []lua.LValue, f *future, values actor.Values, err error) ([]lua.LValue, error) {
	switch {
	case err != nil:
		return nil, err
	case f.own != nil:
		return *f.own, nil
	case f.local != nil && f.local.answered:
		return f.local.results.Values(), nil
	}
	return b.decoder.Decode(room, values)
}

// pushResults waits for the receiver's results, and pushes them after whatever is on the stack.
func (b *futures) pushResults(L *lua.LState, method string) (int, error) {
	f := hostlib.Receiver[*future](L, "future", method)
	b.beforeWait(L)
	var values actor.Values
	err := b.park(L, func() (err error) { values, err = b.actor.Await(f.Future); return err })
	var room [4]lua.LValue
	results, err := b.results(room[:0], f, values, err)
	return luavm.Push(L, results...), err
}

func (b *futures) await(L *lua.LState) int {
	count, err := b.pushResults(L, "await")
	if err != nil {
		b.raise(L, err)
	}
	return count
}

func (b *futures) try(L *lua.LState) int {
	L.Push(lua.LTrue)
	count, err := b.pushResults(L, "try")
	if err != nil {
		return luavm.Push(L, lua.LFalse, b.errorValue(err))
	}
	return count + 1
}

func (b *futures) timeout(L *lua.LState) int {
	f := hostlib.Receiver[*future](L, "future", "timeout")
	return luavm.Push(L, b.value(&future{Future: b.actor.Within(f.Future, luavm.SecondsAt(L, "future:timeout", 2)), own: f.own}))
}

// promise returns a future and the function that settles it.
func (b *futures) promise(after ...*actor.Future) (*future, func([]lua.LValue, error)) {
	inner, settle := b.actor.Promise(after...)
	f := &future{Future: inner, own: new([]lua.LValue)}
	return f, func(results []lua.LValue, err error) {
		*f.own = results
		if err == nil {
			settle(actor.Values{}, nil)
		} else {
			settle(actor.Values{}, b.callError(err))
		}
	}
}

func (b *futures) when(f *future, then func([]lua.LValue, error)) {
	b.actor.When(f.Future, func(values actor.Values, err error) { then(b.results(nil, f, values, err)) })
}

func (b *futures) next(L *lua.LState) int {
	f := hostlib.Receiver[*future](L, "future", "next")
	onResults := hostlib.Optional[*lua.LFunction](L, "future:next", 2, "a function")
	onError := hostlib.Optional[*lua.LFunction](L, "future:next", 3, "a function")
	derived, settle := b.promise(f.Future)
	b.when(f, func(results []lua.LValue, err error) {
		switch {
		case err == nil && onResults != nil:
			results, err = b.Call("a future's callback", onResults, results...)
		case err != nil && onError != nil:
			results, err = b.Call("a future's callback", onError, b.errorValue(err))
		}
		if inner, ok := luavm.Held[*future](first(results)); ok {
			b.when(inner, settle)
		} else {
			settle(results, err)
		}
	})
	return luavm.Push(L, b.value(derived))
}

func (b *futures) all(L *lua.LState) int {
	b.Effect(L, "luat.all")
	list := luavm.Argument[*lua.LTable](L, "luat.all", 1, "a list of futures")
	gathered, keys := b.Table(luavm.Len(list), 0), []lua.LValue{}
	var futures []*future
	var inner []*actor.Future
	luavm.Each(list, func(key, value lua.LValue) bool {
		if f, ok := luavm.Held[*future](value); ok {
			keys, futures, inner = append(keys, key), append(futures, f), append(inner, f.Future)
		}
		luavm.Set(gathered, key, value)
		return true
	})
	derived, settle := b.promise(inner...)
	left := len(futures)
	if left == 0 {
		settle([]lua.LValue{gathered}, nil)
	}
	for i, f := range futures {
		b.when(f, func(results []lua.LValue, err error) {
			b.vm.Set(gathered, keys[i], first(results))
			left--
			if left == 0 || err != nil {
				settle([]lua.LValue{gathered}, err)
			}
		})
	}
	return luavm.Push(L, b.value(derived))
}

func (b *futures) callError(err error) *actor.Error {
	if failure, ok := errors.AsType[*actor.Error](err); ok {
		return failure
	}
	return &actor.Error{Kind: actor.Raised, Message: err.Error(), Node: b.app.deps.Env.Name, Traceback: Traceback(err)}
}

func (b *futures) raise(L *lua.LState, err error) {
	if _, ofACall := errors.AsType[*actor.Error](err); !ofACall {
		L.RaiseError("%v", err)
	}
	L.Error(b.errorValue(err), 0)
}

// errorValue returns the table that Lua sees for a failed call.
func (b *futures) errorValue(err error) lua.LValue {
	failure := b.callError(err)
	t := luavm.TextRecord(b.root, map[string]string{
		"kind": string(failure.Kind), "message": failure.Message, "node": failure.Node, "traceback": failure.Traceback,
	})
	t.Metatable = b.errorClass()
	return t
}

func (v *values) errorClass() *lua.LTable {
	return v.class("error", func() fields {
		return fields{"__concat": v.function(concatAsText), "__tostring": v.function(func(L *lua.LState) int {
			t := luavm.Argument[*lua.LTable](L, "tostring", 1, "an error")
			part := func(name string) string { return lua.LVAsString(luavm.Field(t, name)) }
			return luavm.Push(L, lua.LString((&actor.Error{Kind: actor.Kind(part("kind")), Message: part("message"), Node: part("node")}).Error()))
		})}
	})
}
