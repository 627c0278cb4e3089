package luaapp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

const wantedMethods = "a table of methods"

// exports binds what receives messages: exports, objects and child actors.
type exports struct{ *state }

func (e exports) export(L *lua.LState) int {
	e.Effect(L, "luat.export")
	name := hostlib.Text(L, "luat.export", 1, "a name")
	self := L.Get(2)
	object, isObject := luavm.Held[*luaval.Object](self)
	if !isObject {
		object = &luaval.Object{Methods: luavm.Argument[*lua.LTable](L, "luat.export", 2, wantedMethods)}
	}
	cancel, err := e.actor.Export(name, e.handler(self, object.Methods))
	hostlib.Check(L, "luat.export", err)
	return luavm.Push(L, e.handle("cancel", cancel))
}

func (e exports) object(L *lua.LState) int {
	e.Effect(L, "luat.object")
	object := &luaval.Object{Methods: luavm.Argument[*lua.LTable](L, "luat.object", 1, wantedMethods)}
	self := e.userdata(object, e.record(fields{"__index": object.Methods, "__newindex": object.Methods, "__tostring": e.constant("object")}))
	object.Ref = e.actor.Object(e.handler(self, object.Methods))
	return luavm.Push(L, self)
}

func (e exports) handler(self lua.LValue, table *lua.LTable) actor.Handler {
	return func(m *actor.Message) (actor.Values, error) { return e.deliver(m, self, table) }
}

// deliver calls the method that a message names.
func (e exports) deliver(m *actor.Message, self lua.LValue, table *lua.LTable) (actor.Values, error) {
	method := luavm.Field(table, m.Method)
	if method == lua.LNil && table.Metatable != lua.LNil {
		var err error
		if method, err = e.inherited(table, m.Method); err != nil {
			return actor.Values{}, e.failed(actor.Raised, cmp.Or(e.module, m.To)+"."+m.Method, err)
		}
	}
	if method.Type() != lua.LTFunction {
		return actor.Values{}, &actor.Error{
			Kind: actor.NoMethod, Message: fmt.Sprintf("%s has no method %q%s", subject(m), m.Method, nearest.Hint(m.Method, methodNames(table))),
		}
	}
	var room [4]lua.LValue
	args, err := e.arguments(append(room[:0], self), m)
	if err != nil {
		return actor.Values{}, &actor.Error{Kind: actor.Rejected, Message: fmt.Sprintf("the arguments of %s.%s: %v", m.To, m.Method, err)}
	}
	e.refreshEnv()
	results, err := e.vm.Call(method, args...)
	defer e.turnEnded(err)
	e.ended(Handler{what: cmp.Or(e.module, subject(m)), method: m.Method}, method, err)
	if err != nil {
		return actor.Values{}, e.failed(actor.Raised, cmp.Or(e.module, m.To)+"."+m.Method, err)
	}
	if !m.Awaited() || takenByCaller(m, results) {
		return actor.Values{}, nil
	}
	return e.encodeResults(cmp.Or(e.module, m.To), m.Method, results)
}

func (e exports) inherited(table *lua.LTable, name string) (method lua.LValue, err error) {
	err = e.protect(func(L *lua.LState) error { method = luavm.Index(L, table, name); return nil })
	return method, err
}

func (s *state) encodeResults(to, method string, results []lua.LValue) (actor.Values, error) {
	values, fault := s.encoder.Encode(results...)
	if fault != nil {
		return values, s.failed(actor.Raised, to+"."+method, fmt.Errorf("%s.%s: %s", to, method, describeFault(fault, "result")))
	}
	return values, nil
}

// failed reports an error here, and returns it in the form that the caller gets.
func (s *state) failed(kind actor.Kind, what string, err error) *actor.Error {
	s.report(what, err)
	if errors.Is(err, ErrExit) {
		kind = actor.Restarted
	}
	return &actor.Error{Kind: kind, Message: s.app.withoutSecrets(err.Error()), Traceback: s.app.withoutSecrets(Traceback(err))}
}

// hookFailed is failed for code that the caller did not ask for, and so needs to be told of.
func (s *state) hookFailed(kind actor.Kind, what string, err error) error {
	failure := s.failed(kind, what, err)
	failure.Message = what + ": " + failure.Message
	return failure
}

func subject(m *actor.Message) string {
	if m.To != "" && m.To[0] == '#' {
		return "the object"
	}
	return m.To
}

func methodNames(table *lua.LTable) []string {
	names := slices.DeleteFunc(textKeys(table), func(key string) bool { return luavm.Field(table, key).Type() != lua.LTFunction })
	return slices.Sorted(slices.Values(names))
}

func textKeys(t *lua.LTable) (keys []string) {
	luavm.Each(t, func(key, _ lua.LValue) bool {
		if text, ok := key.(lua.LString); ok {
			keys = append(keys, string(text))
		}
		return true
	})
	return keys
}
