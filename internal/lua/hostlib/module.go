package hostlib

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// CheckModule reports why Lua could not use m, so that a program can refuse it at start-up.
func CheckModule(name string, m Module) error {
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
	binding *binding
	name    string
	self    *lua.LUserData
	loaded  lua.LValue
	members map[lua.LValue]lua.LValue // bound functions, by name or by the loader's own function
}

func (b *binding) hostModule(L *lua.LState) int {
	name := string(luavm.Argument[lua.LString](L, "luat.host", 1, "the name of a module"))
	if b.modules[name] == nil {
		p := &proxy{binding: b, name: name, self: L.NewUserData(), members: map[lua.LValue]lua.LValue{}}
		p.self.Metatable = b.functions(functions{
			"__index": p.index, "__newindex": p.assign, "__call": p.call,
			"__tostring": func(L *lua.LState) int { return luavm.Push(L, lua.LString("host module "+name)) },
		})
		if b.modules == nil {
			b.modules = map[string]lua.LValue{}
		}
		b.modules[name] = p.self
	}
	return luavm.Push(L, b.modules[name])
}

// resolve returns the module, and has loaded it if it has a loader.
// It reports false in a rehearsal of a module that is absent, or whose loader may have effects.
func (p *proxy) resolve(L *lua.LState) (Module, bool) {
	fn := fmt.Sprintf("luat.host(%q)", p.name)
	modules := p.binding.host.config.Modules
	m, found := modules[p.name]
	if !p.binding.actor.Effect(L, fn) {
		usable := found && m.Loader == nil
		if standIn := p.binding.host.config.StandIn; !usable && standIn != nil {
			standIn(p.name)
		}
		return m, usable
	}
	if !found {
		hint := nearest.Hint(p.name, slices.Sorted(maps.Keys(modules)))
		if hint == "" {
			hint = "; run the app in a Go program that provides it"
		}
		fail(L, fn, "this node has no module %q%s", p.name, hint)
	}
	if m.Loader != nil && p.loaded == nil {
		loaded := engine.Apply(L, L.NewFunction(m.Loader), lua.LString(p.name))
		if _, isName := loaded.(lua.LString); isName || loaded == lua.LNil {
			fail(L, fn, "the module's loader returned no module; it must push one and return 1")
		}
		p.loaded = loaded
	}
	return m, true
}

func (p *proxy) index(L *lua.LState) int {
	key := L.Get(2)
	if member := p.members[key]; member != nil {
		return luavm.Push(L, member)
	}
	if p.loaded == nil {
		m, ok := p.resolve(L)
		if !ok {
			return luavm.Push(L, L.NewFunction(doNothing))
		}
		if m.Loader == nil {
			p.members[key] = p.bind(L, m, key.String())
			return luavm.Push(L, p.members[key])
		}
	}
	member := engine.Index(L, p.loaded, key)
	if _, ok := member.(*lua.LFunction); !ok {
		return luavm.Push(L, member)
	}
	if p.members[member] == nil {
		p.members[member] = L.NewFunction(func(L *lua.LState) int { return p.forward(L, member) })
	}
	return luavm.Push(L, p.members[member])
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

func (p *proxy) bind(L *lua.LState, m Module, key string) lua.LValue {
	fn := p.name + "." + key
	value, found := m.Functions[key]
	if !found {
		fail(L, fn, "module %q has no function %q%s", p.name, key, nearest.Hint(key, slices.Sorted(maps.Keys(m.Functions))))
	}
	f, err := newGoFunction(value)
	check(L, fn, err)
	return L.NewFunction(func(L *lua.LState) int {
		if L.Get(1) == p.self {
			L.Remove(1)
		}
		return f.callFromLua(L, p.binding, fn)
	})
}

func (p *proxy) assign(L *lua.LState) int {
	if _, ok := p.resolve(L); ok {
		if p.loaded == nil {
			fail(L, p.name, "a module of Go functions cannot be changed")
		}
		L.SetTable(p.loaded, L.Get(2), L.Get(3))
	}
	return 0
}

func (p *proxy) call(L *lua.LState) int {
	if _, ok := p.resolve(L); !ok {
		return 0
	}
	if p.loaded == nil {
		fail(L, p.name, "a module cannot be called; call one of its functions")
	}
	L.Remove(1)
	return p.forward(L, p.loaded)
}
