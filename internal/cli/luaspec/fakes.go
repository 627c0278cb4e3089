package luaspec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

const (
	requestTimeout = 30 * time.Second
	terminated     = 128 + 15
)

// adapted is one Lua state of a node, with fakes in place of whatever would wait in real time.
type adapted struct {
	node    *member
	actor   hostlib.Actor
	crashes int64
}

// pretender makes the host library check a call's arguments, and do nothing.
type pretender struct{ hostlib.Actor }

func (p pretender) Effect(L *lua.LState, fn string) bool {
	p.Actor.Effect(L, fn)
	return false
}

func (m *member) adapt(a hostlib.Actor, luat *lua.LTable) {
	m.follow(a.VM())
	s, L := &adapted{m, a, m.crashes.Load()}, a.VM().L()
	m.states.Store(L.G, s)
	checks := L.NewTable()
	hostlib.New(hostlib.Config{}).Version(nil).Install(pretender{a}, checks)
	replace := func(in, checks lua.LValue, name string, fake lua.LGFunction) {
		check := L.GetField(checks, name).(*lua.LFunction).GFunction
		L.SetField(in, name, L.NewFunction(func(L *lua.LState) int {
			count := L.GetTop()
			check(L)
			L.SetTop(count)
			return fake(L)
		}))
	}
	replace(luat, checks, "lines", s.lines(luat.RawGetString("lines").(*lua.LFunction).GFunction))
	replace(luat.RawGetString("http"), checks.RawGetString("http"), "request", s.request)
	replace(luat.RawGetString("exec"), checks.RawGetString("exec"), "run", s.run)
	replace(luat.RawGetString("exec"), checks.RawGetString("exec"), "start", s.start)
}

func (s *adapted) crashed() bool { return s.crashes != s.node.crashes.Load() }

// ask calls a function of the spec while the node's other handlers run, and returns its results. A timeout of 0 means none.
func (s *adapted) ask(L *lua.LState, fn string, fake *lua.LFunction, timeout time.Duration, args ...lua.LValue) []lua.LValue {
	packed := pack(L, fn, args...)
	var got answer
	s.actor.Wait(L, func(ctx context.Context) {
		if s.crashed() {
			got.err = errors.New("the node has crashed")
			return
		}
		var late <-chan time.Time
		if timeout > 0 {
			late = time.After(timeout)
		}
		answers := make(chan answer, 1)
		s.node.tasks.Go(func() { answers <- s.node.callFake(fn, fake, packed) })
		select {
		case got = <-answers:
		case <-late:
			got.err = fmt.Errorf("no answer within the timeout of %v", timeout)
		case <-ctx.Done():
			got.err = context.Cause(ctx)
		}
	})
	if got.err != nil {
		L.RaiseError("%s: %v", fn, got.err)
	}
	return maker{L, s.actor.Null()}.unpack(got.results)
}

type answer struct {
	results actor.Values
	err     error
}

// callFake runs a fake in the spec's state. Its error is the app's to handle, but a failed assertion fails the test.
func (t *trial) callFake(fn string, fake *lua.LFunction, args actor.Values) (got answer) {
	t.baton <- struct{}{}
	defer func() { <-t.baton }()
	_, got.err = t.vm.Call(t.vm.L().NewFunction(func(L *lua.LState) int {
		L.SetTop(0)
		luavm.Push(L, fake)
		L.Call(luavm.Push(L, maker{L, t.null}.unpack(args)...), lua.MultRet)
		got.results = pack(L, "the fake of "+fn, luavm.Rest(L, 1)...)
		return 0
	}))
	if got.err != nil && t.complaint != "" && strings.HasSuffix(got.err.Error(), t.complaint) && t.ctx.Err() == nil {
		t.failWith(got.err)
	}
	return got
}

func (m *member) modules(o options) map[string]hostlib.Module {
	modules := map[string]hostlib.Module{}
	o.each("modules", func(name, module lua.LValue) {
		table, ok := module.(*lua.LTable)
		if !ok {
			o.wrong("modules."+name.String(), module, "a table of functions")
		}
		fakes := map[string]*lua.LFunction{}
		luavm.Each(table, func(key, value lua.LValue) bool {
			if fakes[key.String()], ok = value.(*lua.LFunction); !ok {
				o.wrong("modules."+name.String()+"."+key.String(), value, "a function")
			}
			return true
		})
		modules[name.String()] = hostlib.Module{Loader: func(L *lua.LState) int {
			s, _ := m.states.Load(L.G)
			return luavm.Push(L, s.(*adapted).module(L, name.String(), fakes))
		}}
	})
	return modules
}

func (s *adapted) module(L *lua.LState, name string, fakes map[string]*lua.LFunction) *lua.LTable {
	module := L.NewTable()
	for key, fake := range fakes {
		luavm.Set(module, lua.LString(key), L.NewFunction(func(L *lua.LState) int {
			if L.Get(1) == module {
				L.Remove(1)
			}
			return luavm.Push(L, s.ask(L, name+"."+key, fake, 0, luavm.Rest(L, 1)...)...)
		}))
	}
	module.Metatable = luavm.Record(L, fields{"__index": L.NewFunction(func(L *lua.LState) int {
		key := L.Get(2).String()
		L.RaiseError("the fake module %q has no function %q%s", name, key, nearest.Hint(key, slices.Sorted(maps.Keys(fakes))))
		return 0
	})})
	return module
}

// askWith passes a table of options to the fake of that setting. It returns the fake's table, if it gave one.
func (s *adapted) askWith(L *lua.LState, fn, setting string, fake *lua.LFunction, given *lua.LTable, timeout time.Duration, known ...string) (options, bool) {
	if fake == nil {
		L.RaiseError("%s: a spec reaches nothing outside; give fleet:start(%q) the setting %s = function", fn, s.node.name, setting)
	}
	if seconds, ok := given.RawGetString("timeout").(lua.LNumber); ok {
		timeout = duration(seconds)
	}
	result := append(s.ask(L, fn, fake, timeout, given), lua.LNil)[0]
	table, ok := result.(*lua.LTable)
	if result == lua.LNil {
		table = L.NewTable()
	} else if !ok {
		L.RaiseError("%s: its fake returned %s, wanted a table with %s", fn, luavm.Describe(result), strings.Join(known, ", "))
	}
	return optionsOf(L, "the result of the fake of "+fn, table, known...), ok
}

func (s *adapted) request(L *lua.LState) int {
	given, method := L.NewTable(), http.MethodGet
	luavm.Each(L.Get(1).(*lua.LTable), func(key, value lua.LValue) bool { luavm.Set(given, key, value); return true })
	if given.RawGetString("body") != lua.LNil {
		method = http.MethodPost
	}
	method = cmp.Or(lua.LVAsString(given.RawGetString("method")), method)
	luavm.Set(given, lua.LString("method"), lua.LString(strings.ToUpper(method)))
	// json is there so that a fake may return what node:http gave it.
	o, _ := s.askWith(L, "luat.http.request", "http", s.node.fakeHTTP, given, requestTimeout, "status", "headers", "body", "json")
	headers := map[string]string{}
	for name, value := range o.texts("headers") {
		headers[strings.ToLower(name)] = value
	}
	return luavm.Push(L, luavm.Record(L, fields{
		"status":  cmp.Or(option[lua.LNumber](o, "status", "a number"), http.StatusOK),
		"headers": luavm.TextRecord(L, headers), "body": lua.LString(o.text("body")),
	}))
}

func (s *adapted) execute(L *lua.LState, fn string) (options, bool) {
	return s.askWith(L, fn, "exec", s.node.fakeExec, L.Get(1).(*lua.LTable), 0, "code", "stdout", "stderr")
}

func (s *adapted) run(L *lua.LState) int {
	o, _ := s.execute(L, "luat.exec.run")
	return luavm.Push(L, luavm.Record(L, fields{
		"code": option[lua.LNumber](o, "code", "a number"), "stdout": lua.LString(o.text("stdout")), "stderr": lua.LString(o.text("stderr")),
	}))
}

// start gives a program that has ended if the fake returns a table, and otherwise one that runs until it is cancelled.
func (s *adapted) start(L *lua.LState) int {
	o, ended := s.execute(L, "luat.exec.start")
	code, done, members := option[lua.LNumber](o, "code", "a number"), make(chan struct{}), fields{}
	if ended {
		close(done)
	} else {
		code, members["pid"] = terminated, lua.LNumber(1)
	}
	var process *lua.LUserData
	members["cancel"] = L.NewFunction(func(L *lua.LState) int {
		if !ended {
			ended = true
			close(done)
			L.SetField(L.GetMetaField(process, "__index"), "pid", lua.LNil)
		}
		return 0
	})
	members["wait"] = L.NewFunction(func(L *lua.LState) int {
		s.actor.Wait(L, func(ctx context.Context) {
			select {
			case <-done:
			case <-ctx.Done():
			}
		})
		return luavm.Push(L, code)
	})
	process = object(L, "process", nil, members)
	return luavm.Push(L, process)
}
