// Package gomodule is luat.host: the modules of the Go program that embeds the node.
package gomodule

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// Check reports why Lua could not use m, so that a program can refuse it at start-up.
func Check(name string, m hostlib.Module) error {
	switch {
	case name == "":
		return errors.New("a module has no name")
	case m.Loader != nil && len(m.Functions) > 0:
		return fmt.Errorf("module %q has both functions and a loader; give it one or the other", name)
	case m.Loader == nil && len(m.Functions) == 0:
		return fmt.Errorf("module %q has neither functions nor a loader", name)
	}
	for _, key := range slices.Sorted(maps.Keys(m.Functions)) {
		if _, err := newGoFunction(m.Functions[key]); err != nil {
			return fmt.Errorf("module %q: function %q: %w", name, key, err)
		}
	}
	return nil
}

// proxy stands for a module in one actor, and finds it on first use.
type proxy struct {
	binding    *hostlib.Binding
	name       string
	self       *lua.LUserData
	functions  map[string]any            // once a module of Go functions is found
	loaded     lua.LValue                // once a module's loader has run
	bound      *lua.LTable               // the Go functions that have been used, where Lua finds them without a call
	forwarders map[lua.LValue]lua.LValue // by the loader's own function
}

// Open returns luat.host.
func Open(b *hostlib.Binding) lua.LValue {
	proxies := map[string]*proxy{}
	return b.L.NewFunction(func(L *lua.LState) int {
		name := hostlib.Text(L, "luat.host", 1, "the name of a module")
		if proxies[name] == nil {
			engine.Of(L).NeverBorrow()
			p := &proxy{binding: b, name: name, self: L.NewUserData(), forwarders: map[lua.LValue]lua.LValue{}}
			p.bound = luaval.NewTable()
			p.bound.Metatable = hostlib.Functions{"__index": p.index}.Table(L)
			meta := hostlib.Functions{
				"__newindex": p.assign, "__call": p.call,
				"__tostring": func(L *lua.LState) int { return luavm.Push(L, lua.LString("host module "+name)) },
			}.Table(L)
			hostlib.SetField(meta, "__index", p.bound)
			p.self.Metatable = meta
			proxies[name] = p
		}
		return luavm.Push(L, proxies[name].self)
	})
}

// load finds the module, and reports whether it has a loader, which has then run.
func (p *proxy) load(L *lua.LState) bool {
	if p.loaded != nil || p.functions != nil {
		return p.loaded != nil
	}
	fn := fmt.Sprintf("luat.host(%q)", p.name)
	p.binding.Effect(L, fn)
	m, err := p.binding.Machine.Module(p.name)
	hostlib.Check(L, fn, err)
	if m.Loader == nil {
		p.functions = m.Functions
		return false
	}
	luavm.AllowForeign(L)
	loaded := engine.Apply(L, L.NewFunction(m.Loader), lua.LString(p.name))
	if loaded.Type() == lua.LTString || loaded == lua.LNil {
		hostlib.Fail(L, fn, "the module's loader returned no module; it must push one and return 1")
	}
	p.loaded = loaded
	return true
}

func (p *proxy) index(L *lua.LState) int {
	key := L.Get(2)
	if !p.load(L) {
		member := p.bind(L, key.String())
		p.binding.VM().Set(p.bound, lua.LString(key.String()), member)
		return luavm.Push(L, member)
	}
	member := engine.Index(L, p.loaded, key)
	if _, ok := member.(*lua.LFunction); !ok {
		return luavm.Push(L, member)
	}
	if p.forwarders[member] == nil {
		p.forwarders[member] = L.NewFunction(func(L *lua.LState) int { return p.forward(L, member) })
	}
	return luavm.Push(L, p.forwarders[member])
}

// forward calls fn with the module in place of its proxy, as m:f(x) needs.
func (p *proxy) forward(L *lua.LState, fn lua.LValue) int {
	if L.Get(1) == p.self {
		L.Replace(1, p.loaded)
	}
	count := L.GetTop()
	L.Push(fn)
	for i := 1; i <= count; i++ {
		L.Push(L.Get(i))
	}
	L.Call(count, lua.MultRet)
	return L.GetTop() - count
}

func (p *proxy) bind(L *lua.LState, key string) lua.LValue {
	fn := p.name + "." + key
	value, found := p.functions[key]
	if !found {
		hostlib.Fail(L, fn, "module %q has no function %q%s", p.name, key, nearest.Hint(key, slices.Sorted(maps.Keys(p.functions))))
	}
	f, err := newGoFunction(value)
	hostlib.Check(L, fn, err)
	bound := f.bind(p.binding, fn)
	return L.NewFunction(func(L *lua.LState) int {
		if first, _ := L.Get(1).(*lua.LUserData); first == p.self {
			L.Remove(1)
		}
		return bound.callFromLua(L)
	})
}

func (p *proxy) assign(L *lua.LState) int {
	if !p.load(L) {
		hostlib.Fail(L, p.name, "a module of Go functions cannot be changed")
	}
	engine.Assign(L, p.loaded, L.Get(2), L.Get(3))
	return 0
}

func (p *proxy) call(L *lua.LState) int {
	if !p.load(L) {
		hostlib.Fail(L, p.name, "a module cannot be called; call one of its functions")
	}
	L.Remove(1)
	return p.forward(L, p.loaded)
}
