package spec

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

// These specs open the homes that commit 6670c43 wrote. internal/sim/golden/README.md says what each holds.

// goldenFleet is a rig on which the owner's node runs again from its golden home.
type goldenFleet struct {
	*rig.Rig
	t          *testing.T
	laptop     *rig.Machine
	laptopNode *rig.Node
}

func startGoldenFleet(t *testing.T) *goldenFleet {
	t.Parallel()
	g := &goldenFleet{Rig: rig.New(t), t: t}
	g.laptop = g.machine("laptop")
	g.laptopNode = g.laptop.Run()
	g.laptop.AwaitVersion("3.0.0", "laptop")
	return g
}

func (g *goldenFleet) machine(name string) *rig.Machine {
	m := g.Machine(name)
	golden.Home(g.t, name, m.Home)
	return m
}

// run starts a node from its golden home. The addresses in that home are out of date.
func (g *goldenFleet) run(name string, flags ...string) *rig.Node {
	return g.machine(name).Run(append(flags, "--peer", g.laptopNode.Addr)...)
}

// holds fails the test unless each Lua expression is true on the node.
func (g *goldenFleet) holds(node string, expressions ...string) {
	g.t.Helper()
	args := []string{"repl", "--node", node}
	for _, expression := range expressions {
		args = append(args, "-e", fmt.Sprintf("assert(%s, %q)", expression, expression))
	}
	g.laptop.Do(args...)
}

var (
	goldenSample = []string{
		`self.sample.ring.name == "ring" and self.sample.ring.next.next == self.sample.ring`,
		`self.sample.again == self.sample.ring and self.sample[self.sample.ring] == "keyed by a table"`,
		`luat.json.encode({ unpack(self.sample.list, 1, 3) }) == "[1,-2,0.5]" and self.sample.list[4] == 2 ^ 53`,
		`self.sample.list[5] == true and self.sample.list[6] == false and self.sample.list[7] == "\0\255é"`,
		`self.sample.long == ("long"):rep(100) and self.sample.twice == self.sample.long and self.sample.huge == math.huge`,
		`self.sample.null == luat.json.null and luat.json.encode(self.sample.empty) == "[]"`,
		`self.sample.since == luat.version("1.2.3-rc.1") and luat.info(self.sample.far).node == "pi"`,
	}
	goldenShared = []string{
		`self.sample.visits:value() == 7 and table.concat(luat.crdt.set("doors"):list()) == "front"`,
		`luat.crdt.map("prices"):get("tea").cents == 250 and luat.crdt.map("prices"):get(7) == "seven"`,
	}
)

func TestTheOwnersGoldenHomeOpensWhole(t *testing.T) {
	g := startGoldenFleet(t)

	g.holds("laptop", goldenSample...)
	g.holds("laptop", goldenShared...)
	g.holds("laptop", `self.mills == 1007 and self.cents == nil`, `#io.open(luat.file("assets/large.txt")):read("*a") == 400000`)
	same(t, "the file in env.dir", g.laptop.Call("laptop", "shop.note"), `"kept in env.dir"`)
	fleet := g.laptop.Status()
	same(t, "the known nodes", strings.Join(fleet.Names(), " "), "kiosk laptop pi sign till")
	same(t, "the absent pi", fleet.Node("pi").Version+" "+fleet.Node("pi").Tags["room"], "2.0.0 hall")
	same(t, "the node's id", fleet.Node("laptop").ID, "2t4qk2f55xs324g3")
	same(t, "the queued messages", fleet.Node("laptop").Queued, 2)
	same(t, "the probation, notice and error", fmt.Sprint(fleet.Node("laptop").Probation)+fleet.Node("laptop").Notice+fleet.Node("laptop").Error, "false")
	omits(t, g.laptopNode.Stderr(), "did not stop cleanly")
	mentions(t, g.laptop.Do("history"), "f065fbb0", "promote", "canary", "rolled back", "f38a65f4")
	mentions(t, g.laptop.Do("logs", "--level", "warn", "--json"), `"a warning"`, `"door":"front"`)
	mentions(t, g.laptop.Do("fleet", "list"), "golden")

	// An invite keeps its key, so the owner can still revoke what joined by it.
	g.run("kiosk")
	g.laptop.AwaitVersion("3.0.0", "kiosk")
	g.laptop.Do("revoke", "screens")
	g.laptop.Await("the kiosk to be cut off", func(f rig.Fleet) bool { return f.Node("kiosk").State != "running" })
}

func TestGoldenTokensKeepTheirRights(t *testing.T) {
	g := startGoldenFleet(t)
	token := func(name string) string { return strings.TrimSpace(string(golden.File(t, "tokens/"+name))) }

	g.Machine("new").Run("--join", token("member"), "--peer", g.laptopNode.Addr)
	g.laptop.AwaitVersion("3.0.0", "new")
	g.Machine("thief").Run("--join", token("revoked"), "--peer", g.laptopNode.Addr).ExpectLog("revoked")

	desk := g.machine("desk")
	nodes := publishFrom(t, desk, tally("1.0.0"), "--new", "--no-wait", "--peer", g.laptopNode.Addr)
	same(t, "the thief among the nodes", nodes.Node("thief").Name, "")
	mentions(t, g.laptop.Do("history", "--app", "tally"), "1.0.0")
}

func TestGoldenMessagesArriveOnceAndInOrder(t *testing.T) {
	g := startGoldenFleet(t)

	pi := g.run("pi", "--set", "busy=yes")
	g.laptop.AwaitNode("pi", "to hold two saved and two new messages", func(s rig.Status) bool { return s.Held == 4 && s.Pending == "3.0.0" })
	g.holds("pi", `self.cents == 200 and self.inbox == ""`)
	pi.Stop()
	pi.Again("--peer", g.laptopNode.Addr)

	g.laptop.AwaitVersion("3.0.0", "pi")
	g.holds("pi", goldenSample...)
	g.holds("pi", `self.mills == 2000`, `self.inbox == "held held-too durable ordinary "`)
	g.holds("laptop", `self.sample.far:pay(1):await() == 2001`)
}

func TestAGoldenFailureIsRemembered(t *testing.T) {
	g := startGoldenFleet(t)

	// Without --set broken=yes the release would start, if the node tried it again.
	g.run("sign")

	sign := g.laptop.AwaitState("failed", "sign")
	same(t, "the version", sign.Version, "2.0.0")
	mentions(t, sign.Error, "the screen is missing")
	g.holds("sign", append(goldenShared, `self.cents == 300`)...)
}

func TestAGoldenProbationGoesOnAndCanEndAtTheBackup(t *testing.T) {
	g := startGoldenFleet(t)
	kiosk := g.run("kiosk", "--probation", "1h")
	same(t, "the probation", g.laptop.AwaitVersion("3.0.0", "kiosk").Node("kiosk").Probation, true)
	g.holds("kiosk", `self.mills == 4000`)

	kiosk.Stop()
	kiosk.Again("--probation", "1h", "--set", "sick=yes", "--peer", g.laptopNode.Addr)

	// 3.0.0 has no down migration, and the last release did not record whether work was confirmed.
	kept := g.laptop.AwaitNode("kiosk", "to fail", func(s rig.Status) bool { return s.State == "failed" && s.Version == "3.0.0" })
	mentions(t, kept.Error, "--discard-state 2.0.0")
	g.holds("kiosk", `self.mills == 4000`)

	g.laptop.Do("rollback", "--discard-state", "2.0.0")
	g.holds("kiosk", append(goldenSample, `self.cents == 400`)...)
}

func TestAGoldenCrashMarkerCountsItsDeaths(t *testing.T) {
	g := startGoldenFleet(t)

	till := g.run("till", "--probation", "1h")

	// As on the kiosk, the state is kept until someone gives it up.
	status := g.laptop.AwaitState("failed", "till")
	mentions(t, status.Error, "three times")
	till.ExpectLog("did not stop cleanly")
	g.laptop.Do("rollback", "--discard-state", "2.0.0")
	g.holds("till", `self.cents == 500`)
}
