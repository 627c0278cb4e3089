package main

import (
	"path/filepath"
	"strconv"
)

// loop is a workload that a function of both drivers times.
type loop struct {
	row      row
	function string
	count    int
	remote   bool
	floor    string // if set, the name of a row for callFloor
}

func (l loop) run(t *trial) {
	others, target := 0, "local"
	if l.remote {
		others, target = 1, serverNode
	}
	f := t.startFleet(1+others, true)
	var erlang sampler
	if t.erlang != "" {
		c, target := t.startCluster(others, ""), "local"
		if l.remote {
			target = c.nodes[0].name
		}
		erlang = func() float64 { return c.hub.ask(l.function, target, strconv.Itoa(l.count)) }
	}
	l.row.Unit = seconds
	var floor sampler
	if l.floor != "" {
		floor = t.callFloor(l.count)
	}
	ours := func() float64 { return f.call(callerNode, "driver."+l.function, target, l.count) }
	samples := rotate(t.rounds, func() { t.sleep(t.gap) }, ours, erlang, floor)
	t.recordBoth(l.row, samples[0], samples[1])
	if floor != nil {
		t.recordBoth(row{Name: l.floor, Unit: seconds}, samples[2], samples[1])
	}
}

// syncedCalls compares calls that change state. Many callers meet both servers that an Erlang user might write.
func syncedCalls(t *trial) {
	f := t.startFleet(2, true)
	var c *cluster
	if t.erlang != "" {
		// Spinning schedulers would take the cores from the thread that syncs.
		c = t.startCluster(1, noSpinning)
		for _, mode := range []string{"each", "grouped"} {
			c.hub.ask("log", c.nodes[0].name, mode, strconv.Quote(filepath.Join(t.TempDir(), "log")))
		}
	}
	for _, load := range []struct {
		name, mode     string
		callers, count int
		reach          float64
	}{
		{"one at a time", "each", 1, 300, 1},
		{"from 64 callers; Erlang syncs for each", "each", 64, 15, 0.5},
		{"from 64 callers; Erlang groups its syncs", "grouped", 64, 100, 0.5},
	} {
		var erlang sampler
		if c != nil {
			erlang = func() float64 {
				return c.hub.ask("changes", c.nodes[0].name, load.mode, strconv.Itoa(load.count), strconv.Itoa(load.callers))
			}
		}
		t.compare(row{Name: "remote call that changes state, " + load.name, Unit: seconds, Reach: load.reach},
			func() float64 { return f.call(callerNode, "driver.changes", serverNode, load.count, load.callers) }, erlang)
	}
}
