package spec

import (
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// chokeAfter drops whatever reaches the machine after so many more MiB. awaitChoked returns when that has begun.
func chokeAfter(t *testing.T, m *rig.Machine, mebibytes int) (awaitChoked func()) {
	t.Helper()
	before := m.Received()
	m.Drop(fmt.Sprintf("iifname eth0 quota over %d mbytes", mebibytes))
	return func() {
		t.Helper()
		rig.Await(t, "the download to be under way", func() bool { return m.Received()-before >= mebibytes<<20 })
	}
}

func TestACutDownloadResumesAfterACrash(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	c := startPairOn(r, tally("1.0.0"))
	const size = 32 << 20
	video := noise(1, size)
	c.laptop.Write("video.bin", video)
	withVideo := `app.files = { "video.bin" }` + "\n" + onStart(`self.size = io.open(luat.file("video.bin")):seek("end")`)
	awaitChoked := chokeAfter(t, c.pi, 24)

	publishFrom(t, c.laptop, tally("1.1.0", withVideo), "--no-wait")
	awaitChoked()
	// Once it has given up on the link, it no longer shows its progress.
	c.pi.Await("pi to store what came", func(f rig.Fleet) bool { return f.Node("pi").Fetched > size/2 || f.Node("laptop").State == "offline" })
	same(t, "the version in mid-download", c.pi.Call("pi", "tally.version"), `"1.0.0"`)
	c.piNode.Kill()
	c.pi.DropNothing()
	before := c.pi.Received()
	c.piNode.Again()

	c.pi.AwaitCall(fmt.Sprint(size), "pi", "tally.get", "size")
	if again := c.pi.Received() - before; again > size*2/3 {
		t.Fatalf("after the cut, %d of %d bytes came", again, size)
	}

	before = c.pi.Received()
	c.laptop.Write("video.bin", video[:size/2]+"a few bytes"+video[size/2:])
	publishFrom(t, c.laptop, tally("1.2.0", withVideo), "--expect", "2")
	if moved := c.pi.Received() - before; moved > 1<<20 {
		t.Fatalf("inserting a few bytes moved %d", moved)
	}
}

func TestTwoLANsThatShareOnlyARelayAreOneFleet(t *testing.T) {
	rig.Need(t, "nats-server")
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, server, gate, pi := r.Machine("laptop"), r.Machine("server"), r.Machine("gate"), r.Machine("pi")
	r.Split(server, gate, pi)
	startServer := func() *rig.Process {
		p := rig.Start(t, "nats-server", server.Command("nats-server", "--addr", server.IP))
		p.ExpectLog("Server is ready")
		return p
	}
	nats, url := startServer(), "nats://"+server.IP+":4222"
	bulky := `local init = started
		started = function(self, ...)
		  init(self, ...)
		  luat.export("bulk", {
		    echo = function(_, text) return text end,
		    try = function(_, size) return #luat.ref("bulk", "pi"):echo(("x"):rep(size)):await() end,
		  })
		end`

	// The gate learns of the relay from its token. pi cannot reach the relay, so it depends on the gate.
	laptop.Run("--relay", url, laptop.Write("app.lua", tally("1.0.0", numbered("{}"), bulky)))
	token := laptop.Invite()
	pi.Drop("ip saddr " + server.IP)
	gate.Run("--join", token)
	pi.Run("--join", token)
	laptop.AwaitVersion("1.0.0", "laptop", "gate", "pi")
	same(t, "a message of three times the relay's limit, there and back", laptop.Call("laptop", "bulk.try", "3145728"), "3145728")
	mentions(t, laptop.Do("config", "set", "colour=red"), "on 3 nodes")

	laptop.Write("video.bin", noise(1, 8<<20))
	awaitChoked := chokeAfter(t, gate, 2)
	publishFrom(t, laptop, tally("1.1.0", numbered("{}"), bulky, `app.files = { "video.bin" }`), "--no-wait")
	laptop.Call("laptop", "tally.set", "quota", "1000")
	awaitChoked()
	nats.Kill()
	gate.DropNothing()

	laptop.AwaitVersion("1.1.0", "laptop")
	gate.AwaitCall(`"1.0.0"`, "pi", "tally.version")

	startServer()
	laptop.AwaitVersion("1.1.0", "laptop", "gate", "pi")
	expectNumbered(t, laptop, 1000)
}

func TestAPublisherThatDiesInMidUploadStrandsNobody(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	c := startPairOn(r, tally("1.0.0"))
	c.laptopNode.Stop()
	c.laptop.Write("video.bin", noise(1, 8<<20))
	withVideo := `app.files = { "video.bin" }`
	awaitChoked := chokeAfter(t, c.pi, 2)
	publish := c.laptop.Start(publishing(c.laptop, tally("1.1.0", withVideo))...)
	awaitChoked()
	publish.Kill()
	c.pi.DropNothing()

	c.piNode.Stop()
	c.piNode.Again()
	c.pi.AwaitCall(`"1.0.0"`, "pi", "tally.version")

	same(t, "pi's version after the same command again", publishFrom(t, c.laptop, tally("1.1.0", withVideo)).Node("pi").Version, "1.1.0")
}
