package luaapp

import (
	"maps"
	"weak"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	wantedRef     = "a far reference"
	cachedCallers = 1000
)

// refs binds far references.
type refs struct {
	*state
	futures *futures
	known   map[refKey]weak.Pointer[lua.LUserData]
	pruned  int // the size of known when it was last pruned
	callers map[string]*lua.LFunction
}

func newRefs(s *state) *refs {
	return &refs{state: s, futures: &futures{state: s}, known: map[refKey]weak.Pointer[lua.LUserData]{}, callers: map[string]*lua.LFunction{}}
}

type refKey struct {
	node, name string
	rules      actor.Rules
}

// Ref implements luaval.Maker. Equal references are one value, so that they work as keys of a table.
func (r *refs) Ref(ref actor.Ref) lua.LValue {
	key := refKey{ref.Node(), ref.Name(), ref.Rules()}
	if u := r.known[key].Value(); u != nil {
		return u
	}
	if len(r.known) > 2*r.pruned+64 {
		maps.DeleteFunc(r.known, func(_ refKey, u weak.Pointer[lua.LUserData]) bool { return u.Value() == nil })
		r.pruned = len(r.known)
	}
	u := r.userdata(ref, r.class("reference", func() fields {
		return fields{
			"__index":    r.function(func(L *lua.LState) int { return luavm.Push(L, r.caller(L.Get(2).String())) }),
			"__tostring": r.function(r.refText),
			"__concat":   r.function(concatAsText),
			"__eq": r.function(func(L *lua.LState) int {
				a, b := refAt(L, "==", 1), refAt(L, "==", 2)
				return luavm.Push(L, lua.LBool(a.Name() == b.Name() && r.peerOf(a).Node == r.peerOf(b).Node))
			}),
		}
	}))
	r.known[key] = weak.Make(u)
	return u
}

// Export implements luaval.Maker.
func (r *refs) Export(name, node string) actor.Ref {
	if r.app.deps.System == nil {
		return actor.Ref{}
	}
	return r.app.deps.System.Ref(name, node)
}

func (r *refs) peerOf(ref actor.Ref) actor.Peer {
	if r.app.deps.System == nil {
		return actor.Peer{}
	}
	return r.app.deps.System.Info(ref.Node())
}

func (r *refs) refText(L *lua.LState) int {
	ref := refAt(L, "tostring", 1)
	return luavm.Push(L, lua.LString(ref.Name()+"@"+r.peerOf(ref).Name))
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
func (r *refs) caller(method string) *lua.LFunction {
	fn := r.callers[method]
	if fn != nil {
		return fn
	}
	what := "ref:" + method
	fn = r.function(func(L *lua.LState) int {
		r.Effect(L, what)
		ref, args := hostlib.Receiver[actor.Ref](L, "ref", method), r.encodeArguments(L, what, 2)
		var f *actor.Future
		_ = r.park(L, func() (err error) { f, err = r.actor.Call(ref, method, args); return err })
		return luavm.Push(L, r.futures.value(&future{Future: f}))
	})
	if len(r.callers) < cachedCallers {
		r.callers[method] = fn
	}
	return fn
}

func (r *refs) send(L *lua.LState) int {
	r.Effect(L, "luat.send")
	ref, method := refAt(L, "luat.send", 1), hostlib.Text(L, "luat.send", 2, "the name of a method")
	args := r.encodeArguments(L, "luat.send", 3)
	if err := r.park(L, func() error { return r.actor.Send(ref, method, args) }); err != nil {
		r.futures.raise(L, err)
	}
	return 0
}

func (r *refs) newRef(L *lua.LState) int {
	export, node := hostlib.Text(L, "luat.ref", 1, "the name of an export"), L.Get(2)
	if described, ok := node.(*lua.LTable); ok {
		node = luavm.Field(described, "id")
	}
	if node.Type() != lua.LTString || node == lua.LString("") {
		luavm.ArgError(L, "luat.ref", 2, "a node's name or id")
	}
	return luavm.Push(L, r.Ref(r.Export(export, node.String())))
}

func (r *refs) info(L *lua.LState) int {
	peer := r.peerOf(refAt(L, "luat.info", 1))
	return luavm.Push(L, r.describePeer(peer, peer.ID != ""))
}

func (r *refs) sender(L *lua.LState) int {
	if r.actor == nil || r.actor.Sender() == nil {
		return luavm.Push(L, lua.LNil)
	}
	m := r.actor.Sender()
	peer := r.app.deps.System.Info(m.From.ID)
	if !m.Rules.Unversioned {
		peer.Version = m.Version
	}
	return luavm.Push(L, r.describePeer(peer, true))
}

func (r *refs) describePeer(peer actor.Peer, known bool) *lua.LTable {
	described := fields{"node": lua.LString(peer.Name), "connected": lua.LBool(peer.Connected)}
	if known {
		described["id"] = lua.LString(peer.ID)
	}
	if !peer.Version.IsZero() {
		described["version"] = r.Version(peer.Version)
	}
	return r.record(described)
}
