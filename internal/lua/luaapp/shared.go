package luaapp

import (
	"maps"
	"math"
	"slices"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/replica"
	lua "github.com/yuin/gopher-lua"
)

// Keys, elements and values of shared data are stored as one-value messages.

const (
	maxSharedName = 200
	maxSharedKey  = 64 << 10
)

func (s *state) sharedModule() *lua.LTable {
	module := methods{}
	for _, kind := range []string{replica.Counter, replica.Set, replica.Map} {
		module[kind] = func(L *lua.LState) int {
			const wanted = "a name of 1 to 200 bytes"
			name := text(L, "luat.crdt."+kind, 1, wanted)
			if name == "" || len(name) > maxSharedName {
				luavm.ArgError(L, "luat.crdt."+kind, 1, wanted)
			}
			return luavm.Push(L, s.Shared(luaval.Shared{Kind: kind, Name: name}))
		}
	}
	return s.functions(module)
}

// sharedMethod is a method of the shared object with that name. fn is how errors call it.
type sharedMethod func(L *lua.LState, fn, name string) int

// Shared implements luaval.Maker. It returns nil for an unknown kind.
func (s *state) Shared(object luaval.Shared) lua.LValue {
	var own map[string]sharedMethod
	switch object.Kind {
	case replica.Counter:
		own = map[string]sharedMethod{"add": s.counterAdd, "value": s.counterValue}
	case replica.Set:
		own = map[string]sharedMethod{"add": s.setAdd, "remove": s.setRemove, "has": s.setHas, "list": s.setList}
	case replica.Map:
		own = map[string]sharedMethod{"set": s.mapSet, "get": s.mapGet, "delete": s.mapDelete, "all": s.mapAll}
	default:
		return lua.LNil
	}
	return s.userdata(object, s.class(object.Kind, func() fields {
		own["watch"] = func(L *lua.LState, fn, name string) int {
			return s.watch(L, fn, luaval.Shared{Kind: object.Kind, Name: name})
		}
		bound := methods{}
		for method, call := range own {
			fn := object.Kind + ":" + method
			bound[method] = func(L *lua.LState) int {
				s.Effect(L, fn)
				return call(L, fn, receiver[luaval.Shared](L, object.Kind, method).Name)
			}
		}
		return fields{"__index": s.functions(bound)}
	}))
}

func (s *state) sharedKey(L *lua.LState, fn string) string {
	key := L.Get(2)
	if n, isNumber := key.(lua.LNumber); isNumber && !math.IsNaN(float64(n)) {
		key = n + 0 // -0 and 0 are one key
	} else if text, isText := key.(lua.LString); !isText || len(text) > maxSharedKey {
		luavm.ArgError(L, fn, 2, "a number, or a string of up to 64 KiB")
	}
	encoded, _ := s.encoder.Encode(key)
	return string(encoded.Data)
}

// sharedValue gives nil for what only a later release can read.
func (s *state) sharedValue(data []byte) lua.LValue {
	values, _ := s.decoder.Decode(nil, actor.Values{Data: data})
	return first(values)
}

func (s *state) counterAdd(L *lua.LState, fn, name string) int {
	amount := lua.LNumber(1)
	if L.Get(2) != lua.LNil {
		amount = luavm.Argument[lua.LNumber](L, fn, 2, "a number")
	}
	if err := s.app.data.CounterAdd(name, float64(amount)); err != nil {
		L.RaiseError("%s: %v", fn, err)
	}
	return s.counterValue(L, fn, name)
}

func (s *state) counterValue(L *lua.LState, _, name string) int {
	return luavm.Push(L, lua.LNumber(s.app.data.CounterValue(name)))
}

func (s *state) setAdd(L *lua.LState, fn, name string) int {
	s.app.data.SetAdd(name, s.sharedKey(L, fn))
	return 0
}

func (s *state) setRemove(L *lua.LState, fn, name string) int {
	s.app.data.SetRemove(name, s.sharedKey(L, fn))
	return 0
}

func (s *state) setHas(L *lua.LState, fn, name string) int {
	return luavm.Push(L, lua.LBool(s.app.data.SetHas(name, s.sharedKey(L, fn))))
}

func (s *state) setList(L *lua.LState, _, name string) int {
	return luavm.Push(L, s.mark.On(s.list(s.sortedKeys(s.app.data.SetList(name)))))
}

// sortedKeys decodes keys, and orders them with numbers first.
func (s *state) sortedKeys(encoded []string) []lua.LValue {
	keys := make([]lua.LValue, 0, len(encoded))
	for _, data := range encoded {
		if key := s.sharedValue([]byte(data)); key.Type() == lua.LTString || key.Type() == lua.LTNumber {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, compareKeys)
	return keys
}

func (s *state) mapSet(L *lua.LState, fn, name string) int {
	if L.Get(3) == lua.LNil {
		return s.mapDelete(L, fn, name)
	}
	key := s.sharedKey(L, fn)
	value, fault := s.encoder.Encode(L.Get(3))
	if fault != nil {
		L.RaiseError("%s: %s", fn, fault.Describe("the value"))
	}
	if len(value.Refs) > 0 {
		L.RaiseError("%s: the value holds a reference, which shared data cannot keep; store the names of its export and node", fn)
	}
	s.app.data.MapSet(name, key, value.Data)
	return 0
}

func (s *state) mapGet(L *lua.LState, fn, name string) int {
	if data, ok := s.app.data.MapGet(name, s.sharedKey(L, fn)); ok {
		return luavm.Push(L, s.sharedValue(data))
	}
	return luavm.Push(L, L.Get(3))
}

func (s *state) mapDelete(L *lua.LState, fn, name string) int {
	s.app.data.MapDelete(name, s.sharedKey(L, fn))
	return 0
}

func (s *state) mapAll(L *lua.LState, _, name string) int {
	entries := s.app.data.MapAll(name)
	all := s.Table(0, len(entries))
	for _, key := range s.sortedKeys(slices.Collect(maps.Keys(entries))) {
		encoded, _ := s.encoder.Encode(key)
		luavm.Set(all, key, s.sharedValue(entries[string(encoded.Data)]))
	}
	return luavm.Push(L, all)
}
