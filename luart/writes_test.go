package luart

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	lua "github.com/yuin/gopher-lua"
)

// tableWriters is a module for gopher-lua, with a function for each way in which its API writes to a table.
func tableWriters(L *lua.LState) int {
	var kept *lua.LTable
	value, module := lua.LString("go"), L.NewTable()
	for name, write := range map[string]func(*lua.LState, *lua.LTable){
		"RawSet":       func(_ *lua.LState, t *lua.LTable) { t.RawSet(lua.LTrue, value) },
		"RawSetH":      func(_ *lua.LState, t *lua.LTable) { t.RawSetH(value, value) },
		"RawSetInt":    func(_ *lua.LState, t *lua.LTable) { t.RawSetInt(2, value) },
		"RawSetString": func(_ *lua.LState, t *lua.LTable) { t.RawSetString("name", lua.LNil) },
		"Append":       func(_ *lua.LState, t *lua.LTable) { t.Append(value) },
		"Insert":       func(_ *lua.LState, t *lua.LTable) { t.Insert(1, value) },
		"Remove":       func(_ *lua.LState, t *lua.LTable) { t.Remove(1) },
		"SetField":     func(L *lua.LState, t *lua.LTable) { L.SetField(t, "name", L.NewTable()) },
		"SetTable":     func(L *lua.LState, t *lua.LTable) { L.SetTable(t, value, value) },
		"keep":         func(_ *lua.LState, t *lua.LTable) { kept = t },
		"kept":         func(*lua.LState, *lua.LTable) { kept.Append(value) },
		"fail":         func(L *lua.LState, t *lua.LTable) { t.Append(value); L.RaiseError("after a write") },
		"later": func(L *lua.LState, t *lua.LTable) {
			L.Push(L.Get(2))
			L.Call(0, 0)
			t.Append(value)
		},
	} {
		L.SetField(module, name, L.NewFunction(func(L *lua.LState) int { write(L, L.CheckTable(1)); return 0 }))
	}
	L.Push(module)
	return 1
}

const writingApp = `local luat = require "luat"
	local function show(t)
		if type(t) ~= "table" then return tostring(t) end
		local parts = {}
		for k, v in pairs(t) do parts[#parts + 1] = show(k) .. "=" .. show(v) end
		return "{" .. table.concat(parts, " ") .. "}"
	end
	return { version = "1.0.0", requires = { "writers", "typed" }, state = { t = {}, ballast = ("x"):rep(1e5) }, init = function(self)
		local go, typed = luat.host("writers"), luat.host("typed")
		local ways = { %s }
		luat.export("t", {
			reset = function()
				self.t = { 3, 1, 2, name = "lua" }
				go.keep(self.t)
				return show(self.t)
			end,
			write = function(_, i) ways[i](self.t) return show(self.t) end,
			show = function() return show(self.t) end,
		})
	end }`

func TestEveryWayToWriteATableIsSavedBeforeTheAnswer(t *testing.T) {
	ways := []string{
		`t.name = 1`, `t[4] = 1`, `rawset(t, "name", 1)`, `table.insert(t, 1)`, `table.insert(t, 1, 5)`, `table.remove(t)`,
		`table.remove(t, 1)`, `table.sort(t)`, `table.sort(t, function(a, b) return a > b end)`, `pcall(rawset, t, 1, 9)`,
		`setmetatable({}, { __newindex = t }).x = 1`, `setfenv(function() x = 1 end, t)()`,
		`coroutine.wrap(function() t.x = 1 end)()`, `package.loaded.m = t; (function() module("m") end)() t._M = nil`,
		`t.x = typed.list()`, `t.x = typed.slow()`,
		`go.RawSet(t)`, `go.RawSetH(t)`, `go.RawSetInt(t)`, `go.RawSetString(t)`, `go.Append(t)`, `go.Insert(t)`, `go.Remove(t)`,
		`go.SetField(t)`, `go.SetTable(t)`, `go.kept({})`, `pcall(go.fail, t)`, `coroutine.wrap(function() go.Append(t) end)()`,
		`setmetatable(t, { __call = go.Append })()`, `go.later(t, luat.checkpoint)`, `go.SetField(t) luat.checkpoint() t.name.x = 1`,
	}
	source := fmt.Sprintf(writingApp, "function(t) "+strings.Join(ways, " end,\nfunction(t) ")+" end")
	config := Config{
		App: fstest.MapFS{"app.lua": {Data: []byte(source)}}, Name: "pi", Home: t.TempDir(),
		Modules: map[string]Module{"writers": Loader(tableWriters), "typed": Functions{
			"list": func() []int { return []int{1, 2} },
			"slow": func(context.Context) map[string]int { return map[string]int{"a": 1} },
		}},
	}
	live := start(t, config)
	for i, way := range ways {
		t.Run(way, func(t *testing.T) {
			before, after := must(live.Call(t.Context(), "t.reset")), must(live.Call(t.Context(), "t.write", i+1))
			if before == after {
				t.Fatalf("it left %s as it was", before)
			}
			// A copy of the home is what a kill would leave.
			killed := config
			killed.Home = t.TempDir()
			if err := os.CopyFS(killed.Home, os.DirFS(config.Home)); err != nil {
				t.Fatal(err)
			}
			if saved := must(start(t, killed).Call(t.Context(), "t.show")); saved != after {
				t.Errorf("the answer was %s, and the disk has %s", after, saved)
			}
		})
	}
}
