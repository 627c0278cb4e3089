// Package stdlib is Lua 5.1's standard library for a host that must outlive
// its scripts: nothing in it exits, builds a string without bound, or spins
// out of reach of an interrupt.
package stdlib

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"time"
	"weak"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/lua/luavm/pattern"
)

// Host is what the library needs from outside. No field may be nil.
type Host struct {
	Stdout io.Writer
	// Module returns the code of a module, or nil if there is none.
	Module func(name string) (*lua.FunctionProto, error)
	// Compile compiles the text of a string, and CompileFile that of a file.
	Compile, CompileFile func(name string, source []byte) (*lua.FunctionProto, error)
	Exit                 func(L *lua.LState, code int)
	Effect               func(L *lua.LState, what string)
	Now                  func() time.Time
}

// Library is the standard library of one Machine.
type Library struct {
	host Host
	m    *engine.Machine

	loaded, packages *lua.LTable
	require          *lua.LFunction
	completed        map[lua.LString]int // loads of each module that have finished

	patterns map[string]*pattern.Pattern
	dumps    map[string]*lua.FunctionProto
	dumpKey  uint64
	seed     rand.PCG

	fileMethods   *lua.LTable
	input, output *lua.LUserData
	files         []weak.Pointer[os.File]
	children      []*child
	temporary     []string // files to remove at Close
}

type functions []struct {
	name string
	fn   lua.LGFunction
}

// Open fills the globals of m.
func Open(m *engine.Machine, host Host) *Library {
	lib := &Library{host: host, m: m, loaded: m.L.CreateTable(0, 16), completed: map[lua.LString]int{}}
	m.L.G.Registry.RawSetString("_LOADED", lib.loaded)
	lib.openBase()
	lib.openPackage()
	lib.openCoroutine()
	lib.openString()
	lib.openTable()
	lib.openMath()
	lib.openOS()
	lib.openIO()
	lib.openDebug()
	return lib
}

func (lib *Library) fill(tb *lua.LTable, list functions) *lua.LTable {
	for _, f := range list {
		engine.Set(tb, lua.LString(f.name), lib.m.L.NewFunction(f.fn))
	}
	return tb
}

func (lib *Library) module(name string, list functions) *lua.LTable {
	tb := lib.fill(lib.m.L.CreateTable(0, len(list)+2), list)
	lib.m.L.G.Global.RawSetString(name, tb)
	lib.loaded.RawSetString(name, tb)
	return tb
}

func push(L *lua.LState, values ...lua.LValue) int {
	for _, v := range values {
		L.Push(v)
	}
	return len(values)
}

func (lib *Library) integer(n int) lua.LValue { return lib.m.Number(lua.LNumber(n)) }

// position returns "file:line: " for a level of the stack, or "" if that is not Lua code.
func position(L *lua.LState, level int) string {
	if f, _ := engine.Level(L, level); f.Line() >= 0 {
		return f.Where() + ": "
	}
	return ""
}

// fail raises an error at the builtin's caller.
func fail(L *lua.LState, format string, args ...any) {
	engine.Throw(lua.LString(position(L, 1) + fmt.Sprintf(format, args...)))
}

func argError(L *lua.LState, n int, problem string) {
	f, _ := engine.Level(L, 0)
	kind, name := f.Name()
	if kind == "method" {
		if n--; n == 0 {
			fail(L, "calling '%s' on bad self (%s)", name, problem)
		}
	} else if name == "" {
		name = "?"
	}
	fail(L, "bad argument #%d to '%s' (%s)", n, name, problem)
}

func typeError(L *lua.LState, n int, wanted string) {
	got := "no value"
	if n <= L.GetTop() {
		got = L.Get(n).Type().String()
	}
	argError(L, n, wanted+" expected, got "+got)
}

func checkAny(L *lua.LState, n int) lua.LValue {
	if n > L.GetTop() {
		argError(L, n, "value expected")
	}
	return L.Get(n)
}

func checkTable(L *lua.LState, n int) *lua.LTable {
	tb, ok := L.Get(n).(*lua.LTable)
	if !ok {
		typeError(L, n, "table")
	}
	return tb
}

func checkFunction(L *lua.LState, n int) *lua.LFunction {
	fn, ok := L.Get(n).(*lua.LFunction)
	if !ok {
		typeError(L, n, "function")
	}
	return fn
}

func checkString(L *lua.LState, n int) string {
	s, ok := engine.Text(L.Get(n))
	if !ok {
		typeError(L, n, "string")
	}
	return s
}

func checkNumber(L *lua.LState, n int) float64 {
	f, ok := engine.ToNumber(L.Get(n))
	if !ok {
		typeError(L, n, "number")
	}
	return float64(f)
}

func checkInt(L *lua.LState, n int) int { return saturate(checkNumber(L, n)) }

// saturate truncates f and keeps it within 32 bits, so that every platform gives one result.
func saturate(f float64) int {
	if math.IsNaN(f) {
		return 0
	}
	return int(max(-math.MaxInt32+1, min(f, math.MaxInt32-1)))
}

func optInt(L *lua.LState, n, fallback int) int {
	if L.Get(n) == lua.LNil {
		return fallback
	}
	return checkInt(L, n)
}

func optString(L *lua.LState, n int, fallback string) string {
	if L.Get(n) == lua.LNil {
		return fallback
	}
	return checkString(L, n)
}
