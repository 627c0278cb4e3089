package main

import (
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func publishCommand(t *trial) {
	f := t.startFleet(10, false)
	t.sleep(linkTime)
	t.compare(row{Name: "`luat-go publish` to 10 nodes, from a cold start", Unit: seconds, Limit: 0.3}, func() float64 {
		return f.timeUpdate(func() { f.owner.Do("publish", f.entry()) })
	}, nil)
}

func statusCommand(t *trial) {
	f := t.startFleet(50, false)
	t.sleep(linkTime)
	t.compare(row{Name: "`luat-go status` on 50 nodes, from a cold start", Unit: seconds, Limit: 0.2}, func() float64 {
		var text string
		took := timed(func() { text = f.owner.Do("status", "--json") })
		running := slices.DeleteFunc(rig.Nodes(t, text), func(n rig.Status) bool { return n.State != "running" })
		if len(running) != len(f.nodes) {
			t.Fatalf("status shows %d of %d nodes running", len(running), len(f.nodes))
		}
		return took
	}, nil)
}

func logsCommand(t *trial) {
	f := t.startFleet(3, true)
	follower := f.owner.Start("logs", "--follow")
	lines := 0
	t.compare(row{Name: "a log line's delay in `logs --follow`", Unit: seconds, Limit: 0.1}, func() float64 {
		lines++
		mark := fmt.Sprintf("mark-%06d", lines)
		return timed(func() {
			f.call(serverNode, "driver.say", mark)
			follower.Expect(mark)
		})
	}, nil)
}
