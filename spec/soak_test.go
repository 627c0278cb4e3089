package spec

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

var (
	soakKills = flag.Int("kills", 10, "how often TestSoakKills kills a node")
	soakSwaps = flag.Int("swaps", 30, "how often TestSoakSwaps updates a node")
)

// ledger is an extra of tally whose state is whole only if its parts agree. Release n has n migrations, each of which adds to self.schema.
func ledger(n int) string {
	return fmt.Sprintf(`app.files, app.migrations = { "video.bin" }, {}
	app.state.left, app.state.entries, app.state.schema = 1e9, {}, 0
	for minor = 1, %d do
	  app.migrations["1." .. minor .. ".0"] = { up = function(state) state.schema = state.schema + 1 end }
	end
	`, n) + onStart(`
	local function whole()
	  local sum = 0
	  for _, amount in pairs(self.entries) do sum = sum + amount end
	  return sum == self.count and self.left + self.count == 1e9 and self.schema == self.version.minor
	end
	assert(whole(), "the state is torn")
	luat.export("ledger", { whole = whole })
	luat.every(0.002, function()
	  local slot = self.count % 2000 + 1
	  self.count, self.left, self.entries[slot] = self.count + 1, self.left - 1, (self.entries[slot] or 0) + 1
	end)`)
}

func TestSoakKillsAtRandomMomentsLeaveWholeState(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	laptop.Write("video.bin", "")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0", ledger(0))))
	piNode := pi.Run("--join", laptop.Invite(), "--checkpoint", "5ms")
	laptop.AwaitVersion("1.0.0", "pi")
	number := func(target string) int {
		n, err := strconv.Atoi(pi.Call("pi", target))
		rig.Must(t, err)
		return n
	}

	// The window grows after a kill that came before the swap and shrinks after any other, so kills straddle the update on any machine.
	window, afterSwap := 100*time.Millisecond, 0
	for n := 1; n <= *soakKills; n++ {
		version, saved := fmt.Sprintf("1.%d.0", n), number("tally.save")
		laptop.Write("video.bin", noise(byte(n), 1<<20))
		publish := laptop.Start(publishing(laptop, tally(version, ledger(n)), "--no-wait")...)
		time.Sleep(rand.N(window))
		piNode.Kill()
		if regexp.MustCompile(`updated.*version=` + version).MatchString(piNode.Stderr()) {
			window, afterSwap = window*2/3, afterSwap+1
		} else {
			window = min(window*3/2, 2*time.Second)
		}
		piNode.Again()

		if publish.Wait().Code != 0 {
			// pi may have been the only node that the command had reached.
			laptop.Do("publish", "app.lua")
		}
		same(t, "pi's notice", laptop.AwaitVersion(version, "laptop", "pi").Node("pi").Notice, "")
		same(t, "whether the state is whole", pi.Call("pi", "ledger.whole"), "true")
		if count := number("tally.get"); count < saved {
			t.Fatalf("after kill %d the count is %d, though %d was saved", n, count, saved)
		}
	}
	t.Logf("%d kills, %d before the swap was logged and %d after: the state was whole each time", *soakKills, *soakKills-afterSwap, afterSwap)
}

// gauge reads one number from a node's metrics.
func gauge(t *testing.T, node *rig.Node, name string) float64 {
	t.Helper()
	node.ExpectLog("/metrics")
	response, err := http.Get(regexp.MustCompile(`http://\S+/metrics`).FindString(node.Stderr()))
	rig.Must(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindSubmatch(page)
	if match == nil {
		t.Fatalf("no %s in:\n%s", name, page)
	}
	value, err := strconv.ParseFloat(string(match[1]), 64)
	rig.Must(t, err)
	return value
}

func TestSoakSwapsUnderSteadyCallsLoseNoneAndLeakNothing(t *testing.T) {
	// A leak of one goroutine or one Lua state at each swap would show.
	busy := onStart(`
		local ballast = ("x"):rep(2^20)
		luat.every(1, function() return ballast end)
		luat.spawn(function() while true do luat.sleep(1) end end)`)
	t.Parallel()
	r := rig.New(t)
	r.RunFlags = []string{"--metrics", "127.0.0.1:0"}
	c := startPairOn(r, tally("1.0.0"))
	stop := keepAdding(t, c.laptop, "pi")
	const warmUp = 5
	var goroutines, heap float64
	measure := func() (float64, float64) {
		return gauge(t, c.piNode, "go_goroutines"), gauge(t, c.piNode, "go_memstats_next_gc_bytes") / (1 << 20)
	}

	began := time.Now()
	for n := 1; n <= max(*soakSwaps, warmUp); n++ {
		publishFrom(t, c.laptop, tally(fmt.Sprintf("1.%d.0", n), busy), "--expect", "2")
		if n == warmUp {
			goroutines, heap = measure()
		}
	}

	var lastGoroutines, lastHeap float64
	defer func() {
		t.Logf("goroutines went from %.0f to %.0f, and the collector's heap goal from %.1f to %.1f MiB", goroutines, lastGoroutines, heap, lastHeap)
	}()
	rig.Await(t, "goroutines and memory to be as they were", func() bool {
		lastGoroutines, lastHeap = measure()
		return lastGoroutines <= goroutines+10 && lastHeap <= heap+16
	})
	calls := stop()
	same(t, "the count", c.laptop.Call("pi", "tally.get"), fmt.Sprint(calls))
	swaps := c.laptop.Status().Node("pi").Swaps
	same(t, "pi's swaps", swaps, max(*soakSwaps, warmUp))
	t.Logf("%d swaps in %v under %d calls: none was lost or repeated", swaps, time.Since(began).Round(time.Second), calls)
}
