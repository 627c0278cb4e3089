package luaapp

import (
	"errors"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// future is a call's future, or one that this state settles. The results of the latter never leave Lua.
type future struct {
	*actor.Future
	own *[]lua.LValue
}

func (s *state) future(f *future) lua.LValue {
	if s.futureClass == nil {
		s.futureClass = s.class("future", func() fields {
			class := fields{"__index": s.functions(methods{"await": s.await, "try": s.try, "next": s.next, "timeout": s.timeout})}
			unawaited := s.function(func(L *lua.LState) int {
				L.RaiseError("a future is used in place of its result; add :await() to the call")
				return 0
			})
			for _, operator := range []string{"__add", "__sub", "__mul", "__div", "__mod", "__pow", "__unm", "__concat", "__len"} {
				class[operator] = unawaited
			}
			return class
		})
	}
	return s.userdata(f, s.futureClass)
}

func (s *state) results(room []lua.LValue, f *future, values actor.Values, err error) ([]lua.LValue, error) {
	switch {
	case err != nil:
		return nil, err
	case f.own != nil:
		return *f.own, nil
	}
	return s.decoder.Decode(room, values)
}

// pushResults waits for the receiver's results, and pushes them after whatever is on the stack.
func (s *state) pushResults(L *lua.LState, method string) (int, error) {
	f := receiver[*future](L, "future", method)
	s.beforeWait(L)
	var values actor.Values
	err := s.park(L, func() (err error) { values, err = s.actor.Await(f.Future); return err })
	var room [4]lua.LValue
	results, err := s.results(room[:0], f, values, err)
	return luavm.Push(L, results...), err
}

func (s *state) await(L *lua.LState) int {
	count, err := s.pushResults(L, "await")
	if err != nil {
		s.raise(L, err)
	}
	return count
}

func (s *state) try(L *lua.LState) int {
	L.Push(lua.LTrue)
	count, err := s.pushResults(L, "try")
	if err != nil {
		return luavm.Push(L, lua.LFalse, s.errorValue(err))
	}
	return count + 1
}

func (s *state) timeout(L *lua.LState) int {
	f := receiver[*future](L, "future", "timeout")
	return luavm.Push(L, s.future(&future{s.actor.Within(f.Future, seconds(L, "future:timeout", 2)), f.own}))
}

// promise returns a future and the function that settles it.
func (s *state) promise(after ...*actor.Future) (*future, func([]lua.LValue, error)) {
	inner, settle := s.actor.Promise(after...)
	f := &future{inner, new([]lua.LValue)}
	return f, func(results []lua.LValue, err error) {
		if *f.own = results; err == nil {
			settle(actor.Values{}, nil)
		} else {
			settle(actor.Values{}, s.callError(err))
		}
	}
}

func (s *state) when(f *future, then func([]lua.LValue, error)) {
	s.actor.When(f.Future, func(values actor.Values, err error) { then(s.results(nil, f, values, err)) })
}

func (s *state) next(L *lua.LState) int {
	f := receiver[*future](L, "future", "next")
	onResults, onError := optionalCallback(L, "future:next", 2), optionalCallback(L, "future:next", 3)
	derived, settle := s.promise(f.Future)
	s.when(f, func(results []lua.LValue, err error) {
		switch {
		case err == nil && onResults != nil:
			results, err = s.Call("a future's callback", onResults, results...)
		case err != nil && onError != nil:
			results, err = s.Call("a future's callback", onError, s.errorValue(err))
		}
		if inner, ok := luavm.Held[*future](first(results)); ok {
			s.when(inner, settle)
		} else {
			settle(results, err)
		}
	})
	return luavm.Push(L, s.future(derived))
}

func (s *state) all(L *lua.LState) int {
	s.Effect(L, "luat.all")
	list := luavm.Argument[*lua.LTable](L, "luat.all", 1, "a list of futures")
	gathered, keys := s.Table(luavm.Len(list), 0), []lua.LValue{}
	var futures []*future
	var inner []*actor.Future
	luavm.Each(list, func(key, value lua.LValue) bool {
		if f, ok := luavm.Held[*future](value); ok {
			keys, futures, inner = append(keys, key), append(futures, f), append(inner, f.Future)
		}
		luavm.Set(gathered, key, value)
		return true
	})
	derived, settle := s.promise(inner...)
	left := len(futures)
	if left == 0 {
		settle([]lua.LValue{gathered}, nil)
	}
	for i, f := range futures {
		s.when(f, func(results []lua.LValue, err error) {
			luavm.Set(gathered, keys[i], first(results))
			if left--; left == 0 || err != nil {
				settle([]lua.LValue{gathered}, err)
			}
		})
	}
	return luavm.Push(L, s.future(derived))
}

func (s *state) callError(err error) *actor.Error {
	if failure, ok := errors.AsType[*actor.Error](err); ok {
		return failure
	}
	return &actor.Error{Kind: actor.Raised, Message: err.Error(), Node: s.app.world.Env.Name, Traceback: Traceback(err)}
}

func (s *state) raise(L *lua.LState, err error) {
	if _, ofACall := errors.AsType[*actor.Error](err); !ofACall {
		L.RaiseError("%v", err)
	}
	L.Error(s.errorValue(err), 0)
}

// errorValue returns the table that Lua sees for a failed call.
func (s *state) errorValue(err error) lua.LValue {
	failure := s.callError(err)
	t := luavm.TextRecord(s.vm.L(), map[string]string{
		"kind": string(failure.Kind), "message": failure.Message, "node": failure.Node, "traceback": failure.Traceback,
	})
	t.Metatable = s.class("error", func() fields {
		return fields{"__concat": s.function(concatAsText), "__tostring": s.function(func(L *lua.LState) int {
			t := luavm.Argument[*lua.LTable](L, "tostring", 1, "an error")
			part := func(name string) string { return lua.LVAsString(t.RawGetString(name)) }
			return luavm.Push(L, lua.LString((&actor.Error{Kind: actor.Kind(part("kind")), Message: part("message"), Node: part("node")}).Error()))
		})}
	})
	return t
}
