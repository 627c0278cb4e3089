package luavm_test

import (
	"errors"
	"fmt"
	"testing"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

// withModule is withForeign with one more function, body.
func withModule(t *testing.T, body func(L *lua.LState) lua.LValue) *luavm.VM {
	vm := withForeign(t)
	vm.L().SetGlobal("body", vm.L().NewFunction(func(L *lua.LState) int { return luavm.Push(L, body(L)) }))
	return vm
}

func TestForeignCodeReadsTablesThatItReachesIndirectly(t *testing.T) {
	var kept *lua.LTable
	const row = `{name = "x", [900] = "y"}`
	read := func(L *lua.LState, v lua.LValue) lua.LValue {
		return lua.LString(fmt.Sprint(L.GetField(v, "name"), L.GetTable(v, lua.LNumber(900))))
	}
	for source, find := range map[string]func(L *lua.LState) lua.LValue{
		`T = {inner = ` + row + `} return body()`:                     func(L *lua.LState) lua.LValue { return L.GetField(L.GetGlobal("T"), "inner") },
		`T = setmetatable({}, {__index = ` + row + `}) return body()`: func(L *lua.LState) lua.LValue { return L.Env.RawGetString("T") },
		`local t = {} go.getn(t) body(t) t.later = {` + row + `} return body()`: func(L *lua.LState) lua.LValue {
			if L.GetTop() > 0 {
				kept = L.CheckTable(1)
				return kept
			}
			return kept.RawGetString("later").(*lua.LTable).RawGetInt(1)
		},
		`return body((select(2, go.pcall(error, ` + row + `))))`: func(L *lua.LState) lua.LValue { return L.Get(1) },
		`local row = ` + row + ` return body(function() return row end)`: func(L *lua.LState) lua.LValue {
			co, _ := L.NewThread()
			_, _, results := L.Resume(co, L.CheckFunction(1))
			return results[0]
		},
	} {
		vm := withModule(t, func(L *lua.LState) lua.LValue { return read(L, find(L)) })
		expectAll(t, vm, map[string]string{source: "xy"})
	}
}

func TestForeignCodeSeesALargeKeyInATableThatItKept(t *testing.T) {
	var kept *lua.LTable
	vm := withModule(t, func(L *lua.LState) lua.LValue {
		kept = L.OptTable(1, kept)
		return kept.RawGetInt(1<<20 + 1)
	})
	expectAll(t, vm, map[string]string{`local t = {} go.getn(t) body(t) t[2^20 + 1] = "x" go.getn({}) return body()`: "x"})
}

func TestAModuleRunsLuaOnAStateOfItsOwn(t *testing.T) {
	vm := withModule(t, func(L *lua.LState) lua.LValue {
		co, _ := L.NewThread()
		L.SetGlobal("pause", L.NewFunction(func(L *lua.LState) int { return L.Yield(L.Get(1)) }))
		if L.GetTop() > 1 {
			err := co.CallByParam(lua.P{Fn: L.Get(1), NRet: 1, Protect: true}, L.Get(2), lua.LNumber(2))
			if failure, ok := errors.AsType[*lua.ApiError](err); ok {
				return failure.Object
			}
			return co.Get(-1)
		}
		log := ""
		for i, state := 1, lua.ResumeYield; state == lua.ResumeYield; i++ {
			var values []lua.LValue
			var err error
			state, err, values = L.Resume(co, L.CheckFunction(1), lua.LNumber(i))
			log += fmt.Sprint(values, err != nil)
		}
		return lua.LString(log)
	})
	expectAll(t, vm, map[string]string{
		`local t = {n = 10} return body(function(a) local b = pause(a + t.n) return select(2, pcall(pause, b)) * 2 end)`: "[11] false[2] false[6] false",
		`return body(function() pause(1) error("x") end)`:                                                                "[1] false[] true",
		`local t = {n = 10} return body(function(a, ...) return t.n + a + ... end, 1)`:                                   "13",
		`return body(function() error("x") end, 1)`:                                                                      "app.lua:1: x",
	})
}

func TestTheEngineRunsWhatGopherLuaCompiles(t *testing.T) {
	vm := newVM(t, luavm.Options{})
	err := vm.L().DoString(`local function sum(first, ...) for _, v in ipairs {...} do first = first + v end return first end
		local a, b, c = 1, nil, 3
		local x, y, z = a, b, c
		local either, both, less = y or z, x and y, x < z
		for i = 1, 3 do if i ~= 2 and (y == nil or i > 9) then x = x + i end end
		result = table.concat({sum(1, 2, 3), either, tostring(both), tostring(less), x, -z, #"ab"}, " ")`)
	if got := vm.L().GetGlobal("result"); err != nil || got != lua.LString("6 3 nil true 5 -3 2") {
		t.Errorf("got %v, %v", got, err)
	}
}
