package main

import "strconv"

// loop is a workload that a function of both drivers times.
type loop struct {
	row      row
	function string
	count    int
	remote   bool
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
	t.compare(l.row, func() float64 { return f.call(callerNode, "driver."+l.function, target, l.count) }, erlang)
}
