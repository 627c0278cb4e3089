package spec

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// doMainJob runs the five commands that a new user types, with one more machine looking on.
func doMainJob(t *testing.T, r *rig.Rig) {
	t.Helper()
	laptop, pi, kiosk := r.Machine("laptop"), r.Machine("pi"), r.Machine("kiosk")
	clicks, err := os.ReadFile(filepath.Join(rig.Root(), "examples", "clicks", "app.lua"))
	rig.Must(t, err)
	laptop.Write("app.lua", string(clicks))

	laptop.Run("app.lua")
	token := laptop.Do("invite")
	pi.Run("--join", token)
	kiosk.Run("--join", token)
	laptop.AwaitVersion("1.0.0", "laptop", "pi", "kiosk")
	same(t, "the first click", laptop.Do("call", "--node", "pi", "clicks.add", "5"), "5")

	edited := strings.NewReplacer(`"1.0.0"`, `"1.1.0"`, "self.count + n", "self.count + 10 * n").Replace(string(clicks))
	laptop.Write("app.lua", edited)
	laptop.Do("publish", "app.lua")

	for _, node := range kiosk.Status() {
		same(t, node.Name+"'s version when publish returned", node.Version, "1.1.0")
	}
	same(t, "the old count and the new code", laptop.Do("call", "--node", "pi", "clicks.add", "1"), "15")
	same(t, "another node's own count", pi.Do("call", "--node", "kiosk", "clicks.add", "1"), "10")
}

func TestFiveCommandsRunAndUpdateAnAppOnThreeHosts(t *testing.T) {
	if r := rig.LAN(t); r != nil {
		doMainJob(t, r)
	}
}

func TestANodeThatWasOffCatchesUpAfterThePublisherHasGone(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	kiosk := c.Machine("kiosk")
	kioskNode := kiosk.Run("--join", c.token)
	c.laptop.AwaitVersion("1.0.0", "kiosk")
	c.laptop.Call("kiosk", "tally.add", "7")
	kioskNode.Stop()

	c.laptop.Write("words.lua", `return "from a module"`)
	c.laptop.Write("assets/sign.txt", "from an asset")
	publishFrom(t, c.laptop, tally("1.1.0", `app.files = { "assets/*" }`,
		onStart(`self.sign = require("words") .. ", " .. io.open(luat.file("assets/sign.txt")):read("*a")`)))
	c.laptopNode.Stop()
	kioskNode.Again()

	c.pi.AwaitVersion("1.1.0", "kiosk")
	same(t, "the count", c.pi.Call("kiosk", "tally.get"), "7")
	same(t, "the files", c.pi.Call("kiosk", "tally.get", "sign"), `"from a module, from an asset"`)
}

func TestARestartWithNoNetworkAndAnOlderFileResumesTheNewestRelease(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	c := startPairOn(r, tally("1.0.0"))
	publishFrom(t, c.laptop, tally("1.1.0"))
	for m, node := range map[*rig.Machine]*rig.Node{c.laptop: c.laptopNode, c.pi: c.piNode} {
		m.Call(m.Name, "tally.add", "3")
		node.Stop()
		m.Unplug()
		m.Readdress("")

		node.Again(m.Write("app.lua", tally("1.0.0")))
		m.AwaitVersion("1.1.0", m.Name)
		same(t, m.Name+"'s count", m.Call(m.Name, "tally.get"), "3")
	}
}

func TestRunningAnEditedFilePublishesIt(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptopNode.Stop()
	c.laptopNode.Again(c.laptop.Write("app.lua", tally("1.1.0")))
	c.pi.AwaitVersion("1.1.0", "laptop", "pi")
}

func TestReportsHaveThePromisedFields(t *testing.T) {
	c := startPair(t, tally("1.0.0"), "--tag", "room=hall")
	var published struct {
		Version, Hash string
		Nodes         []map[string]any
	}
	rig.Must(t, json.Unmarshal([]byte(c.laptop.Do(publishing(c.laptop, tally("1.1.0"), "--json")...)), &published))
	var status struct{ Nodes []map[string]any }
	rig.Must(t, json.Unmarshal([]byte(c.pi.Do("status", "--json")), &status))

	same(t, "the version", published.Version, "1.1.0")
	same(t, "nodes in both reports, commands not counted", len(published.Nodes)+len(status.Nodes), 4)
	for _, node := range append(published.Nodes, status.Nodes...) {
		for field, want := range map[string]string{
			"app": "tally", "state": "running", "version": "1.1.0", "hash": published.Hash, "pending": "", "reason": "",
			"error": "", "errors": "0", "held": "0", "queued": "0", "dead": "0", "tags": "map[room:hall]",
		} {
			same(t, fmt.Sprint(field, " of ", node["name"]), fmt.Sprint(node[field]), want)
		}
	}
}

func TestCallSendsJSONAndTellsFailuresApartByExitCode(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptop.Call("pi", "tally.set", "note", `{"list":[1,true,"x"]}`)
	same(t, "a table", strings.Join(strings.Fields(c.laptop.Call("pi", "tally.get", "note")), ""), `{"list":[1,true,"x"]}`)
	mentions(t, c.laptop.Do("call", "--all", "tally.version"), "laptop", "pi", "1.0.0")

	c.laptop.Fail(1, "app.lua:6:", "call", "--node", "pi", "tally.add", "five")
	c.laptop.Fail(1, "add", "call", "--node", "pi", "tally.ad", "1")
	c.laptop.Fail(1, "tally", "call", "--node", "pi", "taly.add", "1")
	c.laptop.Fail(2, "pi", "call", "--node", "pie", "tally.add", "1")
	c.laptop.AwaitNode("pi", "to count one error", func(s rig.Status) bool { return s.Errors == 1 })

	c.piNode.Stop()
	c.laptop.AwaitState("offline", "pi")
	c.laptop.Fail(3, "offline", "call", "--node", "pi", "tally.get")
}

func TestPublishingWithNobodyInReachStoresNothing(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptopNode.Stop()
	c.piNode.Stop()
	c.laptop.Fail(3, "", publishing(c.laptop, tally("1.1.0"))...)

	c.laptopNode.Again("--join", c.token)
	c.laptop.AwaitVersion("1.0.0", "laptop")
	omits(t, c.laptop.Do("history"), "1.1.0")
}

func TestALocalNodePrintsBareAndLeavesNoHome(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	laptop.Write("app.lua", tally("1.0.0", onStart(`print("hello", env.config.who); luat.after(0, function() os.exit(0) end)`)))
	same(t, "stdout", laptop.Do("run", "--local", "app.lua", "--set", "who=world"), "hello\tworld")
	if _, err := os.Stat(laptop.Home); !os.IsNotExist(err) {
		t.Fatalf("the home was made: %v", err)
	}
}
