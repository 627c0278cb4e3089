package luavm_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

var errStop = errors.New("stop")

func modules(sources map[string]string) func(string) (*luavm.Chunk, error) {
	return func(name string) (*luavm.Chunk, error) {
		if source, ok := sources[name]; ok {
			return luavm.Compile(name+".lua", []byte(source))
		}
		return nil, nil
	}
}

// eval returns the results of source, or its error.
func eval(t testing.TB, vm *luavm.VM, source string) string {
	t.Helper()
	results, err := vm.Call(load(t, vm, source))
	if err != nil {
		return "error: " + err.Error()
	}
	var texts []string
	for _, v := range results {
		texts = append(texts, luavm.ToString(vm.L(), v))
	}
	return strings.Join(texts, " ")
}

func expectAll(t *testing.T, vm *luavm.VM, cases map[string]string) {
	t.Helper()
	for source, want := range cases {
		if got := eval(t, vm, source); got != want {
			t.Errorf("%s\n got %.300q\nwant %q", source, got, want)
		}
	}
}

// places are the ways to reach f() from an awkward spot. Each returns f's result.
var places = map[string]string{
	"pcall":      `return select(2, pcall(function() return (f()) end))`,
	"xpcall":     `return select(2, xpcall(f, print))`,
	"handler":    `return select(2, xpcall(error, function() return f() end))`,
	"tail call":  `return f()`,
	"metamethod": `return setmetatable({}, {__index = function() return f() end}).x`,
	"sort":       `local v; table.sort({1, 2}, function() v = f() end); return v`,
	"gsub":       `return (("x"):gsub("x", function() return f() end))`,
	"iterator":   `for v in f do return v end`,
	"require":    `require "slow"; return "done"`,
	"resume":     `return select(2, coroutine.resume(coroutine.create(function() coroutine.yield((f())) end)))`,
	"wrap":       `return coroutine.wrap(function() return coroutine.wrap(function() return f() end)() end)()`,
}

func placesVM(t testing.TB) *luavm.VM {
	return newVM(t, luavm.Options{Module: modules(map[string]string{"slow": "return {f()}"})})
}

func TestParkLetsOtherCallsRunFromAnyPlace(t *testing.T) {
	vm := placesVM(t)
	var baton sync.Mutex
	var parked, finished sync.WaitGroup
	vm.L().Register("f", func(L *lua.LState) int {
		before := vm.Where()
		vm.Park(func() {
			baton.Unlock()
			parked.Done()
			parked.Wait()
			baton.Lock()
		})
		if after := vm.Where(); after != before || !strings.HasSuffix(after, ".lua:1") {
			t.Errorf("Where was %q before Park and %q after", before, after)
		}
		L.Push(lua.LString("done"))
		return 1
	})
	const copies = 30 // more calls wait at once than threads may nest
	parked.Add(copies * len(places))
	for name, source := range places {
		for range copies {
			finished.Go(func() {
				baton.Lock()
				defer baton.Unlock()
				if got := eval(t, vm, source); got != "done" {
					t.Errorf("%s: got %q", name, got)
				}
			})
		}
	}
	finished.Wait()
}

func TestAbortCannotBeCaught(t *testing.T) {
	vm := placesVM(t)
	vm.L().Register("f", func(L *lua.LState) int { luavm.Abort(L, errStop); return 0 })
	for name, source := range places {
		_, err := vm.Call(load(t, vm, source))
		if e, ok := errors.AsType[*luavm.Error](err); !ok || !errors.Is(err, errStop) || !strings.Contains(e.Traceback, "app.lua:1") {
			t.Errorf("%s: got %#v", name, err)
		}
	}
	expectAll(t, vm, map[string]string{"function f() return 1 end return require('slow')[1]": "1"})
}

func TestInterruptStopsEverySpin(t *testing.T) {
	for _, source := range []string{
		`go() while true do end`,
		`go() repeat until false`,
		`go() for i = 1, math.huge do end`,
		`go() for _ in os.clock do end`,
		`local function f() return f() end go() f()`,
		`local function f(n) return n > 0 and f(n - 1) and f(n - 1) or true end go() f(99)`,
		`go() while true do pcall(function() while true do end end) end`,
		`xpcall(error, function() go() while true do end end)`,
		`coroutine.wrap(function() go() while true do end end)()`,
		`local f = loadstring("while true do end") go() f()`,
		`local s = ("a"):rep(300) go() s:find("(a*)" .. ("a*"):rep(20) .. "%1b")`,
		`go() table.insert({}, -2^31, 1)`,
		`error(setmetatable({}, {__tostring = function() go() while true do end end}))`,
	} {
		vm := newVM(t, luavm.Options{})
		vm.L().Register("go", func(*lua.LState) int {
			time.AfterFunc(time.Millisecond, func() { vm.Interrupt(errStop) })
			return 0
		})
		for _, source := range []string{source, "return 1"} {
			if _, err := vm.Call(load(t, vm, source)); !errors.Is(err, errStop) {
				t.Errorf("%s: got %v", source, err)
			}
		}
		if vm.Abandon() {
			t.Error("abandoned a call that had ended")
		}
		vm.Resume()
		expectAll(t, vm, map[string]string{"return 1": "1"})
	}
}

func TestErrorsCarryPositionAndTraceback(t *testing.T) {
	vm := newVM(t, luavm.Options{})
	_, err := vm.Call(load(t, vm, "local function inner() error('bad') end\nlocal co = coroutine.wrap(function()\ninner()\nend)\nco()"))
	const want = "stack traceback:\n\tapp.lua:1: in function 'inner'\n\tapp.lua:3: in function <app.lua:2>\n\tapp.lua:5: in main chunk"
	if e, _ := errors.AsType[*luavm.Error](err); e == nil || e.Traceback != want {
		t.Errorf("got %#v", err)
	}
	vm.L().Register("crash", func(*lua.LState) int { panic("oops") })
	vm.L().Register("after", func(L *lua.LState) int { luavm.ArgError(L, "luat.after", 1, "a number of seconds"); return 0 })
	vm.L().Register("checked", func(L *lua.LState) int { L.CheckTable(1); return 0 })
	vm.L().Register("nested", func(L *lua.LState) int {
		_, err := vm.Call(L.Get(1))
		L.Push(lua.LString(fmt.Sprint(err)))
		return 1
	})
	expectAll(t, vm, map[string]string{
		`error({})`: "error: app.lua:1: (error object is a table value)",
		`error(setmetatable({}, {__tostring = function() return "mine" end}))`: "error: app.lua:1: mine",
		`error(setmetatable({}, {__tostring = error}))`:                        "error: app.lua:1: (error object is a table value)",
		`return pcall(crash)`: "false app.lua:1: a Go function panicked: oops",
		`after("x")`:          `error: app.lua:1: luat.after: argument 1 is a string ("x"), wanted a number of seconds`,
		`after()`:             "error: app.lua:1: luat.after: argument 1 is missing, wanted a number of seconds",
		`return nested(function() error("in") end)`: "app.lua:1: in",
		`coroutine.yield()`:                         "error: app.lua:1: attempt to yield from outside a coroutine",
		`local n = 0; local function bump() n = n + 1 end; pcall(checked); bump(); return n, pcall(function() checked() end)`: "1 false app.lua:1: bad argument #1 to checked (table expected, got nil)",
	})
	if _, err := vm.Call(lua.LNil); err == nil || err.Error() != "attempt to call a nil value" {
		t.Errorf("calling nil: %v", err)
	}
}

func TestRequireUsesOnlyTheHost(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("disk.lua", []byte("return 1"), 0o600); err != nil {
		t.Fatal(err)
	}
	vm := newVM(t, luavm.Options{Module: modules(map[string]string{
		"a.b": "loads = (loads or 0) + 1 return ...", "loop": "require 'loop'", "typo": "\nx =", "silent": "",
	})})
	vm.Preload("native", func(L *lua.LState) int { L.Push(lua.LNumber(5)); return 1 })
	expectAll(t, vm, map[string]string{
		`return require "a.b", require "a.b", loads, require "native", require "silent"`: "a.b a.b 1 5 true",
		`require "disk"`: "error: app.lua:1: module 'disk' not found:\n\tno field package.preload['disk']\n\tno file 'disk.lua' in the app",
		`require "loop"`: "error: loop.lua:1: module 'loop' requires itself, directly or through others",
		`require "typo"`: "error: app.lua:1: error loading module 'typo': typo.lua:2: unexpected symbol near '<eof>'",
	})
}

type writes []string

func (w *writes) Write(p []byte) (int, error) { *w = append(*w, string(p)); return len(p), nil }

func TestOptionsReachTheHost(t *testing.T) {
	var out writes
	vm := newVM(t, luavm.Options{
		Stdout: &out,
		Exit:   func(L *lua.LState, code int) { luavm.Abort(L, fmt.Errorf("exit %d", code)) },
		Effect: func(L *lua.LState, what string) { L.RaiseError("no %s", what) },
		Now:    func() time.Time { return time.Unix(86400, 0).In(time.FixedZone("CET", 3600)) },
	})
	vm.L().SetGlobal("path", lua.LString(filepath.Join(t.TempDir(), "f")))
	expectAll(t, vm, map[string]string{
		`print(1, "a") io.write("b", 2)`:     "",
		`pcall(os.exit, 3)`:                  "error: app.lua:1: exit 3",
		`return os.time(), os.date("%H %Z")`: "86400 01 CET",
		`return (io.open(path))`:             "nil",
		`io.open(path, "a")`:                 "error: app.lua:1: no io.open",
		`io.output(path)`:                    "error: app.lua:1: no io.output",
		`io.popen("exit")`:                   "error: app.lua:1: no io.popen",
		`os.execute("exit")`:                 "error: app.lua:1: no os.execute",
		`os.remove(path)`:                    "error: app.lua:1: no os.remove",
		`os.rename(path, path)`:              "error: app.lua:1: no os.rename",
	})
	if !slices.Equal(out, writes{"1\ta\n", "b2"}) {
		t.Errorf("wrote %q", out)
	}
}

func TestVMsShareAChunkAndNothingElse(t *testing.T) {
	chunk, err := luavm.Compile("app.lua", []byte(`
		local unseeded = math.random(2^50)
		math.randomseed(1)
		for _ = 1, 1000 do sum = (sum or 0) + math.random(100) end
		return unseeded, sum`))
	if err != nil {
		t.Fatal(err)
	}
	var results [2][]lua.LValue
	var wg sync.WaitGroup
	for i := range results {
		wg.Go(func() {
			vm := newVM(t, luavm.Options{})
			results[i], _ = vm.Call(vm.Load(chunk))
		})
	}
	wg.Wait()
	if results[0][0] == results[1][0] || results[0][1] != results[1][1] {
		t.Errorf("got %v", results)
	}
}

func TestGoModulesMayUseGopherLuaDirectly(t *testing.T) {
	vm := newVM(t, luavm.Options{})
	vm.L().Register("try", func(L *lua.LState) int {
		L.Push(lua.LBool(L.PCall(0, 0, nil) == nil))
		return 1
	})
	expectAll(t, vm, map[string]string{`return try(function() end), try(function() error("x") end), 3`: "true false 3"})
	luavm.AllowForeign(vm.L())
	if err := vm.L().DoString(`t = {"a", "b", x = 1}; t[9] = 2; t.x = nil; t.y = 3`); err != nil {
		t.Fatal(err)
	}
	tb := vm.L().GetGlobal("t").(*lua.LTable)
	luavm.Set(tb, lua.LNumber(1<<30), lua.LTrue)
	var each, next []lua.LValue
	luavm.Each(tb, func(key, _ lua.LValue) bool { each = append(each, key); return true })
	for key, _ := tb.Next(lua.LNil); key != lua.LNil; key, _ = tb.Next(key) {
		next = append(next, key)
	}
	if fmt.Sprint(each) != "[1 2 9 y 1073741824]" || !slices.Equal(each, next) || luavm.Len(tb) != 2 || luavm.At(tb, 1<<30) != lua.LTrue {
		t.Errorf("Each gave %v, Next %v, Len %d", each, next, luavm.Len(tb))
	}
}

func TestNextMethodNamesOnlyACallThatTakesTheResultAtOnce(t *testing.T) {
	vm := newVM(t, luavm.Options{})
	vm.L().SetGlobal("f", vm.L().NewFunction(func(L *lua.LState) int {
		return luavm.Push(L, lua.LString("<"+luavm.NextMethod(L)+">"))
	}))
	expectAll(t, vm, map[string]string{
		`return f():lower()`:                              "<lower>",
		`local x = f():lower() return x`:                  "<lower>",
		`local x = f() return x:lower()`:                  "<>",
		`local x = f() x = x:lower() return x`:            "<>",
		`return f():rep(1)`:                               "<>",
		`local s = "a" return f(), s:lower()`:             "<> a",
		`return select(2, pcall(f)):lower()`:              "<>",
		`return (function() return f() end)():lower()`:    "<>",
		`local s = "" return ("%s"):format(f()), s:len()`: "<> 0",
	})
}
