package luaapp

import (
	"maps"
	"math"
	"slices"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/replica"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxSharedName = 200
	maxSharedKey  = 64 << 10
)

// sharedData binds luat.crdt. Keys, elements and values are stored as one-value messages.
type sharedData struct{ *state }

func (d sharedData) open() *lua.LTable {
	module := hostlib.Functions{}
	for _, kind := range []string{replica.Counter, replica.Set, replica.Map} {
		module[kind] = func(L *lua.LState) int {
			const wanted = "a name of 1 to 200 bytes"
			name := hostlib.Text(L, "luat.crdt."+kind, 1, wanted)
			if name == "" || len(name) > maxSharedName {
				luavm.ArgError(L, "luat.crdt."+kind, 1, wanted)
			}
			return luavm.Push(L, d.Shared(luaval.Shared{Kind: kind, Name: name}))
		}
	}
	return d.functions(module)
}

// sharedMethod is a method of the shared object with that name. fn is how errors call it.
type sharedMethod func(L *lua.LState, fn, name string) int

// Shared implements luaval.Maker. It returns nil for an unknown kind.
func (d sharedData) Shared(object luaval.Shared) lua.LValue {
	var own map[string]sharedMethod
	switch object.Kind {
	case replica.Counter:
		own = map[string]sharedMethod{"add": d.counterAdd, "value": d.counterValue}
	case replica.Set:
		own = map[string]sharedMethod{"add": d.setAdd, "remove": d.setRemove, "has": d.setHas, "list": d.setList}
	case replica.Map:
		own = map[string]sharedMethod{"set": d.mapSet, "get": d.mapGet, "delete": d.mapDelete, "all": d.mapAll}
	default:
		return lua.LNil
	}
	return d.userdata(object, d.class(object.Kind, func() fields {
		own["watch"] = func(L *lua.LState, fn, name string) int {
			w := &watch{sharedData: d, object: luaval.Shared{Kind: object.Kind, Name: name}, fn: callback(L, fn, 2)}
			return luavm.Push(L, d.handle("cancel", d.app.watches.add(w)))
		}
		bound := hostlib.Functions{}
		for method, call := range own {
			fn := object.Kind + ":" + method
			bound[method] = func(L *lua.LState) int {
				d.Effect(L, fn)
				return call(L, fn, hostlib.Receiver[luaval.Shared](L, object.Kind, method).Name)
			}
		}
		return fields{"__index": d.functions(bound)}
	}))
}

func (d sharedData) key(L *lua.LState, fn string) string {
	key := L.Get(2)
	if n, isNumber := key.(lua.LNumber); isNumber && !math.IsNaN(float64(n)) {
		key = n + 0 // -0 and 0 are one key
	} else if text, isText := key.(lua.LString); !isText || len(text) > maxSharedKey {
		luavm.ArgError(L, fn, 2, "a number, or a string of up to 64 KiB")
	}
	encoded, _ := d.encoder.Encode(key)
	return string(encoded.Data)
}

// value gives nil for what only a later release can read.
func (d sharedData) value(data []byte) lua.LValue {
	values, _ := d.decoder.Decode(nil, actor.Values{Data: data})
	return first(values)
}

func (d sharedData) counterAdd(L *lua.LState, fn, name string) int {
	amount := lua.LNumber(1)
	if L.Get(2) != lua.LNil {
		amount = luavm.Argument[lua.LNumber](L, fn, 2, "a number")
	}
	hostlib.Check(L, fn, d.app.data.CounterAdd(name, float64(amount)))
	return d.counterValue(L, fn, name)
}

func (d sharedData) counterValue(L *lua.LState, _, name string) int {
	return luavm.Push(L, lua.LNumber(d.app.data.CounterValue(name)))
}

func (d sharedData) setAdd(L *lua.LState, fn, name string) int {
	d.app.data.SetAdd(name, d.key(L, fn))
	return 0
}

func (d sharedData) setRemove(L *lua.LState, fn, name string) int {
	d.app.data.SetRemove(name, d.key(L, fn))
	return 0
}

func (d sharedData) setHas(L *lua.LState, fn, name string) int {
	return luavm.Push(L, lua.LBool(d.app.data.SetHas(name, d.key(L, fn))))
}

func (d sharedData) setList(L *lua.LState, _, name string) int {
	return luavm.Push(L, d.arrays.On(d.list(d.sortedKeys(d.app.data.SetList(name)))))
}

// sortedKeys decodes keys, and orders them with numbers first.
func (d sharedData) sortedKeys(encoded []string) []lua.LValue {
	keys := make([]lua.LValue, 0, len(encoded))
	for _, data := range encoded {
		if key := d.value([]byte(data)); key.Type() == lua.LTString || key.Type() == lua.LTNumber {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, compareKeys)
	return keys
}

func (d sharedData) mapSet(L *lua.LState, fn, name string) int {
	if L.Get(3) == lua.LNil {
		return d.mapDelete(L, fn, name)
	}
	key := d.key(L, fn)
	value, fault := d.encoder.Encode(L.Get(3))
	if fault != nil {
		L.RaiseError("%s: %s", fn, fault.Describe("the value"))
	}
	if len(value.Refs) > 0 {
		L.RaiseError("%s: the value holds a reference, which shared data cannot keep; store the names of its export and node", fn)
	}
	d.app.data.MapSet(name, key, value.Data)
	return 0
}

func (d sharedData) mapGet(L *lua.LState, fn, name string) int {
	if data, ok := d.app.data.MapGet(name, d.key(L, fn)); ok {
		return luavm.Push(L, d.value(data))
	}
	return luavm.Push(L, L.Get(3))
}

func (d sharedData) mapDelete(L *lua.LState, fn, name string) int {
	d.app.data.MapDelete(name, d.key(L, fn))
	return 0
}

func (d sharedData) mapAll(L *lua.LState, _, name string) int {
	entries := d.app.data.MapAll(name)
	all := d.Table(0, len(entries))
	for _, key := range d.sortedKeys(slices.Collect(maps.Keys(entries))) {
		encoded, _ := d.encoder.Encode(key)
		luavm.Set(all, key, d.value(entries[string(encoded.Data)]))
	}
	return luavm.Push(L, all)
}
