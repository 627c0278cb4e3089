package spec

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// trailed is an extra of tally with a migration at each version, which notes its passing in self.trail.
func trailed(versions ...string) string {
	source := `app.state.trail, app.migrations = "", {}`
	for _, version := range versions {
		source += fmt.Sprintf(`
app.migrations[%[1]q] = {
  up = function(state) state.trail = state.trail .. "+%[1]s" end,
  down = function(state) state.trail = state.trail .. "-%[1]s" end,
}`, version)
	}
	return source
}

func TestMigrationsRunOnceAndInOrderAcrossSkippedVersions(t *testing.T) {
	c := startPair(t, tally("1.0.0", trailed()))
	c.piNode.Stop()
	publishFrom(t, c.laptop, tally("2.0.0", trailed("2.0.0")))
	publishFrom(t, c.laptop, tally("3.0.0", trailed("3.0.0", "2.0.0")))
	publishFrom(t, c.laptop, tally("10.1.0", trailed("10.0.0", "3.0.0", "2.0.0")))

	c.piNode.Again()
	c.laptop.AwaitVersion("10.1.0", "pi")

	for _, name := range []string{"laptop", "pi"} {
		same(t, name+"'s migrations", c.laptop.Call(name, "tally.get", "trail"), `"+2.0.0+3.0.0+10.0.0"`)
	}
	c.laptop.Fail(2, "drops the migration", publishing(c.laptop, tally("11.0.0", trailed("10.0.0")))...)
}

func TestAReleaseThatDoesNotStartLeavesTheOldOneOnUntouchedState(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]string{
		"init":      onStart(`self.count = -1; old.count = -1; error("no such sensor")`),
		"migration": `app.migrations = { ["1.1.0"] = { up = function(state) state.count = -1; error("no such sensor") end } }`,
	} {
		t.Run(name, func(t *testing.T) {
			c := startPair(t, tally("1.0.0"))
			c.laptop.Call("pi", "tally.add", "5")

			c.laptop.Fail(1, "no such sensor", publishing(c.laptop, tally("1.1.0", fault))...)

			pi := c.laptop.AwaitState("failed", "pi")
			same(t, "the version", pi.Version, "1.0.0")
			mentions(t, pi.Error, "app.lua:3:", "no such sensor")
			mentions(t, pi.Traceback, "app.lua")
			same(t, "the count", c.laptop.Call("pi", "tally.get"), "5")

			fix := `app.migrations = { ["1.1.0"] = { up = function() end } }`
			same(t, "the state after the fix", publishFrom(t, c.laptop, tally("1.1.1", fix)).Node("pi").State, "running")
			same(t, "the count after the fix", c.laptop.Call("pi", "tally.get"), "5")
		})
	}
}

func TestANodeOnWhichAReleaseFailedStillPassesItOn(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptop.Fail(1, "not here", publishing(c.laptop, tally("1.1.0", onStart(`assert(env.node.name ~= "pi", "not here")`)))...)
	c.laptopNode.Stop()

	c.Machine("kiosk").Run("--join", c.token, "--peer", c.piNode.Addr)

	same(t, "pi's state", c.pi.AwaitVersion("1.1.0", "kiosk").Node("pi").State, "failed")
}

func TestNothingOfAnOldVersionSurvivesButWhatItHandsOver(t *testing.T) {
	c := startPair(t, tally("1.0.0",
		`function app.teardown(self) print("teardown"); return { note = "carried over" } end`,
		onStart(`
			luat.every(0.005, function() print("old timer") end)
			luat.spawn(function() while true do luat.sleep(0.005); print("old task") end end)
			luat.export("extra", { ping = function() return "pong" end })
			luat.defer(function() print("deferred") end)`)))
	c.piNode.Expect("old timer")
	c.piNode.Expect("old task")

	publishFrom(t, c.laptop, tally("2.0.0", onStart(`
		print("from " .. old.version .. ", " .. carried.note)
		luat.after(0.1, function() print("later") end)`)))

	c.piNode.Expect("later")
	before, after, _ := strings.Cut(c.piNode.Stdout(), "from 1.0.0, carried over\n")
	mentions(t, before, "teardown\n", "deferred\n")
	same(t, "what was printed after the swap", after, "later\n")
	c.laptop.Fail(1, "extra", "call", "--node", "pi", "extra.ping")
}

func TestACallThatArrivesDuringASwapWaitsAndIsAnswered(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	gate := c.pi.Write("closed", "")
	publish := c.laptop.Start(publishing(c.laptop, tally("1.1.0", onStart(fmt.Sprintf(`
		print("swapping")
		repeat
		  local closed = io.open(%q)
		  if closed then closed:close(); luat.sleep(0.01) end
		until not closed`, gate))))...)
	c.piNode.Expect("swapping")

	call := c.laptop.Start("call", "--node", "pi", "tally.version")
	c.laptop.AwaitState("updating", "pi")
	same(t, "whether the call or publish ended in mid-swap", call.Exited() || publish.Exited(), false)
	c.pi.Shell("rm closed")

	same(t, "the answer", call.Wait(), rig.Result{Stdout: "\"1.1.0\"\n"})
	same(t, "publish's exit code", publish.Wait().Code, 0)
}

func TestACrashResumesTheLastCheckpoint(t *testing.T) {
	c := startPair(t, tally("1.0.0", `function app.teardown() return "clean" end`,
		onStart(`self.carried = tostring(carried)`)), "--checkpoint", "1h")
	c.laptop.Call("pi", "tally.add", "1")
	c.piNode.Stop()
	c.piNode.Again()
	c.pi.AwaitCall(`"clean"`, "pi", "tally.get", "carried")

	c.pi.Call("pi", "tally.add", "10")
	c.piNode.Kill()
	c.piNode.Again()

	c.pi.AwaitCall(`"nil"`, "pi", "tally.get", "carried")
	same(t, "the count", c.pi.Call("pi", "tally.get"), "11")
}

func TestAKeptPlayerOfAnAssetLivesUntilThatAssetChanges(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	player := []string{`app.files = { "film" }`, onStart(`local player = luat.exec.start{ "tail", "-f", luat.file("film"), keep = "player" }
		luat.export("player", { pid = function() return player.pid end })`)}
	pidAfter := func(version, film string) string {
		c.laptop.Write("film", film)
		publishFrom(t, c.laptop, tally(version, player...))
		return c.laptop.Call("pi", "player.pid")
	}

	first := pidAfter("1.1.0", "one")
	same(t, "the pid after an edit of the code", pidAfter("1.2.0", "one"), first)
	same(t, "whether the old player shows a new film", pidAfter("1.3.0", "two") == first, false)
}
