package spec

import (
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestABrowsersWebSocketNoticesNoUpdate(t *testing.T) {
	t.Parallel()
	tab := newPage(t)
	source := func(version string) string {
		return tally(version, onStart(`
			local function echo(ws)
			  for message in function() return ws:read() end do ws:write(message == "version" and tostring(self.version) or message) end
			end
			local function page() return "<!doctype html><title>Desk</title>", 200, { ["content-type"] = "text/html" } end
			self.desk = luat.http.serve(0, {
			  ["GET /"] = page, ["GET /text"] = luat.http.websocket(echo), ["GET /binary"] = luat.http.websocket(echo, { binary = true }),
			}).port
			self.other = luat.http.serve(0, { ["GET /"] = page }).port`))
	}
	pi := rig.New(t).Machine("pi")
	node := pi.Run(pi.Write("app.lua", source("1.0.0")))
	pi.AwaitVersion("1.0.0", "pi")
	desk, other := pi.Call("pi", "tally.get", "desk"), pi.Call("pi", "tally.get", "other")
	// The page lists what happens to a socket in `seen`.
	open := func(port, path, messages string) {
		tab.open("http://127.0.0.1:" + port)
		tab.await(fmt.Sprintf(`window.seen ??= (() => {
			const seen = [], ws = window.ws = new WebSocket("ws://127.0.0.1:%s%s", ["desk.v1"])
			ws.binaryType = "arraybuffer"
			ws.onopen = () => %s.forEach(message => ws.send(message))
			ws.onmessage = ({data}) => seen.push(typeof data == "string" ? data.slice(0, 9) + "/" + data.length : "bytes " + new Uint8Array(data))
			ws.onclose = () => seen.push("closed")
			return seen
		})(), true`, desk, path, messages), "true")
	}

	open(other, "/text", `["version"]`)
	tab.await("seen", "closed")
	node.ExpectLog("comes from another site")

	open(desk, "/binary", `[new Uint8Array([65])]`)
	tab.await("seen", "bytes 65")

	open(desk, "/text", `["version", new Uint8Array([255]), "€".repeat(100000)]`)
	tab.await("seen.length", "3")
	publishFrom(t, pi, source("1.1.0"))
	tab.await(`ws.send("version")`, "undefined")
	tab.await("seen.length", "4")
	node.Stop()
	tab.await("seen", "1.0.0/5,bytes 255,€€€€€€€€€/100000,1.1.0/5,closed")
}
