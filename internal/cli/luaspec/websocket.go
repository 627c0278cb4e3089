package luaspec

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	luahttp "github.com/luat-go/luat-go/internal/lua/hostlib/http"
	"github.com/luat-go/luat-go/internal/lua/hostlib/websocket"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// connectWebSocket starts the peer at that address as a WebSocket server, and returns the app's end.
func (f *fakeMachine) connectWebSocket(ctx context.Context, address string) (net.Conn, error) {
	apps, specs, err := f.reach(ctx, address)
	if err != nil {
		return nil, err
	}
	t := f.node.testRun
	t.tasks.Go(func() {
		stop := context.AfterFunc(t.ctx, func() { specs.Close() })
		transport, r, err := websocket.Answer(t.binding.Version, specs)
		if stop(); err != nil {
			specs.Close()
			return
		}
		if c := websocket.NewConnection(transport, f.node.name); t.binding.Version.Admit(c, nil) == nil {
			t.binding.Spawn(func() { t.play(f.node.fakes.peers[address].play, c, handshakeTable(t.vm.L(), r)) })
		}
	})
	return apps, nil
}

func handshakeTable(L *lua.LState, r *http.Request) lua.LValue {
	headers, query := map[string]string{}, map[string]string{}
	for name, values := range r.Header {
		headers[strings.ToLower(name)] = strings.Join(values, ", ")
	}
	for name, values := range r.URL.Query() {
		query[name] = values[0]
	}
	return luavm.Record(L, fields{"path": lua.LString(r.URL.Path), "query": luavm.TextRecord(L, query), "headers": luavm.TextRecord(L, headers)})
}

// websocket is node:websocket.
func (m *member) websocket(L *lua.LState) int {
	const fn, wanted = "node:websocket", `a path such as "/live"`
	path := hostlib.Text(L, fn, 1, wanted)
	u, err := url.Parse(luahttp.EscapeURL("ws://localhost" + path))
	if err != nil || !strings.HasPrefix(path, "/") {
		luavm.ArgError(L, fn, 1, wanted)
	}
	o := luavm.OptionalOptionsAt(L, fn, 2, "cookies", "headers", "port")
	header, port, fake := headersOf(o), o.Int("port", 0, 65535, 0), m.fake
	addCookies(header, o.Texts("cookies"))
	m.live(L, fn)
	var c *hostlib.Connection
	m.act(L, fn, func() error {
		ctx, cancel := m.withWaitLimit()
		defer cancel()
		socket, err := fake.dial(ctx, port)
		if err != nil {
			return err
		}
		transport, err := websocket.Ask(ctx, m.binding.Version, socket, *u, header)
		if err != nil {
			return err
		}
		c = websocket.NewConnection(transport, m.name)
		return m.binding.Version.Admit(c, nil)
	})
	return luavm.Push(L, m.handle(c))
}
