package hostlib_test

import (
	"testing"

	"github.com/coder/websocket"
)

func TestAWebSocketsCloseCodeTellsWhetherItsHandlerFailed(t *testing.T) {
	address := newTestNode(t).swap(`return luat.http.serve(0, {
		["/done"] = luat.http.websocket(function(ws) ws:write("last") end),
		["/broken"] = luat.http.websocket(function(ws) ws:write("last") error("a secret") end),
	}).address`)
	for path, want := range map[string]websocket.StatusCode{"/done": websocket.StatusNormalClosure, "/broken": websocket.StatusInternalError} {
		conn, _, err := websocket.Dial(t.Context(), "ws://"+address+path, nil) //nolint:bodyclose // the library closes it
		if err != nil {
			t.Fatal(err)
		}
		_, last, _ := conn.Read(t.Context())
		equal(t, string(last), "last")
		_, _, err = conn.Read(t.Context())
		equal(t, websocket.CloseStatus(err), want)
		_ = conn.CloseNow()
	}
}
