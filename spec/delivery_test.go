package spec

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// numbered is an extra of tally. The laptop sends numbered messages to pi, up to self.quota, under
// the given rules. pi counts them in self.count, and notes in self.wrong the first that is out of turn.
func numbered(rules string) string {
	return `app.state.sent, app.state.quota, app.state.wrong = 0, 0, "none"
` + onStart(`
	luat.export("inbox", { take = function(_, n)
	  self.count = self.count + 1
	  if n ~= self.count and self.wrong == "none" then self.wrong = n .. " in place of " .. self.count end
	end })
	local inbox = luat.with(luat.ref("inbox", "pi"), `+rules+`)
	luat.every(0.01, function()
	  for _ = 1, math.min(200, self.quota - self.sent) do
	    self.sent = self.sent + 1
	    luat.send(inbox, "take", self.sent)
	  end
	end)`)
}

// expectNumbered waits until total messages of numbered have arrived, once each and in order.
func expectNumbered(t *testing.T, from *rig.Machine, total int) {
	t.Helper()
	from.AwaitCall(fmt.Sprint(total), "laptop", "tally.get", "sent")
	fleet := from.Await("the queues to empty", func(f rig.Fleet) bool {
		return f.Node("laptop").Queued+f.Node("pi").Held == 0 && f.Node("pi").State == "running"
	})
	same(t, "the first message out of turn", from.Call("pi", "tally.get", "wrong"), `"none"`)
	from.AwaitCall(fmt.Sprint(total), "pi", "tally.get")
	same(t, "dead messages", fleet.Node("laptop").Dead+fleet.Node("pi").Dead, 0)
}

func TestAHundredThousandMessagesOutliveCablePullsAndTwentySwaps(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	batch := 5000
	if testing.Short() {
		batch = 500
	}
	c := startPairOn(r, tally("1.0.0", numbered("{}")))
	for round := 1; round <= 20; round++ {
		version := fmt.Sprintf("1.%d.0", round)
		c.laptop.Call("laptop", "tally.set", "quota", fmt.Sprint(batch*round))
		pulled := []*rig.Machine{c.laptop, c.pi}[round/4%2]
		if round%4 == 0 {
			pulled.Unplug()
		}
		if round == 12 {
			// This pull lasts until the link is given up; TCP rides out the others.
			c.laptop.AwaitState("offline", "pi")
		}
		publishFrom(t, c.laptop, tally(version, numbered("{}")), "--no-wait")
		pulled.Plug()
		c.laptop.AwaitVersion(version, "laptop", "pi")
	}

	expectNumbered(t, c.laptop, 20*batch)
	for _, node := range c.laptop.Status() {
		same(t, node.Name+"'s swaps", node.Swaps, 20)
	}
}

func TestQueuedMessagesOutliveACleanRestartOfBothEnds(t *testing.T) {
	c := startPair(t, tally("1.0.0", numbered("{}")))
	c.piNode.Stop()
	c.laptop.Call("laptop", "tally.set", "quota", "500")
	c.laptop.AwaitNode("laptop", "to queue 500", func(s rig.Status) bool { return s.Queued == 500 })
	c.laptopNode.Stop()

	c.laptopNode.Again()
	c.piNode.Again()

	expectNumbered(t, c.laptop, 500)
}

func TestDurableMessagesCountExactlyOnceThroughCrashesOfBothEnds(t *testing.T) {
	c := startPair(t, tally("1.0.0", numbered("{ durable = true }")), "--probation", "1ms")
	for round := 1; round <= 6; round++ {
		c.laptop.AwaitVersion("1.0.0", "laptop", "pi")
		c.laptop.Call("laptop", "tally.set", "quota", fmt.Sprint(2000*round))
		c.laptop.Call("laptop", "tally.save")
		time.Sleep(rand.N(80 * time.Millisecond)) // the moment of the crash
		victim := []*rig.Node{c.laptopNode, c.piNode}[round%2]
		victim.Kill()
		victim.Again()
	}
	expectNumbered(t, c.laptop, 12_000)
}

func TestForgettingANodeDropsWhatWasQueuedForIt(t *testing.T) {
	c := startPair(t, tally("1.0.0", numbered("{}")))
	c.piNode.Stop()
	c.laptop.AwaitState("offline", "pi")
	c.laptop.Call("laptop", "tally.set", "quota", "30")
	c.laptop.AwaitNode("laptop", "to queue 30", func(s rig.Status) bool { return s.Queued == 30 })

	c.laptop.Do("forget", "pi")

	c.laptop.Await("30 dead messages, and no pi", func(f rig.Fleet) bool {
		return len(f) == 1 && f[0].Queued == 0 && f[0].Dead == 30
	})
	c.laptopNode.ExpectLog("dead message")
}

// busyPi is an extra of tally by which pi puts off updates until self.free is set.
const busyPi = `function app.ready(self) return self.free or self.node ~= "pi", "a customer is paying" end
local init = started
started = function(self, env, ...) self.node = env.node.name; init(self, env, ...) end`

// publishPastPi publishes a version that pi puts off.
func publishPastPi(t *testing.T, c *pair, version string, extras ...string) {
	t.Helper()
	publishFrom(t, c.laptop, tally(version, extras...), "--no-wait")
	c.laptop.AwaitVersion(version, "laptop")
	c.laptop.AwaitNode("pi", "to put off "+version, func(s rig.Status) bool { return s.Pending == version })
}

func TestANodeTwoMajorsBehindHoldsItsMessagesAndThenGetsThemAll(t *testing.T) {
	c := startPair(t, tally("1.0.0", numbered("{}"), busyPi))
	for major := 2; major <= 3; major++ {
		publishPastPi(t, c, fmt.Sprint(major, ".0.0"), numbered("{}"))
		c.laptop.Call("laptop", "tally.set", "quota", fmt.Sprint(100*(major-1)))
		c.laptop.AwaitNode("pi", "to hold messages", func(s rig.Status) bool { return s.Held == 100*(major-1) })
	}
	c.piNode.Stop()
	c.piNode.Again()
	pi := c.laptop.AwaitNode("pi", "to hold them still", func(s rig.Status) bool { return s.Held == 200 && s.Pending == "3.0.0" })
	same(t, "pi's version", pi.Version, "1.0.0")
	same(t, "messages that version 1 has seen", c.laptop.Call("pi", "tally.get"), "0")

	c.laptop.Call("pi", "tally.set", "free", "true")

	c.laptop.AwaitVersion("3.0.0", "pi")
	expectNumbered(t, c.laptop, 200)
}

func TestReadyPutsOffAnUpdateUntilItIsForced(t *testing.T) {
	c := startPair(t, tally("1.0.0", busyPi))
	publishPastPi(t, c, "1.1.0")
	same(t, "the reason", c.laptop.Status().Node("pi").Reason, "a customer is paying")
	c.laptop.Fail(3, "a customer is paying", publishing(c.laptop, tally("1.1.0"), "--timeout", "2s")...)

	pi := publishFrom(t, c.laptop, tally("1.1.0"), "--force").Node("pi")

	same(t, "pi's version and what is pending", pi.Version+pi.Pending, "1.1.0")
}

// asker is an extra of tally that exports ask.laptop(expression), which evaluates a call of far, and reports how it went.
var asker = onStart(`luat.export("ask", { laptop = function(_, expression)
	local call = assert(loadstring("local luat, far = ...; return " .. expression))
	local ok, result = pcall(function() return call(luat, luat.ref("tally", "laptop")):await() end)
	if ok then return result end
	return (type(result) == "string" and "" or tostring(result.kind) .. ": ") .. tostring(result)
end })`)

func TestAMessageFromAnOldNodeIsTranslatedAndNeverCrashesANewOne(t *testing.T) {
	c := startPair(t, tally("1.0.0", asker, busyPi))
	publishPastPi(t, c, "2.0.0", `function app.updateMessage(self, msg)
		if msg.method == "add" then
		  msg.args[1] = msg.args[1] * 100
		  msg.reply = function(cents) return cents / 100 end
		end
	end`)

	same(t, "the reply, in the old unit", c.pi.Call("pi", "ask.laptop", "far:add(3)"), "3")
	same(t, "the count, in the new unit", c.pi.Call("laptop", "tally.get"), "300")
	mentions(t, c.pi.Call("pi", "ask.laptop", "far:add({})"), "arithmetic")
	mentions(t, c.pi.Call("pi", "ask.laptop", "far:subtract(1)"), "no_method")
	same(t, "the next reply", c.pi.Call("pi", "ask.laptop", "far:add(1)"), "4")
	c.pi.AwaitVersion("2.0.0", "laptop")
}

func TestABadMessageNamesItsCauseAndTheLinkLivesOn(t *testing.T) {
	c := startPair(t, tally("1.0.0", asker))
	for expression, cause := range map[string]string{
		`far:add({ callback = print })`: "callback",
		`far:add(("x"):rep(17 * 2^20))`: "16 MiB",
		`far:add((function() local t = {} for _ = 1, 300 do t = { t } end return t end)())`: "200",
		`luat.ref("absent", "laptop"):add(1)`:                                               "no_receiver",
		`far:absent()`:                                                                      "no_method",
		`far:add("five")`:                                                                   "app.lua:",
		`luat.with(luat.ref("tally", "nobody"), { ttl = 0.01 }):add(1)`:                     "expired",
		`luat.ref("tally", "nobody"):add(1):timeout(0.01)`:                                  "timeout",
	} {
		if answer := c.pi.Call("pi", "ask.laptop", expression); !strings.Contains(answer, cause) {
			t.Errorf("%s gave %.300s, without %q", expression, answer, cause)
		}
	}
	same(t, "a good call", c.pi.Call("pi", "ask.laptop", "far:add(1)"), "1")
}

func TestDiscoveryTellsWhoIsFoundLostAndBack(t *testing.T) {
	c := startPair(t, tally("1.0.0", onStart(`
		local function say(word) return function() print(word) end end
		luat.discover("tally", { found = say "found", lost = say "lost", back = say "back" })`)))
	c.laptopNode.Expect("found\n")
	c.piNode.Kill()
	c.laptopNode.Expect("found\nlost\n")
	c.piNode.Again()
	c.laptopNode.Expect("found\nlost\nback\n")
}

func TestMessagesForAMistypedNodeShowInStatusUntilForgotten(t *testing.T) {
	c := startPair(t, tally("1.0.0", onStart(`luat.send(luat.ref("tally", "pie"), "add", 1)`)))
	mentions(t, c.laptop.Do("status"), "has messages for pie")

	c.laptop.Do("forget", "pie")

	for _, node := range c.laptop.Status() {
		same(t, "what is queued and dead on "+node.Name, [2]int{node.Queued, node.Dead}, [2]int{0, 1})
	}
}
