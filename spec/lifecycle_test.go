package spec

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestAServiceManagersStopIsACleanOne(t *testing.T) {
	c := startPair(t, tally("1.0.0", `function app.teardown() print("teardown") end`), "--checkpoint", "1h")
	c.laptop.Call("pi", "tally.add", "5")

	c.piNode.Signal(syscall.SIGTERM)

	result := c.piNode.Wait()
	same(t, "the exit code and stdout", fmt.Sprint(result.Code, result.Stdout), "0teardown\n")
	c.piNode.Again()
	c.pi.AwaitCall("5", "pi", "tally.get")
}

func TestASecondCtrlCStopsAtOnce(t *testing.T) {
	c := startPair(t, tally("1.0.0", `function app.teardown() print("teardown"); luat.sleep(1e6) end`))
	c.piNode.Signal(os.Interrupt)
	c.piNode.Expect("teardown")
	c.piNode.Signal(os.Interrupt)
	same(t, "the exit code", c.piNode.Wait().Code, 130)
}

func TestAnAppThatExitsStopsItsNodeCleanly(t *testing.T) {
	c := startPair(t, tally("1.0.0", onStart(`luat.export("power", { off = function() luat.after(0, function() os.exit(7) end) end })`)))
	c.laptop.Call("pi", "tally.add", "5")
	c.laptop.Try("call", "--node", "pi", "power.off") // the answer may not get out
	same(t, "the exit code", c.piNode.Wait().Code, 7)
	c.piNode.Again()
	c.pi.AwaitCall("5", "pi", "tally.get")
}

func TestANodeWhoseFirstReleaseFailsStaysUpForTheFix(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0", onStart(`error("no such sensor")`))))
	pi.Run("--join", laptop.Invite())
	mentions(t, laptop.AwaitState("failed", "pi").Error, "no such sensor")
	laptop.Fail(1, "", "call", "--node", "pi", "tally.get")

	publishFrom(t, laptop, tally("1.0.1"), "--expect", "2")

	same(t, "a call", laptop.Call("pi", "tally.add", "1"), "1")
}

func TestStateKeepsItsStructureThroughASwapAndARestart(t *testing.T) {
	shapely := onStart(`
		if not old then
		  self.ring = { bytes = "\0\255", huge = math.huge, [2.5] = true }
		  self.ring.next, self.alias = self.ring, self.ring
		  self.far, self.votes = luat.ref("tally", "laptop"), luat.crdt.counter("votes")
		  self.votes:add(1)
		else
		  self.ring, self.alias, self.far, self.votes = old.ring, old.alias, old.far, old.votes
		end
		luat.export("structure", { check = function()
		  local ring = self.ring
		  assert(ring.next == ring and self.alias == ring and ring.bytes == "\0\255" and ring.huge == math.huge and ring[2.5])
		  return self.far:version():await() .. " has " .. self.votes:value()
		end })`)
	c := startPair(t, tally("1.0.0", shapely))
	c.pi.AwaitCall(`"1.0.0 has 2"`, "pi", "structure.check")

	publishFrom(t, c.laptop, tally("1.1.0", shapely))
	same(t, "after a swap", c.pi.Call("pi", "structure.check"), `"1.1.0 has 2"`)

	c.piNode.Stop()
	c.piNode.Again()
	c.pi.AwaitCall(`"1.1.0 has 2"`, "pi", "structure.check")
}

func TestACallerLearnsThatItsCallWasCutShort(t *testing.T) {
	slow := onStart(`luat.export("slow", {
		work = function() print("working"); luat.sleep(1e6) end,
		ask = function() luat.ref("slow", "pi"):work():next(print, function(err) print("cut short: " .. err.kind) end) end,
	})`)
	c := startPair(t, tally("1.0.0", slow))
	c.laptop.Call("laptop", "slow.ask")
	c.piNode.Expect("working")
	c.piNode.Kill()
	c.piNode.Again()
	c.laptopNode.Expect("cut short: restarted")

	c.laptop.AwaitVersion("1.0.0", "pi")
	omits(t, c.piNode.Stdout(), "working")
	c.laptop.Call("laptop", "slow.ask")
	c.piNode.Expect("working")
	publishFrom(t, c.laptop, tally("1.1.0", slow), "--canary", "pi")
	c.laptopNode.Expect("cut short: updated")
}

func TestAFullQueueForAnAbsentNodeFailsTheSend(t *testing.T) {
	c := startPair(t, tally("1.0.0", onStart(`luat.export("flood", {
		take = function() self.count = self.count + 1 end,
		pour = function()
		  for sent = 0, 100 do
		    local ok, err = pcall(luat.send, luat.ref("flood", "pi"), "take", ("x"):rep(2^23))
		    if not ok then return err.kind .. " after " .. sent end
		  end
		end,
	})`)), "--checkpoint", "1h")
	c.piNode.Stop()
	c.laptop.AwaitState("offline", "pi")

	same(t, "messages of 8 MiB", c.laptop.Call("laptop", "flood.pour"), `"full after 8"`)

	c.piNode.Again()
	c.laptop.AwaitCall("8", "pi", "tally.get")
}

func TestOneFleetRunsSeveralAppsApart(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	other := func(version string) string { return tally(version, `app.name = "other"`) }
	c.Machine("kiosk").Run("--join", c.token, "--app", "other")
	c.laptop.AwaitState("waiting", "kiosk")

	publishFrom(t, c.laptop, other("5.0.0"), "--new")
	publishFrom(t, c.laptop, other("5.1.0"))
	c.laptop.Fail(2, "--app", "rollback")
	c.laptop.Do("rollback", "--app", "other")

	fleet := c.laptop.Status()
	same(t, "the versions of kiosk and pi", fleet.Node("kiosk").Version+" "+fleet.Node("pi").Version, "5.0.0 1.0.0")
	same(t, "a call to the app named", c.laptop.Do("call", "--app", "other", "tally.version"), `"5.0.0"`)
	c.Machine("undecided").Run("--join", c.token)
	c.laptop.AwaitNode("undecided", "to ask which app", func(s rig.Status) bool { return s.State == "waiting" && s.Reason != "waiting for an app" })
}
