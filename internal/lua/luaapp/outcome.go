package luaapp

import (
	"errors"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Handler identifies a method, route, timer, task or callback within one version.
type Handler struct {
	what, method string
	code         *lua.FunctionProto
	// background says that no caller hears of its errors, so that each is a fault.
	background bool
}

func (h Handler) String() string {
	if h.method == "" {
		return h.what
	}
	return h.what + "." + h.method
}

// ended tells the node of a success or a fault of fn. An error that the app raised for its caller is neither.
func (s *state) ended(h Handler, fn lua.LValue, err error) {
	function, ok := fn.(*lua.LFunction)
	if !ok || s.app.deps.Ended == nil {
		return
	}
	h.code = function.Proto
	if err == nil {
		if h == s.succeeded {
			return
		}
		s.succeeded = h
	} else {
		failure, ok := errors.AsType[*luavm.Error](err)
		// A rejected future raises a table, and another handler or node is the cause of that.
		if !ok || failure.Abort != nil || !h.background && (failure.Raised || failure.Value.Type() != lua.LTString) {
			return
		}
	}
	s.app.deps.Ended(h, err)
}
