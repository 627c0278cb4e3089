package stdlib

import (
	"io"
	"runtime/metrics"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

type baseLib struct {
	m      *engine.Machine
	stdout io.Writer
}

func openBase(m *engine.Machine, stdout io.Writer, code *loader) {
	lib := &baseLib{m, stdout}
	globals := fill(m, m.L.Env, functions{
		{"assert", baseAssert}, {"collectgarbage", collectGarbage}, {"dofile", code.doFile},
		{"error", baseError}, {"gcinfo", gcInfo}, {"getfenv", getFenv}, {"getmetatable", getMetatable},
		{"ipairs", lib.ipairs}, {"load", code.load}, {"loadfile", code.loadFile}, {"loadstring", code.loadString},
		{"newproxy", newProxy}, {"next", lib.next}, {"pairs", lib.pairs}, {"pcall", pcall}, {"print", lib.print},
		{"rawequal", rawEqual}, {"rawget", rawGet}, {"rawset", lib.rawSet}, {"select", lib.selectArgs},
		{"setfenv", setFenv}, {"setmetatable", lib.setMetatable}, {"tonumber", lib.toNumber}, {"tostring", toString},
		{"type", typeName()}, {"unpack", unpack}, {"xpcall", xpcall},
	})
	setField(globals, "_G", globals)
	setField(globals, "_VERSION", lua.LString("Lua 5.1"))
	setField(loadedModules(m), "_G", globals)
	m.Next = field(globals, "next").(*lua.LFunction)
	m.NextIndex = m.L.NewFunction(lib.nextIndex)
}

func baseAssert(L *lua.LState) int {
	if lua.LVIsFalse(checkAny(L, 1)) {
		engine.Raise(lua.LString(position(L, 1) + optString(L, 2, "assertion failed!")))
	}
	return L.GetTop()
}

func baseError(L *lua.LState) int {
	value, level := L.Get(1), optInt(L, 2, 1)
	if text, ok := engine.Text(value); ok && level > 0 {
		engine.Of(L).CheckSize(L, int64(len(text)))
		value = lua.LString(position(L, level) + text)
	}
	engine.Raise(value)
	return 0
}

func pcall(L *lua.LState) int {
	checkAny(L, 1)
	return engine.Forward(L)
}

func xpcall(L *lua.LState) int {
	checkAny(L, 2)
	return engine.Forward(L)
}

// collectGarbage cannot stop or tune the collector, which belongs to the whole process.
func collectGarbage(L *lua.LState) int {
	switch option := optString(L, 1, "collect"); option {
	case "count":
		return gcInfo(L)
	case "step":
		engine.Of(L).Collect()
		return push(L, lua.LTrue)
	case "collect":
		engine.Of(L).Collect()
	case "stop", "restart", "setpause", "setstepmul":
	default:
		argError(L, 1, "invalid option '"+option+"'")
	}
	return push(L, lua.LNumber(0))
}

func gcInfo(L *lua.LState) int {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return push(L, lua.LNumber(sample[0].Value.Uint64()/1024))
}

// environmentOwner returns the function that argument 1 of getfenv or setfenv means.
func environmentOwner(L *lua.LState) *lua.LFunction {
	if fn, ok := L.Get(1).(*lua.LFunction); ok {
		return fn
	}
	level := optInt(L, 1, 1)
	if level < 0 {
		argError(L, 1, "level must be non-negative")
	}
	f, ok := engine.Level(L, level)
	if !ok {
		argError(L, 1, "invalid level")
	}
	if f.Function() == nil {
		fail(L, "no function environment for tail call at level %d", level)
	}
	return f.Function()
}

func getFenv(L *lua.LState) int {
	if fn := environmentOwner(L); !fn.IsG {
		return push(L, fn.Env)
	}
	return push(L, L.Env)
}

func setFenv(L *lua.LState) int {
	env := checkTable(L, 2)
	if L.Get(1) == lua.LNumber(0) {
		L.Env = env
		return 0
	}
	fn := environmentOwner(L)
	if fn.IsG {
		fail(L, "'setfenv' cannot change environment of given object")
	}
	fn.Env = env
	return push(L, fn)
}

func getMetatable(L *lua.LState) int {
	if shown := engine.Metamethod(L, checkAny(L, 1), "__metatable"); shown != lua.LNil {
		return push(L, shown)
	}
	return getRawMetatable(L)
}

func checkMetatable(L *lua.LState) lua.LValue {
	if kind := L.Get(2).Type(); L.GetTop() < 2 || kind != lua.LTNil && kind != lua.LTTable {
		argError(L, 2, "nil or table expected")
	}
	return L.Get(2)
}

func (lib *baseLib) setMetatable(L *lua.LState) int {
	tb, mt := checkTable(L, 1), checkMetatable(L)
	if engine.Metamethod(L, tb, "__metatable") != lua.LNil {
		fail(L, "cannot change a protected metatable")
	}
	lib.m.SetMetatable(tb, mt)
	return push(L, tb)
}

func newProxy(L *lua.LState) int {
	proxy := L.NewUserData()
	if model, ok := L.Get(1).(*lua.LUserData); ok {
		proxy.Metatable = model.Metatable
	} else if L.Get(1) == lua.LTrue {
		proxy.Metatable = engine.NewTable(0, 0)
	} else if lua.LVAsBool(L.Get(1)) {
		argError(L, 1, "boolean or proxy expected")
	}
	return push(L, proxy)
}

func (lib *baseLib) next(L *lua.LState) int {
	key, value, ok := lib.m.Advance(checkTable(L, 1), L.Get(2))
	if !ok {
		engine.Throw(lua.LString("invalid key to 'next'"))
	}
	if key == lua.LNil {
		return push(L, key)
	}
	return push(L, key, value)
}

func (lib *baseLib) nextIndex(L *lua.LState) int {
	i := checkInt(L, 2) + 1
	if v := engine.GetInt(checkTable(L, 1), i); v != lua.LNil {
		return push(L, integer(lib.m, i), v)
	}
	return 0
}

func (lib *baseLib) pairs(L *lua.LState) int { return push(L, lib.m.Next, checkTable(L, 1), lua.LNil) }

func (lib *baseLib) ipairs(L *lua.LState) int {
	return push(L, lib.m.NextIndex, checkTable(L, 1), lua.LNumber(0))
}

func (lib *baseLib) print(L *lua.LState) int {
	var line []byte
	for i := 1; i <= L.GetTop(); i++ {
		if i > 1 {
			line = append(line, '\t')
		}
		text := engine.ToString(L, L.Get(i))
		lib.m.CheckSize(L, int64(len(line))+int64(len(text)))
		line = append(line, text...)
	}
	lib.m.Block(func() { _, _ = lib.stdout.Write(append(line, '\n')) }, nil)
	return 0
}

func rawEqual(L *lua.LState) int { return push(L, lua.LBool(checkAny(L, 1) == checkAny(L, 2))) }
func rawGet(L *lua.LState) int   { return push(L, engine.Get(checkTable(L, 1), checkAny(L, 2))) }

func (lib *baseLib) rawSet(L *lua.LState) int {
	tb, key, value := checkTable(L, 1), checkAny(L, 2), checkAny(L, 3)
	engine.CheckKey(L, key)
	lib.m.Set(tb, key, value)
	return push(L, tb)
}

func (lib *baseLib) selectArgs(L *lua.LState) int {
	count := L.GetTop() - 1
	if s, ok := L.Get(1).(lua.LString); ok && strings.HasPrefix(string(s), "#") {
		return push(L, integer(lib.m, count))
	}
	i := checkInt(L, 1)
	if i < 0 {
		i += count + 1
	}
	if i < 1 {
		argError(L, 1, "index out of range")
	}
	return max(count-i+1, 0)
}

func (lib *baseLib) toNumber(L *lua.LState) int {
	base := optInt(L, 2, 10)
	if base == 10 {
		if n, ok := engine.ToNumber(checkAny(L, 1)); ok {
			return push(L, lib.m.Number(n))
		}
		return push(L, lua.LNil)
	}
	digits := strings.ToLower(strings.Trim(checkString(L, 1), " \t\n\v\f\r"))
	if base < 2 || base > 36 {
		argError(L, 2, "base out of range")
	}
	digits, negative := strings.CutPrefix(digits, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	if base == 16 {
		digits = strings.TrimPrefix(digits, "0x")
	}
	n, err := strconv.ParseUint(digits, base, 64)
	switch {
	case err != nil && n == 0: // past 64 bits, n is the largest value, as in C
		return push(L, lua.LNil)
	case negative:
		return push(L, -lua.LNumber(n))
	}
	return push(L, lua.LNumber(n))
}

func toString(L *lua.LState) int {
	v := checkAny(L, 1)
	if handler := engine.Metamethod(L, v, "__tostring"); handler != lua.LNil {
		return push(L, engine.Apply(L, handler, v))
	}
	return push(L, lua.LString(engine.ToString(L, v)))
}

func typeName() lua.LGFunction {
	var names [lua.LTChannel + 1]lua.LValue
	for kind := range names {
		names[kind] = lua.LString(lua.LValueType(kind).String())
	}
	return func(L *lua.LState) int { return push(L, names[checkAny(L, 1).Type()]) }
}

func unpack(L *lua.LState) int {
	tb := checkTable(L, 1)
	first, last := optInt(L, 2, 1), optInt(L, 3, engine.Len(tb))
	if first > last {
		return 0
	}
	if !engine.Reserve(L, last-first+1) {
		fail(L, "too many results to unpack")
	}
	for i := first; i <= last; i++ {
		L.Push(engine.GetInt(tb, i))
	}
	return last - first + 1
}
