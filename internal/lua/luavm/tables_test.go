package luavm_test

import (
	"runtime"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

// In quadratic time, each of these would outlast the test's timeout.
func TestNextTakesConstantTime(t *testing.T) {
	expectAll(t, newVM(t, luavm.Options{}), map[string]string{
		`local q, head, n = {}, 1, 0
		for tail = 1, 1.2e6 do
			q[tail] = true
			while tail % 3 == 0 and next(q) do q[head], head = nil, head + 1 end
		end
		return head`: "1200001",
		`local t, n = {}, 0
		for i = 1, 3e5 do t[i], t[-i], t[i * 3 + 3e5 - 2e5 * (i % 2)] = 1, 1, nil end
		while next(t) do t[next(t)], n = nil, n + 1 end
		return n > 3e5`: "true",
	})
}

func TestTablesTakeLittleMemory(t *testing.T) {
	for source, most := range map[string]int64{
		`t = {} for i = 1, 20 do t[i] = {[900000 + i] = 1} end`:                                      32 << 10,
		`t = {} for i = 1, 2^14 do t[i] = {id = i, time = i / 7, ok = true} end`:                     180 << 14,
		`t = {} for i = 1, 2^14 do local r = {} t[i] = r r.id, r.time, r.ok = i, i / 7, true end`:    200 << 14,
		`t = {} for i = 1, 2e5 do t[i], t[i - 10] = i, nil end`:                                      32 << 10,
		`for i = 1, 2e4 do local set = {} set["a" .. i], set["b" .. i], set["a" .. i] = 1, 2, 3 end`: 64 << 10,
	} {
		vm := newVM(t, luavm.Options{})
		eval(t, vm, ``)
		before := liveHeap()
		got := eval(t, vm, source)
		if kept := liveHeap() - before; got != "" || kept > most {
			t.Errorf("%s: gave %q and kept %d bytes", source, got, kept)
		}
		runtime.KeepAlive(vm)
	}
}

func TestCachedLookupsFollowChanges(t *testing.T) {
	const classes = `local Base = {name = "base"} Base.__index = Base
		local Class = setmetatable({}, Base) Class.__index = Class
		local o, log = setmetatable({x = 1}, Class), {}
		local function get() log[#log + 1] = tostring(o.name) end
		local function set(t, v) t.name = v end
		get() get() `
	cases := map[string]string{}
	for change, want := range map[string]string{
		`Class.name = "class"`:                                      "class",
		`set(o, "own")`:                                             "own",
		`set(o, "own") get() set(o, nil)`:                           "base",
		`Base.name = nil`:                                           "nil",
		`setmetatable(o, nil)`:                                      "nil",
		`Class.__index = function() return "made" end`:              "made",
		`for i = 1, 99 do Base["k" .. i] = i Base.k1 = nil end`:     "base",
		`set({x = 1}, 1) Class.__newindex = {} set(o, "own")`:       "base",
		`set(o, 1) set(o, nil) Class.__newindex = {} set(o, "own")`: "base",
	} {
		cases[classes+change+` get() return log[#log]`] = want
	}
	expectAll(t, newVM(t, luavm.Options{}), cases)
}

func TestACoroutineYieldsInsideProtectedCalls(t *testing.T) {
	expectAll(t, newVM(t, luavm.Options{}), map[string]string{
		`local co = coroutine.wrap(function() return pcall(coroutine.yield, 1) end) return co(), co(2, 3)`: "1 true 2 3",
		`local co = coroutine.wrap(function()
			return pcall(function() return xpcall(function(a) error(a .. coroutine.yield(1), 0) end, string.upper, "a") end)
		end) return co(), co("b")`: "1 true false AB",
		`local co = coroutine.wrap(function()
			local get
			pcall(function() local kept = coroutine.yield(1) get = function() return kept end error() end)
			coroutine.yield(get(), (function(...) return ... end)(7, 8, 9))
			error("last", 0)
		end) return co(), co("kept"), pcall(co)`: "1 kept false last",
		`local co = coroutine.wrap(function() for v in coroutine.yield do return v end end) co() return co(4)`: "4",
		`return coroutine.wrap(function() return pcall(table.sort, {2, 1}, coroutine.yield) end)()`:            "false app.lua:1: attempt to yield across metamethod/C-call boundary",
	})
}
