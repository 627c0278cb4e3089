package luaapp

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

type group struct {
	*actor.Group
	rules actor.Rules
}

func (s *state) discover(L *lua.LState) int {
	s.Effect(L, "luat.discover")
	name := text(L, "luat.discover", 1, "the name of an export")
	tell := func(event string, fn *lua.LFunction) func(actor.Ref) {
		if fn == nil {
			return nil
		}
		return func(ref actor.Ref) { _, _ = s.Call(event+" of "+name, fn, s.Ref(ref)) }
	}
	var watcher actor.Watcher
	if found, bare := L.Get(2).(*lua.LFunction); bare {
		watcher.Found = tell("found", found)
	} else if L.Get(2) != lua.LNil {
		o := optionsAt(L, "luat.discover", 2, "a function, or a table with found, lost and back", "found", "lost", "back")
		watcher = actor.Watcher{
			Found: tell("found", o.callback("found")), Lost: tell("lost", o.callback("lost")), Back: tell("back", o.callback("back")),
		}
	}
	return luavm.Push(L, s.group(&group{Group: s.actor.Discover(name, watcher)}))
}

func (s *state) group(g *group) lua.LValue {
	return s.userdata(g, s.class("group", func() fields {
		return fields{"__index": s.functions(methods{
			"list": s.groupList, "send": s.groupSend,
			"cancel": func(L *lua.LState) int { receiver[*group](L, "group", "cancel").Cancel(); return 0 },
		})}
	}))
}

func (s *state) groupList(L *lua.LState) int {
	g := receiver[*group](L, "group", "list")
	var members []lua.LValue
	for _, ref := range g.List() {
		ref, _ = ref.With(g.rules) // luat.with has checked them
		members = append(members, s.Ref(ref))
	}
	return luavm.Push(L, s.mark.On(s.list(members)))
}

func (s *state) groupSend(L *lua.LState) int {
	g, method := receiver[*group](L, "group", "send"), text(L, "group:send", 2, "the name of a method")
	args := s.encodeArguments(L, "group:send", 3)
	_ = s.park(L, func() error { return g.Send(method, args, g.rules) })
	return 0
}
