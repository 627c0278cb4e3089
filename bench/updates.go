package main

import (
	"fmt"
	"os/exec"
	"strconv"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

const (
	pauseEntries = 1000
	entryBytes   = 100 // a key and its value, about
	// margin is how long a caller goes on before and after a swap, so that it also meets the work that follows one.
	margin = 20 * time.Millisecond
	// linkTime lets a fleet that has just formed finish dialing.
	linkTime = 2 * time.Second
	// The second node holds the state and swaps, and the first calls it.
	callerNode, serverNode = "n1", "n2"
)

func update(size int, reach, goal float64) func(*trial) {
	return func(t *trial) {
		f := t.startFleet(size, false)
		var inMemory, onDisk sampler
		if t.erlang != "" {
			c := t.startCluster(size, noSpinning)
			inMemory, onDisk = c.update("memory"), c.update("disk")
		}
		floor := t.updateFloor(size)
		t.sleep(linkTime)
		t.gap = quietTime // so that no work on one update falls in the next sample
		name := fmt.Sprintf("source saved to running on all of %d nodes", size)
		samples := rotate(t.rounds, func() { t.sleep(t.gap) }, f.update, inMemory, onDisk, floor)
		t.recordBoth(row{Name: name, Unit: seconds, Reach: reach, Goal: goal}, samples[0], samples[1])
		t.recordBoth(row{Name: name + "; Erlang syncs the module on each", Unit: seconds}, samples[0], samples[2])
		t.recordBoth(row{Name: fmt.Sprintf("the floor on %d nodes: only a signature, a sync and two messages for each", size), Unit: seconds}, samples[3], samples[1])
	}
}

// delayedUpdate is update with a cable in front of each node and of the publishers.
func delayedUpdate(t *trial) {
	const size, publisher = 10, "10.77.0.1"
	cable := rig.ThinLink{Rate: 100e6, Delay: 2500 * time.Microsecond, Buffer: time.Second}
	machines := t.machines(size)
	t.rig.AddThrottledAddress(publisher, cable)
	for _, m := range machines {
		m.Throttle(cable)
	}
	t.rig.RunFlags = []string{"--no-mdns"}
	f := t.startFleetOn(machines, newApp(t, false))
	var erlang sampler
	if t.erlang != "" {
		all := []*erlangNode{t.startErlangAt(exec.Command, publisher, noSpinning)}
		for _, m := range machines {
			all = append(all, t.startErlangAt(m.Command, m.IP, noSpinning))
		}
		erlang = t.connectCluster(all).update("memory")
	}
	t.sleep(linkTime)
	t.gap = quietTime
	t.compare(row{Name: "source saved to running on all of 10 nodes, 5 ms and 100 Mbit/s apart", Unit: seconds}, f.update, erlang)
}

// update keeps the module in "memory" or on "disk".
func (c *cluster) update(keep string) sampler {
	return func() float64 {
		return c.hub.ask("update", strconv.Quote(c.file), erlangNames(c.nodes...), c.save(), keep)
	}
}

func pause(t *trial) {
	f := t.startFleet(2, true)
	f.fill(0, pauseEntries)
	var erlang, erlangUndisturbed sampler
	if t.erlang != "" {
		c := t.startCluster(2, noSpinning)
		c.hub.ask("fill", c.nodes[1].name, strconv.Itoa(pauseEntries))
		erlang, erlangUndisturbed = c.swap, func() float64 {
			c.nodes[0].ask("watch", c.nodes[1].name)
			t.sleep(2 * margin)
			return c.nodes[0].ask("longest")
		}
	}
	var held []float64
	t.compare(row{Name: "longest pause in a swap, state of 1,000 entries", Unit: seconds, Reach: 0.5, Goal: 0.25},
		func() float64 {
			_, longest := f.swap(pauseEntries, "tally")
			held = append(held, f.status(serverNode).Pause)
			return longest
		}, erlang)
	t.record(row{Name: "how long such a swap holds messages, by the node's own count", Unit: seconds}, held[1:]...)
	t.compare(row{Name: "longest call of the same loop, with no swap", Unit: seconds}, func() float64 {
		f.call(callerNode, "driver.watch", serverNode, "tally")
		t.sleep(2 * margin)
		return f.call(callerNode, "driver.longest")
	}, erlangUndisturbed)
}

// fill grows the server's state from one number of entries to another, in calls that stay under the turn limit.
func (f *fleet) fill(from, to int) {
	const batch = 50_000
	for ; from < to; from += batch {
		f.call(serverNode, "server.fill", from+1, min(from+batch, to))
	}
}

// swap updates the server alone, as a canary, so that the caller's loop lives through it.
// It returns how long the publishing took, and the longest call of method.
func (f *fleet) swap(entries int, method string) (took, longest float64) {
	f.save()
	release := f.build()
	f.call(callerNode, "driver.watch", serverNode, method)
	f.t.sleep(margin)
	took = timed(func() {
		_, err := f.client.Publish(f.t.ctx, release, luart.Publishing{Canary: serverNode})
		rig.Must(f.t, err)
	})
	f.t.sleep(margin)
	longest = f.call(callerNode, "driver.longest")
	if got := string(f.t.call(f.client, serverNode, "server.version")); got != f.version() {
		f.t.Fatalf("the server runs %s, not %s", got, f.version())
	}
	f.t.checkEntries(f.call(serverNode, "server.size"), entries)
	return took, longest
}

func (c *cluster) swap() (longest float64) {
	caller, server, version := c.nodes[0], c.nodes[1], c.save()
	c.hub.ask("compile", strconv.Quote(c.file))
	caller.ask("watch", server.name)
	c.t.sleep(margin)
	c.hub.ask("spread", erlangNames(server), "memory")
	c.t.sleep(margin)
	longest = caller.ask("longest")
	c.hub.ask("finish", erlangNames(server), version)
	c.t.checkEntries(c.hub.ask("entries", server.name), pauseEntries)
	return longest
}

func (t *trial) checkEntries(got float64, want int) {
	if got != float64(want) {
		t.Fatalf("after a swap the state has %v entries, not %d", got, want)
	}
}

func largeState(t *trial) {
	f, entries := t.startFleet(2, true), 0
	for _, megabytes := range []int{1, 10, 100} {
		grown := megabytes * megabyte / entryBytes
		f.fill(entries, grown)
		entries = grown
		named := func(what string) row {
			return row{Name: fmt.Sprintf("%d MB of state: %s", megabytes, what), Unit: seconds}
		}
		for range t.fewRounds() {
			t.record(named("checkpoint"), f.call(serverNode, "driver.checkpoint"))
			took, longest := f.swap(entries, "tally")
			t.record(named("publish to running"), took)
			pause := named("longest pause in a swap")
			pause.Limit = 0.02
			t.record(pause, longest)
		}
	}
	// The last calls cause one more periodic checkpoint, which must end before the node counts as idle.
	saving := time.Duration(f.call(serverNode, "driver.checkpoint") * float64(time.Second))
	t.sleep(max(checkpointPeriod, 4*saving) + 2*saving + time.Second)
	t.record(row{Name: "100 MB of state: idle CPU", Unit: cores, Limit: 0.01}, t.idleRate(f.nodes[1:], cpuSeconds)...)
}
