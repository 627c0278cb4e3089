package spec

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// wavesFleet has the nodes a, b and c on version 1.0.0, and a publisher that runs none.
func wavesFleet(t *testing.T) (r *rig.Rig, laptop *rig.Machine, token string, nodes map[string]*rig.Node) {
	r, nodes = rig.New(t), map[string]*rig.Node{}
	a := r.Machine("a")
	nodes["a"] = a.Run(a.Write("app.lua", tally("1.0.0")))
	token = a.Invite()
	for _, name := range []string{"b", "c"} {
		nodes[name] = r.Machine(name).Run("--join", token)
	}
	laptop = r.Machine("laptop")
	laptop.Do("join", a.Invite("--publisher", "laptop"))
	laptop.AwaitVersion("1.0.0", "a", "b", "c")
	return r, laptop, token, nodes
}

func rollouts(t *testing.T, m *rig.Machine) string {
	var status struct {
		Rollouts []struct {
			Version     string
			Wave, Waves int
			Halted      bool
		}
	}
	rig.Must(t, json.Unmarshal([]byte(m.Do("status", "--json")), &status))
	return fmt.Sprint(status.Rollouts)
}

func TestTheFleetCarriesOutWavesWithoutThePublisher(t *testing.T) {
	t.Parallel()
	_, laptop, _, nodes := wavesFleet(t)
	announcing := onStart(`print("started " .. app.version)`)

	mentions(t, laptop.Do(publishing(laptop, tally("1.1.0"), "--waves", "b,100%", "--dry-run")...), "1: b\n  2: a, c\n")

	// No command runs between the publishing and the last node's own word.
	publishFrom(t, laptop, tally("1.1.0", announcing), "--waves", "1,2,100%", "--probation", "300ms", "--no-wait")
	nodes["c"].Expect("started 1.1.0")
	rig.Await(t, "the rollout to end", func() bool { return rollouts(t, laptop) == "[]" })
	fleet := laptop.AwaitVersion("1.1.0", "a", "b", "c")
	same(t, "the waves", fmt.Sprint(fleet.Node("a").Wave, fleet.Node("b").Wave, fleet.Node("c").Wave), "1 2 3")

	bad := tally("1.2.0", announcing, onStart(`luat.every(0.05, function() error("no screen") end)`))
	publishFrom(t, laptop, bad, "--waves", "1,2,100%", "--probation", "1h", "--no-wait")
	nodes["a"].ExpectLog("went back to the last good release")
	for _, name := range []string{"b", "c"} {
		laptop.AwaitNode(name, "to hear of the halt", func(s rig.Status) bool { return s.Rollout.Halted })
	}
	same(t, "the rollouts", rollouts(t, laptop), "[{1.2.0 1 3 true}]")
	mentions(t, laptop.Do("status"), "WAVE", "halted in wave 1 of 3", "it failed on a", "no screen", "promote --force")
	mentions(t, laptop.Do("history"), "waves", "halted", "no screen")
	laptop.Fail(1, "is halted in wave 1 of 3", publishing(laptop, bad, "--waves", "1,2,100%")...)
	laptop.Fail(2, "promote --force", "promote")

	mentions(t, laptop.Do("rollback"), "1.1.0 runs on 3 nodes")
	same(t, "the rollouts after a rollback", rollouts(t, laptop), "[]")
	for _, name := range []string{"b", "c"} {
		nodes[name].Stop()
		if strings.Contains(nodes[name].Stdout()+nodes[name].Stderr(), "1.2.0") {
			t.Errorf("the halted release has touched %s", name)
		}
	}
}

func TestTheLastReleaseNeverJumpsThePlan(t *testing.T) {
	t.Parallel()
	r, laptop, token, _ := wavesFleet(t)
	old := r.Machine("old")
	old.Binary = rig.LastRelease(t)
	oldNode := old.Run("--join", token)
	laptop.AwaitVersion("1.0.0", "old")
	waves := publishing(laptop, tally("1.1.0"), "--waves", "1,100%", "--probation", "100ms")
	laptop.Fail(2, "the luat-go on old is too old for --waves", waves...)

	oldNode.Stop()
	laptop.AwaitState("offline", "old")
	laptop.Do(waves...)
	oldNode.Again()
	laptop.AwaitState("running", "old")
	result := laptop.Fail(1, "too old for waves", append(waves[:2:2], "--waves", "1,100%", "--json")...)
	same(t, "the old node's version", rig.Nodes(t, result.Stdout).Node("old").Version, "1.0.0")
	laptop.Do("promote")
	laptop.AwaitVersion("1.1.0", "old")
}
