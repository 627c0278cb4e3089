//go:build unix

package spec

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// chorus prints the machine's date at each half second of the fleet's clock. On the last release it does nothing.
const chorus = `local luat = require "luat"
return { name = "chorus", version = "1.0.0", init = function()
  if not luat.fleet then return end
  local desk = luat.fleet.elect("desk", {
    elected = function() print("elected") end,
    deposed = function() print("deposed") end,
  })
  local function cue()
    local beat = math.floor(luat.fleet.clock() * 2) + 1
    luat.fleet.at(beat / 2, function()
      print(("beat %d %.6f"):format(beat, luat.now()))
      cue()
    end)
  end
  cue()
  luat.export("chorus", { leader = function() return desk:leader() or "" end, size = function() return #luat.fleet.nodes() end })
end }`

var beatLine = regexp.MustCompile(`beat (\d+) ([\d.]+)`)

// cueSpreads returns how far apart the nodes were, for each beat that all of them have printed.
func cueSpreads(nodes map[string]*rig.Node) (spreads []time.Duration) {
	dates := map[string][]float64{}
	for _, n := range nodes {
		for _, line := range beatLine.FindAllStringSubmatch(n.Stdout(), -1) {
			date, _ := strconv.ParseFloat(line[2], 64)
			dates[line[1]] = append(dates[line[1]], date)
		}
	}
	for _, all := range dates {
		if len(all) == len(nodes) {
			spreads = append(spreads, time.Duration((slices.Max(all)-slices.Min(all))*float64(time.Second)))
		}
	}
	slices.Sort(spreads)
	return spreads
}

func TestCronAndTheFleetInARehearsalAndAScript(t *testing.T) {
	t.Parallel()
	m := rig.New(t).Machine("laptop")
	m.Run(m.Write("app.lua", chorus))
	m.AwaitVersion("1.0.0", "laptop")
	next := strings.NewReplacer("1.0.0", "1.1.0", "  cue()\n  luat", `luat.cron("0 25 * * *", print) luat`).Replace(chorus)
	m.Fail(1, `the hour is "25"`, "publish", "--dry-run", m.Write("next.lua", next))

	m.Env = []string{"TZ=CET-1CEST,M3.5.0,M10.5.0/3"}
	mentions(t, m.Do("lua", m.Write("script.lua", `local luat = require "luat"
		luat.cron("0 0 * * *", print, { zone = "Asia/Tokyo" }):cancel()
		print(os.date("%H:%M %Z", 1593561600), pcall(luat.fleet.clock))`)), "02:00 CEST", "luat.fleet.clock needs a node")
}

// With -v it shows the figures that docs/together.md promises.
func TestFiveNodesActTogetherBesideTheLastRelease(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	old := r.Machine("old")
	old.Binary = rig.LastRelease(t)
	oldNode := old.Run(old.Write("app.lua", chorus))
	token, nodes := old.Invite(), map[string]*rig.Node{}
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		nodes[name] = r.Machine(name).Run("--join", token)
	}
	agreed := func() (leader string) {
		rig.Await(t, "one leader", func() bool {
			var named []string
			for name := range nodes {
				named = append(named, strings.Trim(old.Try("call", "--node", name, "chorus.leader").Stdout, "\"\n"))
			}
			leader = named[0]
			return len(slices.Compact(named)) == 1 && nodes[leader] != nil
		})
		return leader
	}
	rig.Await(t, "ten cues on all nodes", func() bool { return len(cueSpreads(nodes)) >= 10 })
	spreads := cueSpreads(nodes)
	t.Logf("cues fired within %v of each other, and at worst %v", spreads[len(spreads)/2], spreads[len(spreads)-1])
	old.AwaitCall("6", "a", "chorus.size")

	depose := func(signal syscall.Signal) (*rig.Node, time.Time) {
		name := agreed()
		leader := nodes[name]
		delete(nodes, name)
		began := time.Now()
		leader.Signal(signal)
		rig.Await(t, "a takeover", func() bool {
			return slices.ContainsFunc(slices.Collect(maps.Values(nodes)), func(n *rig.Node) bool {
				output := n.Stdout()
				return strings.Count(output, "elected") > strings.Count(output, "deposed")
			})
		})
		t.Logf("the leader was %v, and another was elected within %v", signal, time.Since(began))
		return leader, began
	}
	depose(syscall.SIGKILL)
	paused, began := depose(syscall.SIGSTOP)
	time.Sleep(time.Until(began.Add(5 * time.Second))) // the length of the pause
	terms := strings.Count(paused.Stdout(), "elected")
	paused.Signal(syscall.SIGCONT)
	rig.Await(t, "deposed", func() bool { return strings.Count(paused.Stdout(), "deposed") >= terms })
	omits(t, oldNode.Stderr(), "refused")
	same(t, "the state of the last release's node", string(old.Status().Node("old").State), "running")
}
