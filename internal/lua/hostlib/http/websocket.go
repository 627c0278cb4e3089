package http

import (
	"context"
	"net/http"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/websocket"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// webSocketRoute is one luat.http.websocket handler. It ends with its version.
type webSocketRoute struct {
	function *lua.LFunction
	binary   bool
}

// webSocket is one client's open WebSocket. It moves from route to route as versions change.
type webSocket struct {
	*websocket.Transport
	request *http.Request
	site    *site // the last that was given it; the socket's lock guards it
}

func (b *binding) websocket(L *lua.LState) int {
	const fn = "luat.http.websocket"
	route := &webSocketRoute{luavm.Argument[*lua.LFunction](L, fn, 1, "a function"), luavm.OptionalOptionsAt(L, fn, 2, "binary").Flag("binary")}
	return luavm.Push(L, hostlib.Handle(L, "http websocket", route, nil, nil))
}

func (route *webSocketRoute) answer(w http.ResponseWriter, m match) {
	s, v := m.socket, m.site.binding.Version
	transport, err := websocket.Accept(v, w, m.request)
	if err != nil {
		return
	}
	// The request's context would keep all that net/http had for the connection.
	m.request = m.request.WithContext(context.Background())
	c := websocket.NewConnection(&webSocket{transport, m.request, m.site}, m.request.RemoteAddr)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case v.Admit(c, s) != nil:
	case s.closed:
		c.End()
	case m.site == s.site:
		route.serve(c, m)
	case s.movedTo == s.site: // a whole swap has passed since the request was routed
		s.moveWebSocket(c)
	}
}

func (route *webSocketRoute) serve(c *hostlib.Connection, m match) {
	c.Transport().(*webSocket).Binary.Store(route.binary)
	m.site.binding.Serve(c, m.route.name, route.function, func() []lua.LValue { return []lua.LValue{(&incoming{match: m}).table()} })
}

// webSockets needs the lock.
func (s *socket) webSockets() []*hostlib.Connection { return s.site.binding.Version.Admitted(s) }

// moveWebSocket routes a client's request again in the socket's present site, and closes it unless that gives a WebSocket. It needs the lock.
func (s *socket) moveWebSocket(c *hostlib.Connection) {
	client := c.Transport().(*webSocket)
	if client.site == s.site {
		return
	}
	client.site = s.site
	m := match{socket: s, site: s.site, request: client.request.Clone(context.Background())}
	m.route, _ = s.site.find(m.request)
	resume := func(handler builtin) {
		if route, ok := handler.(*webSocketRoute); ok {
			route.serve(c, m)
		} else {
			c.End()
		}
	}
	switch b := s.site.binding; {
	case m.route == nil || s.check(s.site, m.request) != nil:
		c.End()
	case m.route.builtin != nil:
		resume(m.route.builtin)
	default:
		b.Post(func() {
			results, _ := b.Call(m.route.name, m.route.function, (&incoming{match: m}).table())
			handler, _ := luavm.Held[builtin](append(results, lua.LNil)[0])
			resume(handler)
		})
	}
}
