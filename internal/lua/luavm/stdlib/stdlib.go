// Package stdlib is Lua 5.1's standard library, with additions from LuaJIT and
// Lua 5.3, for a host that must outlive its scripts: nothing in it exits, builds
// a string without bound, or loops where an interrupt cannot stop it.
package stdlib

import (
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// Host is what the library needs from outside: see luavm.Options. No field may be nil.
type Host struct {
	Stdout io.Writer
	Stderr io.Writer
	Module func(name string) (*lua.FunctionProto, error)
	Exit   func(L *lua.LState, code int)
	Effect func(L *lua.LState, what string)
	Now    func() time.Time
	Date   func() time.Time
	OS     OS
}

// OS is all that io, os, loadfile and dofile reach outside the Lua state, but for the clock and the output.
type OS interface {
	OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error)
	Remove(path string) error
	Rename(from, to string) error
	// CreateTemp makes a new, empty file.
	CreateTemp() (*os.File, error)
	LookupEnv(name string) (value string, found bool)
	// Stdin is nil for an input that is empty.
	Stdin() *os.File
	// MayRun reports whether shell commands are run. Without an error, one that is not counts as a success without output.
	MayRun() (bool, error)
	// MayExit returns why os.exit is refused, or nil.
	MayExit() error
}

// Library is the standard library of one Machine.
type Library struct {
	*packageLib
	io *ioLib
}

type functions []struct {
	name string
	fn   lua.LGFunction
}

// Open fills the globals of m.
func Open(m *engine.Machine, host Host) Library {
	setField(m.L.G.Registry, "_LOADED", engine.NewTable(0, 16))
	open := &handles{m: m, os: host.OS}
	code, programs := &loader{m: m, handles: open}, &shell{m: m, host: host, handles: open}
	openBase(m, host.Stdout, code)
	packages := openPackage(m, host.Module)
	openCoroutine(m)
	openString(m, code)
	openTable(m)
	openMath(m)
	openOS(m, host, programs)
	files := openIO(m, host, open, programs)
	openDebug(m)
	openExtras(m, packages)
	m.AttachBuiltins()
	return Library{packages, files}
}

// Close closes the files that Lua left open, and ends its child processes.
func (lib Library) Close() { lib.io.close() }

// LimitDescriptors is that of luavm.VM.
func (lib Library) LimitDescriptors(take func(n int) (release func(), err error)) {
	lib.io.handles.limit = take
}

func fill(m *engine.Machine, tb *lua.LTable, list functions) *lua.LTable {
	made := make([]lua.LFunction, len(list))
	for i, f := range list {
		made[i] = lua.LFunction{IsG: true, Env: m.L.Env, GFunction: f.fn}
		engine.Set(tb, lua.LString(f.name), &made[i])
	}
	return tb
}

func loadedModules(m *engine.Machine) *lua.LTable {
	return field(m.L.G.Registry, "_LOADED").(*lua.LTable)
}

func module(m *engine.Machine, name string, list functions) *lua.LTable {
	tb := fill(m, engine.NewTable(0, len(list)+2), list)
	setField(m.L.Env, name, tb)
	setField(loadedModules(m), name, tb)
	return tb
}

func field(tb *lua.LTable, name string) lua.LValue { return engine.Get(tb, lua.LString(name)) }

// setField is for a table that Lua has not seen yet.
func setField(tb *lua.LTable, name string, v lua.LValue) { engine.Set(tb, lua.LString(name), v) }

func push(L *lua.LState, values ...lua.LValue) int {
	for _, v := range values {
		L.Push(v)
	}
	return len(values)
}

func integer(m *engine.Machine, n int) lua.LValue   { return m.Number(lua.LNumber(n)) }
func float(m *engine.Machine, f float64) lua.LValue { return m.Number(lua.LNumber(f)) }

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
		n--
		if n == 0 {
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
