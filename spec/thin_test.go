//go:build !race

// The race detector sees the same code in the thin links of simfleet, in a fraction of the time.

package spec

import (
	"flag"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

var soakThin = flag.Int("thin", 8, "for how many seconds the release of each TestSoakThin fills its link; 32 makes it 2 MB at 512 kbit/s")

var (
	lossyLink   = rig.ThinLink{Rate: 512_000, Delay: 200 * time.Millisecond, Loss: 0.02, Buffer: 200 * time.Millisecond}
	bloatedLink = rig.ThinLink{Rate: 64_000, Delay: 50 * time.Millisecond, Buffer: 20 * time.Second}
)

// thinCase is a laptop that publishes to a pi, with a third node beside the laptop.
type thinCase struct {
	link          rig.ThinLink
	relayed       bool
	thinPublisher bool   // the link is the laptop's, and not the pi's
	old           string // the machines that run the last release
}

// crossingLimit is how often a release of size bytes may cross the link, with all other traffic.
// Heartbeats and handshakes weigh more beside a small one.
func crossingLimit(size int) float64 {
	if size >= 1_000_000 {
		return 1.25
	}
	return 1.25 + 100_000/float64(size)
}

func (c thinCase) run(t *testing.T) {
	rig.Need(t, "nats-server")
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, desk, pi := r.Machine("laptop"), r.Machine("desk"), r.Machine("pi")
	for _, m := range []*rig.Machine{laptop, desk, pi} {
		if strings.Contains(c.old, m.Name) {
			m.Binary = rig.LastRelease(t)
		}
	}
	if c.relayed {
		server := r.Machine("server")
		rig.Start(t, "nats-server", server.Command("nats-server", "--addr", server.IP)).ExpectLog("Server is ready")
		rig.Separate(laptop, pi)
		rig.Separate(desk, pi)
		r.RunFlags = []string{"--relay", "nats://" + server.IP + ":4222"}
	}
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	token := laptop.Invite()
	desk.Run("--join", token)
	piNode := pi.Run("--join", token)
	desk.AwaitVersion("1.0.0", "laptop", "desk", "pi")
	size := c.link.Rate / 8 * *soakThin
	laptop.Write("clip.bin", noise(1, size))
	thin := pi
	if c.thinPublisher {
		thin = laptop
	}
	crossed := thin.Throttle(c.link)

	began := time.Now()
	publish := laptop.Start(publishing(laptop, tally("1.1.0", `app.files = { "clip.bin" }`))...)
	var slowest time.Duration
	var checks int
	// Each command shakes hands across the link, which counts too, so they keep a pace that suits it.
	pause := min(time.Second*2_000_000/time.Duration(c.link.Rate), 10*time.Second)
	for asked := (time.Time{}); !strings.Contains(piNode.Stderr(), "version=1.1.0"); time.Sleep(100 * time.Millisecond) {
		if time.Since(began) > rig.Patience+time.Duration(4**soakThin)*time.Second {
			t.Fatalf("the release has not arrived after %v", time.Since(began))
		}
		if time.Since(asked) < pause {
			continue
		}
		asked = time.Now()
		for _, node := range desk.Status() {
			// The last release's command waits 3 s whatever the link, which two lost packets use up.
			impatient := strings.Contains(c.old, desk.Name) && strings.HasSuffix(node.Error, "did not answer: context deadline exceeded")
			if node.State == protocol.Offline && !impatient {
				t.Fatalf("after %v %s is listed as offline: %s", time.Since(began), node.Name, node.Error)
			}
		}
		desk.Call("pi", "tally.version")
		slowest, checks = max(slowest, time.Since(asked)), checks+1
	}
	took, ratio := time.Since(began), float64(crossed())/float64(size)
	same(t, "the exit code of publish", publish.Wait().Code, 0)
	t.Logf("%d bytes took %v and crossed %.2f times; the slowest of %d rounds of status and call took %v", size, took.Round(time.Second), ratio, checks, slowest.Round(time.Millisecond))
	if ratio >= crossingLimit(size) {
		t.Fail()
	}
}

func TestSoakThinLossyLink(t *testing.T)    { thinCase{link: lossyLink}.run(t) }
func TestSoakThinLossyRelay(t *testing.T)   { thinCase{link: lossyLink, relayed: true}.run(t) }
func TestSoakThinPublisher(t *testing.T)    { thinCase{link: lossyLink, thinPublisher: true}.run(t) }
func TestSoakThinBloatedLink(t *testing.T)  { thinCase{link: bloatedLink}.run(t) }
func TestSoakThinBloatedRelay(t *testing.T) { thinCase{link: bloatedLink, relayed: true}.run(t) }

func TestSoakThinRelayAt256Kbit(t *testing.T) {
	thinCase{link: rig.ThinLink{Rate: 256_000, Delay: 20 * time.Millisecond, Buffer: time.Second}, relayed: true}.run(t)
}

func TestSoakThinRelayFromTheLastRelease(t *testing.T) {
	thinCase{link: lossyLink, relayed: true, old: "laptop desk"}.run(t)
}
