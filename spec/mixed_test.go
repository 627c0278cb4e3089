package spec

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// These specs run the last release beside today's program.

// talker is an extra of tally that exports what two nodes can do to each other.
var talker = `app.state.heard = ""
` + onStart(`
	local visits, doors, prices = luat.crdt.counter("visits"), luat.crdt.set("doors"), luat.crdt.map("prices")
	luat.export("talk", {
	  hear = function(_, word) self.heard = self.heard .. word .. " " end,
	  tell = function(_, node, word)
	    luat.send(luat.ref("talk", node), "hear", word)
	    luat.send(luat.with(luat.ref("talk", node), { durable = true }), "hear", word:upper())
	  end,
	  echo = function(_, value, back) return back:again(value):await() end,
	  fail = function() error("out of paper") end,
	  ask = function(_, node)
	    local far, back = luat.ref("talk", node), luat.object({ again = function(_, value) return value end })
	    local value = far:echo({ 1, -2.5, { deep = "\0\255" }, true }, back):await()
	    local _, failure = far:fail():try()
	    return { value[1] + value[2], value[3].deep == "\0\255", value[4], failure.kind, failure.node }
	  end,
	  share = function(_, word) visits:add(); doors:add(word); prices:set(word, { cents = 250 }) end,
	  shared = function(_, word) return { visits:value(), doors:has(word), prices:get(word, {}).cents } end,
	  same = function(_, path) return io.open(luat.file("video")):read("*a") == io.open(path):read("*a") end,
	  say = function(_, text) luat.log.warn(text) end,
	})`)

func TestTheLastReleaseAndTodaysWorkInOneFleet(t *testing.T) {
	t.Parallel()
	old, today := rig.LastRelease(t), rig.Binary(t)
	for name, binaries := range map[string][2]string{"an old owner": {old, today}, "a new owner": {today, old}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			laptop, pi := r.Machine("laptop"), r.Machine("pi")
			laptop.Binary, pi.Binary = binaries[0], binaries[1]
			laptopNode := laptop.Run(laptop.Write("app.lua", tally("1.0.0", talker)))
			piNode := pi.Run("--join", laptop.Invite("--publisher", "pi"))
			laptop.AwaitVersion("1.0.0", "laptop", "pi")

			operate(t, laptop, pi, 1)
			operate(t, pi, laptop, 2)

			// The owner is away when the thief comes, so the other program's node must have the revocation.
			token := laptop.Invite("stolen")
			laptop.Do("revoke", "stolen")
			publishFrom(t, pi, tally("3.0.0"), "--expect", "2")
			laptopNode.Stop()
			thief := r.Machine("thief")
			thief.Binary = laptop.Binary
			thief.Run("--join", token, "--peer", piNode.Addr).ExpectLog("revoked")
			same(t, "the thief among the nodes", pi.Status().Node("thief").Name, "")
		})
	}
}

// operate has one machine's command and node do everything to the other's node. Its releases have the given major version.
func operate(t *testing.T, from, to *rig.Machine, major int) {
	t.Helper()
	version := func(minor int) string { return fmt.Sprintf("%d.%d.0", major, minor) }
	source := func(minor int) string { return tally(version(minor), talker, `app.files = { "video" }`) }
	video := noise(byte(major), 3<<20)

	// The second release differs by an insertion, so it moves in chunks.
	for minor, content := range []string{video, video[:1<<20] + "inserted" + video[1<<20:]} {
		path := from.Write("video", content)
		publishFrom(t, from, source(minor+1), "--expect", "2")
		same(t, "whether the large file arrived whole", from.Call(to.Name, "talk.same", path), "true")
	}
	same(t, "a call", from.Call(to.Name, "tally.add", "5"), "5")
	from.Fail(1, "out of paper", "call", "--node", to.Name, "talk.fail")
	same(t, "a call between the nodes", from.Call(from.Name, "talk.ask", to.Name), fmt.Sprintf(`[-1.5,true,true,"error",%q]`, to.Name))
	from.Call(from.Name, "talk.tell", to.Name, "hello")
	from.AwaitCall(`"hello HELLO "`, to.Name, "tally.get", "heard")
	from.Call(from.Name, "talk.share", from.Name)
	from.AwaitCall(fmt.Sprintf("[%d,true,250]", major), to.Name, "talk.shared", from.Name)

	from.Call(to.Name, "talk.say", "the door is open")
	mentions(t, from.Do("logs", "--node", to.Name, "--level", "warn"), "the door is open")
	mentions(t, from.Do("repl", "--node", to.Name, "-e", "self.count * 101"), "505")
	status := from.Await("empty queues", func(f rig.Fleet) bool { return f.Node(from.Name).Queued == 0 }).Node(to.Name)
	same(t, "the status", fmt.Sprint(status.State, " ", status.Version, " ", status.Exports, " ", status.Dead), "running "+version(2)+" [talk tally] 0")

	mentions(t, from.Do(publishing(from, source(3), "--dry-run", "--node", to.Name)...), to.Name)
	publishFrom(t, from, source(3), "--canary", to.Name)
	fleet := from.Status()
	same(t, "the canary and the rest", fleet.Node(to.Name).Version+" "+fleet.Node(from.Name).Version, version(3)+" "+version(2))
	to.Do("promote")
	from.AwaitVersion(version(3), from.Name, to.Name)
	from.Do("rollback")
	to.AwaitVersion(version(2), from.Name, to.Name)
	mentions(t, to.Do("history"), "canary", "promote", "rollback")
	same(t, "the count after it all", from.Call(to.Name, "tally.get"), "5")
}

func TestSharedDataIsJoinedAndReshapedBesideTheLastRelease(t *testing.T) {
	t.Parallel()
	source := func(version, extra string) string {
		return tally(version, extra, onStart(`local loans = luat.crdt.map("loans")
			local found = 0
			for _ in pairs(loans:all()) do found = found + 1 end
			luat.export("loans", {
			  fill = function() for i = 1, 2000 do loans:set(i, ("x"):rep(1000)) end end,
			  found = function() return found end,
			  set = function(_, key, value) loans:set(key, value) end,
			  get = function(_, key) return loans:get(key) end,
			})`))
	}
	r := rig.New(t)
	old, pi := r.Machine("old"), r.Machine("pi")
	old.Binary = rig.LastRelease(t)
	old.Run(old.Write("app.lua", source("1.0.0", "")))
	old.AwaitVersion("1.0.0", "old")
	old.Call("old", "loans.fill")
	pi.Run("--join", old.Invite("--publisher", "pi"))
	old.AwaitVersion("1.0.0", "old", "pi")
	same(t, "the keys at the newcomer's init", pi.Call("pi", "loans.found"), "2000")

	publishFrom(t, pi, source("1.1.0", `app.migrations = { ["1.1.0"] = { shared = { loans = {
		up = function(who) return { who } end, down = function(list) return list[1] end } } } }`), "--canary", "pi")
	pi.Call("pi", "loans.set", "saw", `["bob"]`)
	pi.AwaitCall(`"bob"`, "old", "loans.get", "saw")
	pi.Call("old", "loans.set", "drill", "ann")
	pi.AwaitCall(`["ann"]`, "pi", "loans.get", "drill")
}

func TestAFleetIsUpgradedFromTheLastReleaseANodeAtATime(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Binary = rig.LastRelease(t)
	c := startPairOn(r, tally("1.0.0", talker))
	c.laptop.Call("laptop", "tally.add", "3")
	c.laptop.Call("pi", "tally.add", "5")
	c.laptop.Call("pi", "talk.share", "before")
	ids := c.laptop.Status()

	// Each node is stopped with messages queued for the other, and gets the other's after its upgrade.
	heard := ""
	for _, turn := range []struct {
		machine, other  *rig.Machine
		node, otherNode *rig.Node
	}{{c.pi, c.laptop, c.piNode, c.laptopNode}, {c.laptop, c.pi, c.laptopNode, c.piNode}} {
		m, other := turn.machine, turn.other
		turn.otherNode.Stop()
		m.Call(m.Name, "talk.tell", other.Name, m.Name)
		turn.node.Stop()
		turn.otherNode.Again()
		other.Call(other.Name, "talk.tell", m.Name, m.Name)

		m.Binary = rig.Binary(t)
		turn.node.Again()

		heard += m.Name + " " + strings.ToUpper(m.Name) + " "
		for _, name := range []string{"laptop", "pi"} {
			m.AwaitCall(fmt.Sprintf("%q", heard), name, "tally.get", "heard")
		}
	}

	for _, node := range publishFrom(t, c.laptop, tally("1.1.0", talker), "--expect", "2") {
		same(t, node.Name+"'s id, notice and error", node.ID+node.Notice+node.Error, ids.Node(node.Name).ID)
		same(t, node.Name+"'s shared data", c.pi.Call(node.Name, "talk.shared", "before"), "[1,true,250]")
		same(t, node.Name+"'s messages", c.pi.Call(node.Name, "tally.get", "heard"), fmt.Sprintf("%q", heard))
	}
	same(t, "the counts", c.pi.Call("laptop", "tally.get")+" "+c.pi.Call("pi", "tally.get"), "3 5")
	c.laptop.Do("rollback")
	c.pi.AwaitVersion("1.0.0", "laptop", "pi")
}

func TestANodeOfTheLastReleaseIsTooOldToListOrHandOverMessages(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Binary = rig.LastRelease(t)
	c := startPairOn(r, tally("1.0.0", talker))
	c.piNode.Stop()
	c.laptop.AwaitState("offline", "pi")
	c.laptop.Call("laptop", "talk.tell", "pi", "hello")
	c.laptop.Binary = rig.Binary(t)

	c.laptop.Fail(2, "too old", "messages", "--node", "laptop")
	c.laptop.Fail(2, "too old", "messages", "--node", "laptop", "--drop")
	c.laptop.Fail(2, "too old", "forget", "pi")
	same(t, "what is still queued", c.laptop.Status().Node("laptop").Queued, 2)
	c.laptop.Do("forget", "pi", "--discard-messages")
}
