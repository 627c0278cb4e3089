package luaspec

import (
	"context"
	"net"
	"net/http"
	"strings"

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
