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
}

func newRefs(s *state) *refs {
	return &refs{state: s, futures: &futures{state: s}, known: map[refKey]weak.Pointer[lua.LUserData]{}}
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
			"__index":    r.methods(),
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

// methods returns the table in which ref:method(...) finds its function. It makes each on first use.
func (r *refs) methods() *lua.LTable {
	methods, count := r.Table(0, 0), 0
	luavm.SetMetatable(r.root, methods, r.record(fields{"__index": r.function(func(L *lua.LState) int {
		fn := r.caller(L.Get(2).String())
		if name, ok := L.Get(2).(lua.LString); ok && count < cachedCallers {
			count++
			r.vm.Set(methods, name, fn)
		}
		return luavm.Push(L, fn)
	})}))
	return methods
}

func (r *refs) caller(method string) *lua.LFunction {
	what := "ref:" + method
	return r.function(func(L *lua.LState) int {
		r.Effect(L, what)
		ref := hostlib.Receiver[actor.Ref](L, "ref", method)
		f := r.callLocal(L, ref, method)
		if f == nil {
			args := r.encodeArguments(L, what, 2)
			f = new(future)
			_ = r.park(L, func() (err error) { f.Future, err = r.actor.Call(ref, method, args); return err })
		}
		return luavm.Push(L, r.futures.value(f))
	})
}

// callLocal makes a call without encoding it. It returns nil if the receiver or an argument needs that.
func (r *refs) callLocal(L *lua.LState, ref actor.Ref, method string) *future {
	if !r.isLocal(ref) {
		return nil
	}
	call := new(localCall)
	if !copyArguments(L, 2, &call.Copy) {
		return nil
	}
	next, f := luavm.NextMethod(L), &call.future
	call.awaited, f.local = (next == "await" || next == "try") && r.role.Load() != translating, call
	_ = r.park(L, func() (err error) { f.Future, err = r.actor.CallPayload(ref, method, call, call.awaited); return err })
	return f
}

func (r *refs) send(L *lua.LState) int {
	r.Effect(L, "luat.send")
	ref, method := refAt(L, "luat.send", 1), hostlib.Text(L, "luat.send", 2, "the name of a method")
	var err error
	if args := r.copyFor(L, ref, 3); args != nil {
		err = r.park(L, func() error { return r.actor.SendPayload(ref, method, args) })
	} else {
		args := r.encodeArguments(L, "luat.send", 3)
		err = r.park(L, func() error { return r.actor.Send(ref, method, args) })
	}
	if err != nil {
		r.futures.raise(L, err)
	}
	return 0
}

// copyFor copies the arguments from n on. It returns nil if the receiver or an argument needs them encoded.
func (r *refs) copyFor(L *lua.LState, receiver actor.Ref, n int) *luaval.Copy {
	if !r.isLocal(receiver) {
		return nil
	}
	args := new(luaval.Copy)
	if !copyArguments(L, n, args) {
		return nil
	}
	return args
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
