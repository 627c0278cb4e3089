package stdlib

import (
	"math"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

type tableLib struct{ m *engine.Machine }

func openTable(m *engine.Machine) {
	lib := &tableLib{m}
	module(lib.m, "table", functions{
		{"concat", lib.concat}, {"foreach", lib.forEach}, {"foreachi", lib.forEachIndex},
		{"getn", func(L *lua.LState) int { return push(L, integer(lib.m, engine.Len(checkTable(L, 1)))) }},
		{"insert", lib.insert}, {"maxn", maxKey}, {"move", lib.move}, {"pack", lib.pack},
		{"remove", lib.remove}, {"sort", sort}, {"unpack", unpack},
		{"setn", func(L *lua.LState) int { fail(L, "'setn' is obsolete"); return 0 }},
	})
}

func (lib *tableLib) concat(L *lua.LState) int {
	separator, tb := optString(L, 2, ""), checkTable(L, 1)
	out, last := builder{L: L, m: lib.m}, optInt(L, 4, engine.Len(tb))
	for i := optInt(L, 3, 1); i <= last; i++ {
		lib.m.Poll()
		v := engine.GetInt(tb, i)
		text, ok := engine.Text(v)
		if !ok {
			fail(L, "invalid value (%v) at index %d in table for 'concat'", v.Type(), i)
		}
		out.add(text)
		if i < last {
			out.add(separator)
		}
	}
	return push(L, out.result())
}

func (lib *tableLib) forEach(L *lua.LState) int {
	tb, fn := checkTable(L, 1), checkFunction(L, 2)
	for key, value, _ := lib.m.Advance(tb, lua.LNil); key != lua.LNil; key, value, _ = lib.m.Advance(tb, key) {
		if result := engine.Apply(L, fn, key, value); result != lua.LNil {
			return push(L, result)
		}
	}
	return 0
}

func (lib *tableLib) forEachIndex(L *lua.LState) int {
	tb, fn := checkTable(L, 1), checkFunction(L, 2)
	for i := range engine.Len(tb) {
		if result := engine.Apply(L, fn, integer(lib.m, i+1), engine.GetInt(tb, i+1)); result != lua.LNil {
			return push(L, result)
		}
	}
	return 0
}

func (lib *tableLib) insert(L *lua.LState) int {
	tb := checkTable(L, 1)
	end := engine.Len(tb) + 1
	position := end
	switch L.GetTop() {
	case 2:
	case 3:
		position = checkInt(L, 2)
	default:
		fail(L, "wrong number of arguments to 'insert'")
	}
	if position < end {
		lib.m.Shift(tb, end, position)
	}
	lib.m.SetInt(tb, position, L.Get(-1))
	return 0
}

func (lib *tableLib) remove(L *lua.LState) int {
	tb := checkTable(L, 1)
	last := engine.Len(tb)
	position := optInt(L, 2, last)
	if position < 1 || position > last {
		return 0
	}
	removed := engine.GetInt(tb, position)
	lib.m.SetInt(tb, position, lua.LNil)
	lib.m.Shift(tb, position, last)
	return push(L, removed)
}

func (lib *tableLib) pack(L *lua.LState) int {
	count := L.GetTop()
	tb := engine.NewTable(count, 1)
	for i := 1; i <= count; i++ {
		lib.m.SetInt(tb, i, L.Get(i))
	}
	lib.m.Set(tb, lua.LString("n"), integer(lib.m, count))
	return push(L, tb)
}

func (lib *tableLib) move(L *lua.LState) int {
	index := func(n int) int64 {
		if !(math.Abs(checkNumber(L, n)) < math.MaxInt32) {
			argError(L, n, "index out of range")
		}
		return int64(checkInt(L, n))
	}
	source, first, last, to := checkTable(L, 1), index(2), index(3), index(4)
	target := source
	if L.Get(5) != lua.LNil {
		target = checkTable(L, 5)
	}
	if to+last-first >= math.MaxInt32 {
		argError(L, 4, "destination wrap around")
	}
	from, step := first, int64(1)
	if target == source && to > first && to <= last { // or it would overwrite what it has yet to read
		from, step = last, -1
	}
	for ; from >= first && from <= last; from += step {
		lib.m.Poll()
		lib.m.SetInt(target, int(to+from-first), engine.GetInt(source, int(from)))
	}
	return push(L, target)
}

func maxKey(L *lua.LState) int {
	largest := lua.LNumber(0)
	engine.Each(checkTable(L, 1), func(key, _ lua.LValue) bool {
		if n, ok := key.(lua.LNumber); ok {
			largest = max(largest, n)
		}
		return true
	})
	return push(L, largest)
}

func sort(L *lua.LState) int {
	tb := checkTable(L, 1)
	var less *lua.LFunction
	if L.Get(2) != lua.LNil {
		less = checkFunction(L, 2)
	}
	engine.Sort(L, tb, less)
	return 0
}
