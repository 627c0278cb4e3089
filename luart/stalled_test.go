package luart_test

import (
	"io"
	"log/slog"
	"testing"
	"testing/fstest"

	"github.com/luat-go/luat-go/luart"
)

func TestWritersThatNeverReturnDoNotHoldANodeUp(t *testing.T) {
	unread, stalled := io.Pipe()
	defer unread.Close()
	node, err := luart.Start(t.Context(), luart.Config{
		Home: t.TempDir(), Listen: "127.0.0.1:0", NoMDNS: true, Stdout: stalled, Logger: slog.New(slog.NewTextHandler(stalled, nil)),
		App: fstest.MapFS{"app.lua": {Data: []byte(`local luat = require "luat"
			return { name = "chatty", version = "1.0.0", init = function()
			  luat.export("chatty", { chat = function()
			    for i = 1, 2000 do print(i, ("x"):rep(100)); luat.log.info(("x"):rep(100)) end
			    return "done"
			  end })
			end }`)}},
	})
	if err != nil {
		t.Fatal(err)
	}
	result, err := node.Call(t.Context(), "chatty.chat")
	if closed := node.Close(); result != "done" || err != nil || closed != nil {
		t.Errorf("the call gave %v, %v, and Close %v", result, err, closed)
	}
}
