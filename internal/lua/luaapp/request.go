package luaapp

import (
	"context"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	lua "github.com/yuin/gopher-lua"
)

// arguments appends those of a message to list. A call from Go has them as Lua values already.
func (s *state) arguments(list []lua.LValue, m *actor.Message) ([]lua.LValue, error) {
	payload, packed := m.Payload()
	if call, ok := payload.(*gomodule.Call); ok && !packed {
		return call.Arguments(list, s.null, &s.arrays), nil
	}
	return s.decoder.Decode(list, m.Args)
}

// takenByGo reports whether m is a call from Go that has copied its results for itself.
func takenByGo(m *actor.Message, results []lua.LValue) bool {
	payload, _ := m.Payload()
	call, ok := payload.(*gomodule.Call)
	return ok && call.Take(results)
}

// Context gives Go modules the context of the call from Go that the running turn works for.
func (s *state) Context() context.Context { return s.actor.Context() }
