package luaapp

import (
	"errors"
	"fmt"
	"iter"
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

// sharedData binds luat.crdt. Keys and elements are stored as one-value messages, and values as forms.
type sharedData struct{ *state }

func (d sharedData) open() *lua.LTable {
	module := hostlib.Functions{}
	for _, kind := range []string{replica.Counter, replica.Set, replica.Map} {
		module[kind] = func(L *lua.LState) int {
			return luavm.Push(L, d.Shared(luaval.Shared{Kind: kind, Name: storedName(L, "luat.crdt."+kind)}))
		}
	}
	return d.functions(module)
}

func storedName(L *lua.LState, fn string) string {
	const wanted = "a name of 1 to 200 bytes"
	name := hostlib.Text(L, fn, 1, wanted)
	if name == "" || len(name) > maxSharedName {
		luavm.ArgError(L, fn, 1, wanted)
	}
	return name
}

// sharedMethod is a method of a shared object. fn is how errors call it.
type sharedMethod func(L *lua.LState, fn string, o replica.Object) int

// Shared implements luaval.Maker. It returns nil for an unknown kind.
func (d sharedData) Shared(object luaval.Shared) lua.LValue {
	var own map[string]sharedMethod
	switch object.Kind {
	case replica.Counter:
		own = map[string]sharedMethod{"add": d.counterAdd, "value": d.counterValue}
	case replica.Set:
		own = map[string]sharedMethod{"add": d.setAdd, "remove": d.delete, "has": d.setHas, "list": d.setList, "count": d.count, "clear": d.clear}
	case replica.Map:
		own = map[string]sharedMethod{
			"set": d.mapSet, "get": d.mapGet, "values": d.mapValues, "delete": d.delete,
			"all": d.mapAll, "keys": d.mapKeys, "count": d.count, "clear": d.clear,
		}
	default:
		return lua.LNil
	}
	return d.userdata(object, d.class(object.Kind, func() fields {
		own["watch"] = func(L *lua.LState, fn string, o replica.Object) int {
			w := &watch{sharedData: d, object: o, fn: callback(L, fn, 2)}
			return luavm.Push(L, d.handle("cancel", d.app.watches.add(w)))
		}
		bound := hostlib.Functions{}
		for method, call := range own {
			fn := object.Kind + ":" + method
			bound[method] = func(L *lua.LState) int {
				d.Effect(L, fn)
				before := d.app.deps.Shared.Writes()
				results := call(L, fn, replica.Object(hostlib.Receiver[luaval.Shared](L, object.Kind, method)))
				d.writes += d.app.deps.Shared.Writes() - before
				return results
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
func (d sharedData) value(data string) lua.LValue {
	values, _ := d.decoder.Decode(nil, actor.Values{Data: []byte(data)})
	return first(values)
}

func (d sharedData) counterAdd(L *lua.LState, fn string, o replica.Object) int {
	amount := lua.LNumber(1)
	if L.Get(2) != lua.LNil {
		amount = luavm.Argument[lua.LNumber](L, fn, 2, "a number")
	}
	hostlib.Check(L, fn, d.app.data.Add(o, float64(amount)))
	return d.counterValue(L, fn, o)
}

func (d sharedData) counterValue(L *lua.LState, _ string, o replica.Object) int {
	return luavm.Push(L, lua.LNumber(d.app.data.Sum(o)))
}

func (d sharedData) delete(L *lua.LState, fn string, o replica.Object) int {
	d.app.data.Delete(o, d.key(L, fn))
	return 0
}

func (d sharedData) count(L *lua.LState, _ string, o replica.Object) int {
	return luavm.Push(L, lua.LNumber(d.app.data.Count(o)))
}

func (d sharedData) clear(_ *lua.LState, _ string, o replica.Object) int {
	d.app.data.Clear(o)
	return 0
}

func (d sharedData) setAdd(L *lua.LState, fn string, o replica.Object) int {
	d.app.data.Put(o, d.key(L, fn), "")
	return 0
}

func (d sharedData) setHas(L *lua.LState, fn string, o replica.Object) int {
	_, has := d.app.data.Get(o, d.key(L, fn))
	return luavm.Push(L, lua.LBool(has))
}

func (d sharedData) setList(L *lua.LState, _ string, o replica.Object) int {
	return luavm.Push(L, d.keyList(o, math.MaxInt32))
}

func (d sharedData) mapKeys(L *lua.LState, fn string, o replica.Object) int {
	return luavm.Push(L, d.keyList(o, countAt(L, fn, math.MaxInt32)))
}

// countAt reads how many entries a method is asked for.
func countAt(L *lua.LState, fn string, fallback int) int {
	if L.Get(2) == lua.LNil {
		return fallback
	}
	const wanted = "a whole number, 0 or more"
	asked := float64(luavm.Argument[lua.LNumber](L, fn, 2, wanted))
	if asked < 0 || asked != math.Floor(asked) {
		luavm.ArgError(L, fn, 2, wanted)
	}
	return int(min(asked, math.MaxInt32))
}

func (d sharedData) keyList(o replica.Object, limit int) lua.LValue {
	encoded := make([]string, 0, d.app.data.Count(o))
	d.app.data.Each(o, func(key, _ string) { encoded = append(encoded, key) })
	return d.arrays.On(d.list(d.firstKeys(slices.Values(encoded), limit)))
}

// firstKeys decodes keys, and returns the first limit in order, numbers first. It holds at most twice as many.
func (d sharedData) firstKeys(encoded iter.Seq[string], limit int) (keys []lua.LValue) {
	var cutOff lua.LValue // no key from this one on can be among the first
	for data := range encoded {
		key := d.value(data)
		if key.Type() != lua.LTString && key.Type() != lua.LTNumber || cutOff != nil && compareKeys(key, cutOff) >= 0 {
			continue
		}
		keys = append(keys, key)
		if len(keys)-limit > limit {
			slices.SortFunc(keys, compareKeys)
			keys, cutOff = keys[:limit], keys[limit]
		}
	}
	slices.SortFunc(keys, compareKeys)
	return keys[:min(limit, len(keys))]
}

func (d sharedData) mapSet(L *lua.LState, fn string, o replica.Object) int {
	if L.Get(3) == lua.LNil {
		return d.delete(L, fn, o)
	}
	key := d.key(L, fn)
	current, _ := d.app.data.Get(o, key)
	stored, err := d.app.storeShared(o.Name, string(d.storedValue(L, fn, 3)), current)
	if err != nil {
		d.report(fn, fmt.Errorf("earlier versions cannot read the key %s: %w", d.describeKey(key), err))
	}
	d.app.data.Put(o, key, stored)
	return 0
}

// storedValue encodes argument n.
func (d sharedData) storedValue(L *lua.LState, fn string, n int) []byte {
	value, fault := d.encoder.Encode(L.Get(n))
	if fault != nil {
		L.RaiseError("%s: %s", fn, fault.Describe("the value"))
	}
	if len(value.Refs) > 0 {
		L.RaiseError("%s: the value holds a reference, which cannot be stored there; store the names of its export and node", fn)
	}
	return value.Data
}

func (d sharedData) describeKey(key string) string {
	if text, isText := d.value(key).(lua.LString); isText {
		return fmt.Sprintf("%.100q", string(text))
	}
	return d.value(key).String()
}

// mapValue reads what a map stores under key, in this version's schema.
func (d sharedData) mapValue(o replica.Object, key, stored string) (lua.LValue, error) {
	value, err := d.app.readShared(o.Name, stored)
	if err != nil {
		return nil, fmt.Errorf("cannot read the key %s: %w", d.describeKey(key), err)
	}
	return d.value(value), nil
}

// listedValue is mapValue where one key must not fail all others. It gives nil for a value in no schema that this version knows.
func (d sharedData) listedValue(o replica.Object, key, stored string) (lua.LValue, error) {
	value, err := d.mapValue(o, key, stored)
	if !errors.Is(err, errNoForm) {
		return value, err
	}
	if _, told := d.app.unreadable.LoadOrStore(o.Name, true); !told {
		d.app.deps.Logger.Warn("a value of a shared map is left out", "map", o.Name, "version", d.app.Version, "error", err)
	}
	return lua.LNil, nil
}

// mapGet raises an error for a value that it cannot read. The default would lead the app to overwrite it.
func (d sharedData) mapGet(L *lua.LState, fn string, o replica.Object) int {
	key := d.key(L, fn)
	stored, exists := d.app.data.Get(o, key)
	if !exists {
		return luavm.Push(L, L.Get(3))
	}
	value, err := d.mapValue(o, key, stored)
	hostlib.Check(L, fn, err)
	return luavm.Push(L, value)
}

func (d sharedData) mapValues(L *lua.LState, fn string, o replica.Object) int {
	key := d.key(L, fn)
	var distinct []string
	var values []lua.LValue
	for _, stored := range d.app.data.Values(o, key) {
		value, err := d.app.readShared(o.Name, stored)
		if err != nil {
			L.RaiseError("%s: cannot read the key %s: %v", fn, d.describeKey(key), err)
		}
		if !slices.Contains(distinct, value) {
			distinct, values = append(distinct, value), append(values, d.value(value))
		}
	}
	return luavm.Push(L, d.arrays.On(d.list(values)))
}

func (d sharedData) mapAll(L *lua.LState, fn string, o replica.Object) int {
	entries := make(map[string]string, d.app.data.Count(o))
	d.app.data.Each(o, func(key, value string) { entries[key] = value })
	all := d.Table(0, len(entries))
	for _, key := range d.firstKeys(maps.Keys(entries), len(entries)) {
		encoded, _ := d.encoder.Encode(key)
		value, err := d.listedValue(o, string(encoded.Data), entries[string(encoded.Data)])
		hostlib.Check(L, fn, err)
		luavm.Set(all, key, value)
	}
	return luavm.Push(L, all)
}
