package spec

import (
	"os"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestNamesThatEndInLocalResolve(t *testing.T) {
	rig.Need(t, "avahi-daemon", "nats-server")
	if os.Geteuid() != 0 {
		t.Skip("needs root, to give Avahi its folder")
	}
	r := rig.LAN(t)
	if r == nil {
		return
	}
	gadget, laptop := r.Machine("gadget"), r.Machine("laptop")
	// The LAN has mounts of its own, so only its hosts see this file.
	r.Shell("mount --bind " + laptop.Write("hosts", gadget.IP+" listed.local\n") + " /etc/hosts")
	laptop.Drop("udp dport != 5353")
	settings := gadget.Write("avahi.conf", "[server]\nenable-dbus=no\nallow-interfaces=eth0\n[wide-area]\nenable-wide-area=no\n")
	rig.Start(t, "avahi", gadget.Command("avahi-daemon", "--no-drop-root", "--no-chroot", "--no-rlimits", "--file", settings)).
		ExpectLog("Server startup complete")
	nats := rig.Start(t, "nats-server", gadget.Command("nats-server", "--addr", gadget.IP))
	nats.ExpectLog("Server is ready")
	gadget.Run("--no-mdns", "--relay", "nats://gadget.local:4222", gadget.Write("app.lua", `local luat = require "luat"
		return { name = "gadget", version = "1.0.0", init = function()
		  luat.http.serve("0.0.0.0:80", { ["GET /"] = function(request) return request.headers.host end })
		  luat.export("gadget", { ping = function() return "pong" end })
		end }`))

	script := laptop.Write("get.lua", `local luat = require "luat"
		for _, name in ipairs { ... } do print(luat.http.request { url = "http://" .. name }.body) end`)
	same(t, "the hosts asked for", laptop.Do("lua", script, "gadget.local", "GADGET.local.", "listed.local"), "gadget.local\nGADGET.local.\nlisted.local")

	token := blindInvite(t, gadget)
	gadget.Drop("tcp dport 7370")
	node := laptop.Run("--no-mdns", "--relay", "nats://gadget.local:4222", "--join", token)
	laptop.AwaitVersion("1.0.0", "gadget", "laptop")
	node.Stop()

	gadget.DropNothing()
	nats.Kill()
	same(t, "a call through --peer", laptop.Do("call", "--no-mdns", "--peer", "gadget.local", "--node", "gadget", "gadget.ping"), `"pong"`)
}
