package luaapp

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// groups binds discovery and the groups of references that it gives.
type groups struct{ *refs }

type group struct {
	*actor.Group
	rules actor.Rules
}

func (b groups) discover(L *lua.LState) int {
	b.Effect(L, "luat.discover")
	name := hostlib.Text(L, "luat.discover", 1, "the name of an export")
	tell := func(event string, fn *lua.LFunction) func(actor.Ref) {
		if fn == nil {
			return nil
		}
		return func(ref actor.Ref) { _, _ = b.Call(event+" of "+name, fn, b.Ref(ref)) }
	}
	var watcher actor.Watcher
	if found, bare := L.Get(2).(*lua.LFunction); bare {
		watcher.Found = tell("found", found)
	} else if L.Get(2) != lua.LNil {
		o := luavm.OptionsAt(L, "luat.discover", 2, "a function, or a table with found, lost and back", "found", "lost", "back")
		watcher = actor.Watcher{
			Found: tell("found", o.Function("found")), Lost: tell("lost", o.Function("lost")), Back: tell("back", o.Function("back")),
		}
	}
	return luavm.Push(L, b.value(&group{Group: b.actor.Discover(name, watcher)}))
}

func (b groups) value(g *group) lua.LValue {
	return b.userdata(g, b.class("group", func() fields {
		return fields{"__index": b.functions(hostlib.Functions{
			"list": b.members, "send": b.sendAll,
			"cancel": func(L *lua.LState) int { hostlib.Receiver[*group](L, "group", "cancel").Cancel(); return 0 },
		})}
	}))
}

func (b groups) members(L *lua.LState) int {
	g := hostlib.Receiver[*group](L, "group", "list")
	var members []lua.LValue
	for _, ref := range g.List() {
		ref, _ = ref.With(g.rules) // luat.with has checked them
		members = append(members, b.Ref(ref))
	}
	return luavm.Push(L, b.arrays.On(b.list(members)))
}

func (b groups) sendAll(L *lua.LState) int {
	g, method := hostlib.Receiver[*group](L, "group", "send"), hostlib.Text(L, "group:send", 2, "the name of a method")
	args := b.encodeArguments(L, "group:send", 3)
	if err := b.park(L, func() error { return g.Send(method, args, g.rules) }); err != nil {
		b.futures.raise(L, err)
	}
	return 0
}

// with is luat.with, which takes a group or a reference.
func (b groups) with(L *lua.LState) int {
	g, isGroup := luavm.Held[*group](L.Get(1))
	var ref actor.Ref
	if isGroup {
		ref, _ = ref.With(g.rules)
	} else {
		ref = refAt(L, "luat.with", 1)
	}
	o, rules := luavm.OptionsAt(L, "luat.with", 2, "a table of rules", "unversioned", "compatible", "ttl", "durable"), ref.Rules()
	if o.Has("unversioned") {
		rules.Unversioned = o.Flag("unversioned")
	}
	if o.Has("durable") {
		rules.Durable = o.Flag("durable")
	}
	if o.Has("compatible") {
		rules.Compatible = string(luavm.Option[lua.LString](o, "compatible", `a range such as ">=1.2 <3"`))
	}
	rules.TTL = o.Seconds("ttl", rules.TTL)
	ref, err := ref.With(rules)
	hostlib.Check(L, "luat.with", err)
	if isGroup {
		return luavm.Push(L, b.value(&group{g.Group, rules}))
	}
	return luavm.Push(L, b.Ref(ref))
}
