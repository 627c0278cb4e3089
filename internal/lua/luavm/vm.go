// Package luavm runs Lua 5.1 for a host that must outlive its scripts. Values
// and states are gopher-lua's. Calls can wait, be aborted and be interrupted,
// and ordinary programs give the results that PUC Lua gives.
package luavm

import (
	"cmp"
	"io"
	"io/fs"
	"os"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/lua/luavm/stdlib"
)

const defaultMaxString = 256 << 20

// Options connect a VM to its host. Every field may be left zero.
type Options struct {
	// Stdout gets one Write for each print and each io.write.
	Stdout io.Writer
	// Stderr is io.stderr, and that of shell commands; the default is the process's.
	Stderr io.Writer
	// Module is require's only source besides package.preload. It returns
	// nil, nil for a module that is absent.
	Module func(name string) (*Chunk, error)
	// Exit is called by os.exit. If it returns, os.exit raises an error.
	Exit func(L *lua.LState, code int)
	// Effect is called before a builtin changes the world outside, with its
	// name, such as "os.execute". It may raise an error to forbid that.
	Effect func(L *lua.LState, what string)
	// Now is the clock of os.clock. Date is that of os.time and os.date, with their zone; the default is Now.
	Now, Date func() time.Time
	// OS is asked after Effect; the default is RealOS.
	OS OS
	// MaxString is the size of the largest string that Lua may build; the
	// default is 256 MiB.
	MaxString int
}

// OS is all that io, os, loadfile and dofile reach outside the Lua state, but for the clock and the output.
type OS = stdlib.OS

// RealOS is the operating system itself.
type RealOS struct{}

// OpenFile is os.OpenFile.
func (RealOS) OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error) {
	return os.OpenFile(path, flag, perm)
}

// Remove is os.Remove.
func (RealOS) Remove(path string) error { return os.Remove(path) }

// Rename is os.Rename.
func (RealOS) Rename(from, to string) error { return os.Rename(from, to) }

// CreateTemp makes a file in the system's temporary folder.
func (RealOS) CreateTemp() (*os.File, error) { return os.CreateTemp("", "lua_") }

// LookupEnv is os.LookupEnv.
func (RealOS) LookupEnv(name string) (string, bool) { return os.LookupEnv(name) }

// Stdin is os.Stdin.
func (RealOS) Stdin() *os.File { return os.Stdin }

// MayRun allows every command.
func (RealOS) MayRun() (bool, error) { return true, nil }

// MayExit allows os.exit.
func (RealOS) MayExit() error { return nil }

// VM is one set of Lua globals and threads. One goroutine at a time may use it and its values;
// only Interrupt, Resume and Abandon may be called at any moment.
type VM struct {
	machine *engine.Machine
	library stdlib.Library
}

// Open returns a VM with the standard library loaded. It fails if the program
// was built with a version of gopher-lua that the engine cannot use.
func Open(o Options) (*VM, error) {
	if err := engine.CheckLayout(); err != nil {
		return nil, err
	}
	machine := engine.New(cmp.Or(o.MaxString, defaultMaxString))
	return &VM{machine, stdlib.Open(machine, o.host())}, nil
}

func (o Options) host() stdlib.Host {
	host := stdlib.Host{
		Stdout: cmp.Or(o.Stdout, io.Discard), Stderr: cmp.Or[io.Writer](o.Stderr, os.Stderr), OS: cmp.Or[OS](o.OS, RealOS{}),
		Exit: o.Exit, Effect: o.Effect, Now: o.Now, Date: o.Date, Module: o.module,
	}
	if host.Exit == nil {
		host.Exit = func(*lua.LState, int) {}
	}
	if host.Effect == nil {
		host.Effect = func(*lua.LState, string) {}
	}
	if host.Now == nil {
		host.Now = time.Now
	}
	if host.Date == nil {
		host.Date = host.Now
	}
	return host
}

func (o Options) module(name string) (*lua.FunctionProto, error) {
	if o.Module == nil {
		return nil, nil
	}
	chunk, err := o.Module(name)
	if chunk == nil {
		return nil, err
	}
	return chunk.proto, err
}

// L returns the root state, for making values and reaching globals. Run Lua
// through Call, and never set a context on a state.
func (vm *VM) L() *lua.LState { return vm.machine.L }

// Set assigns t[key] without metamethods, through the write barrier; key must be neither nil nor NaN.
func (vm *VM) Set(t *lua.LTable, key, value lua.LValue) { vm.machine.Set(t, key, value) }

// Preload makes require(name) call loader.
func (vm *VM) Preload(name string, loader lua.LGFunction) { vm.library.Preload(name, loader) }

// Modules calls loaded with each module that is loaded already, and later with each that require loads.
func (vm *VM) Modules(loaded func(name string, module lua.LValue)) { vm.library.Modules(loaded) }

// Load returns the function that runs c.
func (vm *VM) Load(c *Chunk) *lua.LFunction { return vm.L().NewFunctionFromProto(c.proto) }

// Close closes the files and ends the child processes that Lua left open.
func (vm *VM) Close() { vm.library.Close() }

// Call calls fn in protected mode and returns its results. The error is
// always an *Error. A Go function called from Lua may use Call again.
func (vm *VM) Call(fn lua.LValue, args ...lua.LValue) ([]lua.LValue, error) {
	results, fault := vm.machine.Call(fn, args)
	if fault == nil {
		return results, nil
	}
	return nil, fault
}

// Park runs wait on behalf of a Go function that Lua called. While wait runs,
// other goroutines may use the VM; wait must not return before they have stopped.
func (vm *VM) Park(wait func()) { vm.machine.Park(wait) }

// Where returns "file:line" of the running Lua code, or "" if none is running.
func (vm *VM) Where() string { return vm.machine.Where() }

// Interrupt makes the running call, and each later one until Resume, end as
// Abort(err) would end it. It does not wake a call that is parked or blocked.
func (vm *VM) Interrupt(err error) { vm.machine.Interrupt(err) }

// Resume undoes Interrupt.
func (vm *VM) Resume() { vm.machine.Resume() }

// Abandon gives up an interrupted call that is blocked in a builtin such as
// io.read or os.execute, kills the child process that it waits for, and reports
// whether there was such a call. After true, that call's goroutine never
// touches the VM again, and its Call returns the interrupt's error if it wakes.
// After false the call may be just about to block, so ask again until it ends.
func (vm *VM) Abandon() bool { return vm.machine.Abandon() }

// Borrow reports whether the next call may run on a goroutine that has other work to go back to.
// If so, then until Return, Abandon also makes the blocked call return.
func (vm *VM) Borrow() bool { return vm.machine.Borrow() }

// Return ends a Borrow.
func (vm *VM) Return() { vm.machine.Return() }
