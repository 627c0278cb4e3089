package luaspec

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/sim/simnet"
	lua "github.com/yuin/gopher-lua"
)

// terminated is the exit code of a program that was cancelled.
const terminated = 128 + 15

// fakes are the functions and devices that a spec has given one node.
type fakes struct {
	http, exec *lua.LFunction
	modules    map[string]map[string]*lua.LFunction
	devices    map[string]*device
	peers      map[string]*peer
	udp        *udpPorts
}

func readFakes(o luavm.OptionTable) fakes {
	f := fakes{o.Function("http"), o.Function("exec"), map[string]map[string]*lua.LFunction{}, map[string]*device{}, readPeers(o), new(udpPorts)}
	for _, path := range o.Strings("devices") {
		f.devices[path] = &device{changed: make(chan struct{})}
	}
	o.Each("modules", "a table", func(name, module lua.LValue) {
		table, ok := module.(*lua.LTable)
		if !ok {
			o.RefusePart("modules", "modules."+name.String(), module, "a table of functions")
		}
		functions := map[string]*lua.LFunction{}
		luavm.Each(table, func(key, value lua.LValue) bool {
			functions[key.String()], ok = value.(*lua.LFunction)
			if !ok {
				o.RefusePart("modules", "modules."+name.String()+"."+key.String(), value, "a function")
			}
			return true
		})
		f.modules[name.String()] = functions
	})
	return f
}

// fakeMachine is the hostlib.Machine of one run of a node. Whatever would wait in real time goes to the spec.
// It embeds no other Machine, so that a new way to reach the outside cannot be real here by accident.
type fakeMachine struct {
	luavm.RealOS
	hostlib.RealFolders
	real      *hostlib.Real // opens regular files, and finds modules by name
	node      *member
	network   *simnet.Net // the node's own loopback, which no cut affects
	listeners sync.Map    // by port
	actors    sync.Map    // by their *lua.Global
	// crashed keeps the goroutines of a crashed run, which still have to end, away from the spec.
	crashed atomic.Bool
}

func newFakeMachine(m *member) *fakeMachine {
	f, modules := &fakeMachine{node: m, network: simnet.New(1)}, map[string]hostlib.Module{}
	for name := range m.fakes.modules {
		modules[name] = hostlib.Module{Loader: func(L *lua.LState) int { return luavm.Push(L, f.module(L, name)) }}
	}
	f.real = hostlib.NewReal(modules)
	return f
}

func (f *fakeMachine) Close() {}

func (f *fakeMachine) AllowRead(string) {}

func (f *fakeMachine) Descriptors() (limit, open int) { return f.real.Descriptors() }

// Reclaim cannot sleep in real time, so a second collection is its wait for what the first has found.
func (f *fakeMachine) Reclaim(func() bool) {
	runtime.GC()
	runtime.GC()
}

func (f *fakeMachine) Module(name string) (hostlib.Module, error) { return f.real.Module(name) }

func (f *fakeMachine) Attach(a hostlib.Actor) {
	f.node.follow(a.VM())
	f.actors.Store(a.VM().L().G, a)
}

// ask calls a function of the spec, and gives its results to read, both in the spec's state.
// Its error is the app's to handle, but a failed assertion also fails the test.
func ask[T any](ctx context.Context, f *fakeMachine, fake *lua.LFunction, args actor.Values, read func(*lua.LState) T) (none T, err error) {
	if f.crashed.Load() {
		return none, errors.New("the node has crashed")
	}
	var result T
	var failure error
	t, done := f.node.testRun, make(chan struct{})
	t.tasks.Go(func() {
		defer close(done)
		t.runToken <- struct{}{}
		defer func() { <-t.runToken }()
		_, failure = t.vm.Call(t.vm.L().NewFunction(func(L *lua.LState) int {
			luavm.Push(L, fake)
			L.Call(luavm.Push(L, maker{L, t.null}.unpack(args)...), lua.MultRet)
			result = read(L)
			return 0
		}))
		if failure != nil && t.assertion != "" && strings.HasSuffix(failure.Error(), t.assertion) && t.ctx.Err() == nil {
			t.failWith(failure)
		}
	})
	if !hostlib.Await(ctx, done) {
		return none, context.Cause(ctx)
	}
	return result, failure
}

func (f *fakeMachine) module(L *lua.LState, name string) *lua.LTable {
	stored, _ := f.actors.Load(L.G)
	a, fakes, module := stored.(hostlib.Actor), f.node.fakes.modules[name], luavm.NewTable(0, 0)
	for key, fake := range fakes {
		fn := name + "." + key
		hostlib.SetField(module, key, L.NewFunction(func(L *lua.LState) int {
			if L.Get(1) == module {
				L.Remove(1)
			}
			values := pack(L, fn, luavm.Rest(L, 1)...)
			var err error
			a.Wait(L, func(ctx context.Context) {
				values, err = ask(ctx, f, fake, values, func(L *lua.LState) actor.Values { return pack(L, "its fake", luavm.Rest(L, 1)...) })
			})
			hostlib.Check(L, fn, err)
			return luavm.Push(L, maker{L, a.Null()}.unpack(values)...)
		}))
	}
	module.Metatable = hostlib.Functions{"__index": func(L *lua.LState) int {
		key := L.Get(2).String()
		L.RaiseError("the fake module %q has no function %q%s", name, key, nearest.Hint(key, slices.Sorted(maps.Keys(fakes))))
		return 0
	}}.Table(L)
	return module
}

// copyFor copies the app's table for the fake of that setting.
func (f *fakeMachine) copyFor(setting string, fake *lua.LFunction, given *lua.LTable) (actor.Values, error) {
	if fake == nil {
		return actor.Values{}, fmt.Errorf("a spec reaches nothing outside; give fleet:start(%q) the setting %s = function", f.node.name, setting)
	}
	args, fault := new(luaval.Encoder).Encode(given)
	if fault != nil {
		return args, errors.New(fault.Describe("the table"))
	}
	return args, nil
}

// resultOf reads what a fake has returned, which is a table or nothing.
func resultOf(L *lua.LState, known ...string) luavm.OptionTable {
	if result := L.Get(1); result != lua.LNil && result.Type() != lua.LTTable {
		L.RaiseError("its fake returned %s, wanted a table with %s", luavm.Describe(result), strings.Join(known, ", "))
	}
	return luavm.OptionalOptionsAt(L, "the result of its fake", 1, known...)
}

func (f *fakeMachine) Request(r *http.Request, _ hostlib.Take, given *lua.LTable) hostlib.Exchange {
	withMethod, fake := luaval.NewTable(), f.node.fakes.http
	luavm.Each(given, func(key, value lua.LValue) bool { luavm.Set(withMethod, key, value); return true })
	hostlib.SetField(withMethod, "method", lua.LString(r.Method))
	args, err := f.copyFor("http", fake, withMethod)
	return func(ctx context.Context) (*http.Response, error) {
		if err != nil {
			return nil, err
		}
		return ask(ctx, f, fake, args, func(L *lua.LState) *http.Response {
			// json and cookies are there so that a fake may return what node:http gave it.
			o := resultOf(L, "status", "headers", "body", "json", "cookies")
			body := io.NopCloser(strings.NewReader(o.Text("body")))
			return &http.Response{StatusCode: o.Int("status", 100, 999, http.StatusOK), Header: headersOf(o), Body: body}
		})
	}
}

// Program gives one that has ended if the fake returns a table. Otherwise one that was started runs until it is cancelled.
func (f *fakeMachine) Program(c *hostlib.Command, given *lua.LTable) hostlib.Program {
	type outcome struct {
		ended          bool
		code           int
		stdout, stderr string
	}
	if c.Pipe {
		return f.pipedProgram(c)
	}
	c.Restart, c.Keep = false, ""
	args, err := f.copyFor("exec", f.node.fakes.exec, given)
	return func(ctx context.Context, stdio hostlib.Stdio, setPID func(int)) (int, error) {
		if err != nil {
			return 0, err
		}
		got, err := ask(ctx, f, f.node.fakes.exec, args, func(L *lua.LState) outcome {
			o := resultOf(L, "code", "stdout", "stderr")
			return outcome{L.Get(1) != lua.LNil, int(luavm.Option[lua.LNumber](o, "code", "a number")), o.Text("stdout"), o.Text("stderr")}
		})
		if !c.Background {
			// Too much output is reported by the reader.
			_, _ = stdio.Out.Write([]byte(got.stdout))
			_, _ = stdio.Err.Write([]byte(got.stderr))
		} else if err == nil && !got.ended {
			setPID(1)
			defer setPID(hostlib.NoProcess)
			<-ctx.Done()
			return terminated, nil
		}
		return got.code, err
	}
}
