package luaapp

import (
	"context"
	"slices"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	lua "github.com/yuin/gopher-lua"
)

// localCall is the payload of a call to an actor of this node.
type localCall struct {
	luaval.Copy
	// awaited says that the results are read only once, and so can be passed as they are. answered says that they were.
	awaited, answered bool
	results           luaval.Copy
	future            future
}

// copyArguments copies those from n on for an actor of this node, and reports whether it could.
func copyArguments(L *lua.LState, n int, into *luaval.Copy) bool {
	for top := L.GetTop(); n <= top; n++ {
		if !into.Add(L.Get(n)) {
			return false
		}
	}
	return true
}

func (s *state) isLocal(ref actor.Ref) bool { return ref.Node() == s.app.deps.Env.ID }

// arguments appends those of a message to list. One from this process may have them as Lua values already.
func (s *state) arguments(list []lua.LValue, m *actor.Message) ([]lua.LValue, error) {
	if payload, packed := m.Payload(); !packed {
		switch payload := payload.(type) {
		case *gomodule.Call:
			return payload.Arguments(list, s.null, &s.arrays), nil
		case *luaval.Copy:
			return append(list, payload.Values()...), nil
		case *localCall:
			return append(list, payload.Values()...), nil
		}
	}
	return s.decoder.Decode(list, m.Args)
}

// takenByCaller reports whether m is a call from this process that has copied its results for itself.
func takenByCaller(m *actor.Message, results []lua.LValue) bool {
	payload, _ := m.Payload()
	switch call := payload.(type) {
	case *gomodule.Call:
		return call.Take(results)
	case *localCall:
		call.answered = call.awaited && m.Reply == nil && !slices.ContainsFunc(results, func(v lua.LValue) bool { return !call.results.Add(v) })
		return call.answered
	}
	return false
}

// Context gives Go modules the context of the call from Go that the running turn works for.
func (s *state) Context() context.Context { return s.actor.Context() }
