package spec

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

func exampleFile(path string) string { return filepath.Join(rig.Root(), "examples", path) }

// exampleFleet is one node on each of several machines. The first is given the file.
type exampleFleet struct {
	machines []*rig.Machine
	nodes    []*rig.Node
}

func startExample(r *rig.Rig, file string, names ...string) exampleFleet {
	var f exampleFleet
	source := []string{exampleFile(file)}
	for i, name := range names {
		m := r.Machine(name)
		f.machines, f.nodes = append(f.machines, m), append(f.nodes, m.Run(source...))
		if i == 0 {
			source = []string{"--join", m.Invite()}
		}
	}
	f.machines[0].AwaitVersion("1.0.0", names...)
	return f
}

func (f exampleFleet) agree(target, want string) {
	for _, m := range f.machines {
		m.AwaitCall(want, m.Name, target)
	}
}

func TestTheClicksExampleMigratesBothWays(t *testing.T) {
	t.Parallel()
	laptop := startExample(rig.New(t), "clicks/app.lua", "laptop", "pi").machines[0]
	same(t, "the count", laptop.Call("pi", "clicks.add", "5"), "5")
	laptop.Do("publish", exampleFile("clicks/v2/app.lua"), "--expect", "2")
	laptop.Call("pi", "clicks.add", "2", "doorbell")
	same(t, "the buttons", laptop.Call("pi", "clicks.buttons"), `{"doorbell":2,"main":5}`)
	laptop.Do("rollback")
	same(t, "the count after a rollback", laptop.Call("pi", "clicks.get"), "7")
}

func TestTheRandomExamplesKeepTheirNumbers(t *testing.T) {
	t.Parallel()
	publish := func(m *rig.Machine, file string) { m.Do("publish", file) }
	run := func(m *rig.Machine, file string) { m.Run("--name", "newcomer", file) }
	for name, c := range map[string]struct {
		file   string
		update func(*rig.Machine, string)
	}{
		"plain":                 {"random/v1/app.lua", publish},
		"LuAT style, published": {"random/luat-style/v1/dice.lua", publish},
		"LuAT style, run":       {"random/luat-style/v1/dice.lua", run},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := startExample(rig.New(t), c.file, "a", "b")
			c.update(f.machines[0], exampleFile(strings.Replace(c.file, "v1", "v2", 1)))
			for _, node := range f.nodes {
				node.Expect("version 1 has ")
				node.Expect("version 2 has " + regexp.MustCompile(`version 1 has (\d+)`).FindStringSubmatch(node.Stdout())[1])
			}
		})
	}
}

func TestTheCounterExampleMergesWhatEachSideCounted(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.RunFlags = []string{"--set", "port=0"}
	f := startExample(r, "counter/v1/app.lua", "a", "b")
	a, b := f.machines[0], f.machines[1]

	f.nodes[0].Stop()
	b.Call("b", "counter.increment")
	b.Call("b", "counter.increment")
	f.nodes[1].Stop()
	f.nodes[0].Again()
	a.AwaitVersion("1.0.0", "a")
	a.Call("a", "counter.increment")
	f.nodes[1].Again()
	f.agree("counter.value", "3")

	a.Do("publish", exampleFile("counter/v2/app.lua"), "--canary", "a")
	a.Call("a", "counter.decrement")
	b.Call("b", "counter.increment")
	b.Call("b", "counter.increment")
	a.AwaitCall("4", "a", "counter.value")
	same(t, "the value on version 1, which holds version 2's messages", b.Call("b", "counter.value"), "5")
	a.Do("promote")
	f.agree("counter.value", "4")
}

func TestTheCausalExampleAgreesAfterAnUpdateAcrossACut(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	f := startExample(r, "causal/v1/app.lua", "a", "b", "c")
	a, c := f.machines[0], f.machines[2]
	a.Call("a", "causal.add", "1")
	f.agree("causal.total", "1")

	c.Unplug()
	a.AwaitNode("c", "to be given up", func(s rig.Status) bool { return s.State == protocol.Offline && s.Error == "" })
	a.Call("b", "causal.add", "10")
	c.Call("c", "causal.add", "100")
	a.Do("publish", exampleFile("causal/v2/app.lua"), "--expect", "2")
	a.Call("a", "causal.add", "1000")
	same(t, "the total on the cut-off node", c.Call("c", "causal.add", "10000"), "10101")
	omits(t, c.Call("c", "causal.clock"), `"count"`)
	c.Plug()

	f.agree("causal.total", "11111")
	mentions(t, c.Call("c", "causal.clock"), `"count":2`)
	for _, node := range a.AwaitVersion("2.0.0", "a", "b", "c") {
		same(t, "errors and dead messages on "+node.Name, node.Errors+node.Dead, 0)
	}
}

func TestTheCausalExampleHoldsAnEffectUntilItsCause(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	f := startExample(r, "causal/v1/app.lua", "a", "b", "c")
	a, b := f.machines[0], f.machines[1]
	f.nodes[2].Stop()
	a.Call("a", "causal.add", "1")
	b.AwaitCall("1", "b", "causal.total")
	b.Call("b", "causal.add", "10")
	f.nodes[0].Stop()
	f.nodes[2].Again("--peer", f.nodes[1].Addr)

	b.AwaitCall("1", "c", "causal.waiting")
	a.Do("publish", exampleFile("causal/v2/app.lua"), "--expect", "2", "--peer", f.nodes[1].Addr)
	same(t, "what waits in version 2's mirror", b.Call("c", "causal.waiting"), "1")
	same(t, "the total without the cause", b.Call("c", "causal.total"), "0")
	f.nodes[0].Again()
	f.agree("causal.total", "11")

	f.nodes[1].Kill()
	a.Call("c", "causal.add", "100")
	f.nodes[1].Again()
	late := r.Machine("late")
	late.Run("--join", a.Invite())
	f.machines = append(f.machines, late)
	f.agree("causal.total", "111")
}

func TestEachDemoRunsAndCleansUp(t *testing.T) {
	t.Parallel()
	rig.Need(t, "sh")
	for name, want := range map[string]string{
		"clicks":  `clicks.get\n7\n`,
		"random":  `(?s)c: version 2 has \d+, from 1.0.0.*d: version 1 hands over`,
		"counter": `counter.decrement\n1\n`,
		"causal":  `a +1111\nb +1111\nc +1111\n`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := rig.New(t).Machine("a user's machine")
			m.Env = []string{"TMPDIR=" + m.Dir, "LUAT_BINARY=" + m.Binary}
			result := rig.Start(t, name, m.Command(exampleFile(name+"/demo.sh"))).Wait()
			if result.Code != 0 || !regexp.MustCompile(want).MatchString(result.Stdout) {
				t.Fatalf("exit code %d; want 0, and output that matches %s", result.Code, want)
			}
			left, err := os.ReadDir(m.Dir)
			rig.Must(t, err)
			same(t, "temporary files left", len(left), 0)
			_, err = os.Stat(m.Home)
			same(t, "the user's home is untouched", os.IsNotExist(err), true)
		})
	}
}

func TestTheExamplesPassLuacheck(t *testing.T) {
	t.Parallel()
	rig.Need(t, "luacheck")
	m := rig.New(t).Machine("author")
	line := []string{"--std", "lua51", "--no-color"}
	for _, name := range []string{"clicks", "random", "counter", "causal"} {
		line = append(line, exampleFile(name))
	}
	same(t, "luacheck's exit code", rig.Start(t, "luacheck", m.Command("luacheck", line...)).Wait().Code, 0)
}
