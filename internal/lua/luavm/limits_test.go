package luavm_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func TestRunawayProgramsGetAnError(t *testing.T) {
	vm := newVM(t, luavm.Options{MaxString: 1 << 20})
	const big, long, deep = `local s = ("x"):rep(2^19 + 1) `, "string too long", "stack overflow"
	for source, want := range map[string]string{
		`return ("xx"):rep(2^40)`:                    long,
		`return (""):rep(2^40, "xx")`:                long,
		`string.pack("c2000000000", "")`:             long,
		big + `string.pack("zs", s, s)`:              long,
		`string.pack("c99999999999999999999")`:       "too large",
		`string.unpack("s8", ("\255"):rep(9))`:       "data string too short",
		`string.unpack("z", "abc")`:                  "unfinished string",
		`string.unpack(("c0"):rep(2^19), "")`:        "too many results",
		big + `utf8.codepoint(s, 1, -1)`:             deep,
		`table.move({}, 1, 2^40, 1)`:                 "index out of range",
		`table.move({}, 1, 2^30, 2^30 + 9)`:          "wrap around",
		`table.unpack({}, 1, 2^40)`:                  "too many results",
		`local s = "x" while true do s = s .. s end`: long,
		big + `s:gsub("x", "%0%0")`:                  long,
		big + `table.concat({s, s})`:                 long,
		big + `string.format("%s%s", s, s)`:          long,
		big + `print(s, s)`:                          long,
		big + `load(function() return s end)`:        long,
		big + `local f = io.tmpfile() f:write(s) f:write(s) f:seek("set") f:read("*a")`: long,
		big + `local f = io.tmpfile() f:write(s) f:write(s) f:seek("set") f:read()`:     long,
		big + `s:byte(1, -1)`:                                               deep,
		`unpack({}, 1, 2^40)`:                                               "too many results",
		`local function f() f() end f()`:                                    deep,
		`local function f() assert(pcall(f)) end f()`:                       deep,
		`local function f() f() end assert(xpcall(f, f))`:                   "error in error handling",
		`local function f() coroutine.wrap(f)() end f()`:                    deep,
		`local function f() ("x"):gsub("x", f) end f()`:                     deep,
		`local function f() table.sort({1, 2}, f) end f()`:                  deep,
		`local function f() for _ in f do end end f()`:                      deep,
		`print(setmetatable({}, {__tostring = tostring}))`:                  deep,
		`return setmetatable({}, {__index = function(t) return t.x end}).x`: deep,
		`local function f(...) f(1, 2, 3, ...) end f()`:                     "overflow",
		`local t = {} setmetatable(t, {__index = t}) return t.x`:            "loop in gettable",
		`string.find("a", ("a?"):rep(100000))`:                              "pattern too complex",
		`assert(loadstring(("("):rep(100000)))`:                             "nested too deep",
		`assert(loadstring("\27LuaQ"))`:                                     "cannot load bytecode",
		`os.exit(1)`:                                                        "cannot end this process",
		`local a, b
		a = coroutine.wrap(function() b() end) b = coroutine.wrap(function() a() end) a()`: "cannot resume normal coroutine",
	} {
		if got := eval(t, vm, source); !strings.HasPrefix(got, "error: ") || !strings.Contains(got, want) {
			t.Errorf("%s\n got %.200q, want %q", source, got, want)
		}
	}
	vm.Close()
}

// With plain backtracking, each of these would outlast the test's timeout.
func TestHardPatternsFinish(t *testing.T) {
	expectAll(t, newVM(t, luavm.Options{}), map[string]string{
		`return ("a"):rep(20000):find("a*a*a*a*a*b")`:                        "nil",
		`return ("ab"):rep(10000):find(".-a.-b.-a.-c")`:                      "nil",
		`return ("a"):rep(60):find(("a?"):rep(60) .. ("a"):rep(60))`:         "1 60",
		`return #(("x" .. (" "):rep(500000) .. "x "):match("^%s*(.-)%s*$"))`: "500002",
		`return select(2, (("("):rep(500000) .. "(a)(b)"):gsub("%b()", ""))`: "2",
		`return (("a"):rep(20000) .. "-aab"):match("()(a*)(a*)b")`:           "20002 aa ",
	})
}

func TestTablesPastTheArrayLimit(t *testing.T) {
	expectAll(t, newVM(t, luavm.Options{}), map[string]string{
		`local t, n = {}, 0
		for i = 1, 2^20 + 5 do t[i] = true end
		table.insert(t, 2^20 - 3, "in") table.remove(t, 2^20 - 9)
		for _ in pairs(t) do n = n + 1 end
		return #t, n, t[2^20 - 4]`: "1048581 1048581 in",
	})
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryStaysInProportion(t *testing.T) {
	for source, most := range map[string]int64{
		`t = {} t[20261225] = 1`: 64 << 10,
		`t = {} for i = 1, 50000 do t["k" .. i] = i; t["k" .. i - 1] = nil end`:                        64 << 10,
		`t = ("x"):rep(2^24):sub(1, 10)`:                                                               64 << 10,
		`local function f() f() end pcall(f)`:                                                          256 << 10,
		`for i = 1, 2000 do coroutine.wrap(function() coroutine.yield() end)() end`:                    64 << 10,
		`t = {} for i = 1, 1000 do t[i] = coroutine.wrap(function() coroutine.yield() end) t[i]() end`: 4 << 20,
	} {
		vm := newVM(t, luavm.Options{})
		before := liveHeap()
		got := eval(t, vm, source)
		runtime.GC() // the second collection empties gopher-lua's pool of frames
		if kept := liveHeap() - before; got != "" || kept > most {
			t.Errorf("%s: gave %q and kept %d bytes", source, got, kept)
		}
		vm.Close()
	}
}
