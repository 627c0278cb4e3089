package luaapp

import (
	"maps"
	"weak"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	wantedRef     = "a far reference"
	cachedCallers = 1000
)

type refKey struct {
	node, name string
	rules      actor.Rules
}

// Ref implements luaval.Maker. Equal references are one value, so that they work as keys of a table.
func (s *state) Ref(ref actor.Ref) lua.LValue {
	key := refKey{ref.Node(), ref.Name(), ref.Rules()}
	if u := s.refs[key].Value(); u != nil {
		return u
	}
	if len(s.refs) > 2*s.refsPruned+64 {
		maps.DeleteFunc(s.refs, func(_ refKey, u weak.Pointer[lua.LUserData]) bool { return u.Value() == nil })
		s.refsPruned = len(s.refs)
	}
	u := s.userdata(ref, s.class("reference", func() fields {
		return fields{
			"__index":    s.function(func(L *lua.LState) int { return luavm.Push(L, s.caller(L.Get(2).String())) }),
			"__tostring": s.function(s.refText),
			"__concat":   s.function(concatAsText),
			"__eq": s.function(func(L *lua.LState) int {
				a, b := refAt(L, "==", 1), refAt(L, "==", 2)
				return luavm.Push(L, lua.LBool(a.Name() == b.Name() && s.peerOf(a).Node == s.peerOf(b).Node))
			}),
		}
	}))
	s.refs[key] = weak.Make(u)
	return u
}

// Export implements luaval.Maker.
func (s *state) Export(name, node string) actor.Ref {
	if s.app.world.System == nil {
		return actor.Ref{}
	}
	return s.app.world.System.Ref(name, node)
}

func (s *state) peerOf(ref actor.Ref) actor.Peer {
	if s.app.world.System == nil {
		return actor.Peer{}
	}
	return s.app.world.System.Info(ref.Node())
}

func (s *state) refText(L *lua.LState) int {
	ref := refAt(L, "tostring", 1)
	return luavm.Push(L, lua.LString(ref.Name()+"@"+s.peerOf(ref).Name))
}

func refAt(L *lua.LState, fn string, n int) actor.Ref {
	if object, ok := luavm.Held[*luaval.Object](L.Get(n)); ok {
		return object.Ref
	}
	ref, ok := luavm.Held[actor.Ref](L.Get(n))
	if !ok {
		luavm.ArgError(L, fn, n, wantedRef)
	}
	return ref
}

// caller returns the function behind ref:method(...).
func (s *state) caller(method string) *lua.LFunction {
	fn := s.callers[method]
	if fn != nil {
		return fn
	}
	what := "ref:" + method
	fn = s.function(func(L *lua.LState) int {
		s.Effect(L, what)
		ref, args := receiver[actor.Ref](L, "ref", method), s.encodeArguments(L, what, 2)
		var f *actor.Future
		_ = s.park(L, func() (err error) { f, err = s.actor.Call(ref, method, args); return err })
		return luavm.Push(L, s.future(&future{Future: f}))
	})
	if len(s.callers) < cachedCallers {
		s.callers[method] = fn
	}
	return fn
}

// encodeArguments makes a message of the arguments from n on.
func (s *state) encodeArguments(L *lua.LState, fn string, n int) actor.Values {
	var room [4]lua.LValue
	args := room[:0]
	for i := n; i <= L.GetTop(); i++ {
		args = append(args, L.Get(i))
	}
	values, fault := s.encoder.Encode(args...)
	if fault != nil {
		L.RaiseError("%s: %s", fn, describeFault(fault, "argument"))
	}
	return values
}

func (s *state) send(L *lua.LState) int {
	s.Effect(L, "luat.send")
	ref, method := refAt(L, "luat.send", 1), text(L, "luat.send", 2, "the name of a method")
	args := s.encodeArguments(L, "luat.send", 3)
	if err := s.park(L, func() error { return s.actor.Send(ref, method, args) }); err != nil {
		s.raise(L, err)
	}
	return 0
}

func (s *state) newRef(L *lua.LState) int {
	export, node := text(L, "luat.ref", 1, "the name of an export"), L.Get(2)
	if described, ok := node.(*lua.LTable); ok {
		node = described.RawGetString("id")
	}
	if node.Type() != lua.LTString || node == lua.LString("") {
		luavm.ArgError(L, "luat.ref", 2, "a node's name or id")
	}
	return luavm.Push(L, s.Ref(s.Export(export, node.String())))
}

func (s *state) with(L *lua.LState) int {
	g, isGroup := luavm.Held[*group](L.Get(1))
	var ref actor.Ref
	if isGroup {
		ref, _ = ref.With(g.rules)
	} else {
		ref = refAt(L, "luat.with", 1)
	}
	o, rules := optionsAt(L, "luat.with", 2, "a table of rules", "unversioned", "compatible", "ttl", "durable"), ref.Rules()
	if on, given := option[lua.LBool](o, "unversioned", "true or false"); given {
		rules.Unversioned = bool(on)
	}
	if on, given := option[lua.LBool](o, "durable", "true or false"); given {
		rules.Durable = bool(on)
	}
	if versions, given := option[lua.LString](o, "compatible", `a range such as ">=1.2 <3"`); given {
		rules.Compatible = string(versions)
	}
	if ttl, given := option[lua.LNumber](o, "ttl", "a number of seconds"); given {
		if rules.TTL, given = duration(ttl); !given || rules.TTL == 0 {
			o.wrong("ttl", "a number of seconds above 0")
		}
	}
	ref, err := ref.With(rules)
	if err != nil {
		L.RaiseError("luat.with: %v", err)
	}
	if isGroup {
		return luavm.Push(L, s.group(&group{g.Group, rules}))
	}
	return luavm.Push(L, s.Ref(ref))
}

func (s *state) info(L *lua.LState) int {
	peer := s.peerOf(refAt(L, "luat.info", 1))
	return luavm.Push(L, s.describePeer(peer, peer.ID != ""))
}

func (s *state) sender(L *lua.LState) int {
	if s.actor == nil || s.actor.Sender() == nil {
		return luavm.Push(L, lua.LNil)
	}
	m := s.actor.Sender()
	peer := s.app.world.System.Info(m.From.ID)
	if !m.Rules.Unversioned {
		peer.Version = m.Version
	}
	return luavm.Push(L, s.describePeer(peer, true))
}

func (s *state) describePeer(peer actor.Peer, known bool) *lua.LTable {
	described := fields{"node": lua.LString(peer.Name), "connected": lua.LBool(peer.Connected)}
	if known {
		described["id"] = lua.LString(peer.ID)
	}
	if !peer.Version.IsZero() {
		described["version"] = s.Version(peer.Version)
	}
	return s.record(described)
}
