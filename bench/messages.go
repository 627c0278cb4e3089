package main

import "strconv"

// loop is a workload that a function of both drivers times.
type loop struct {
	row      row
	function string
	count    int
	remote   bool
}

func (l loop) run(t *trial) error {
	others, target := 0, "local"
	if l.remote {
		others, target = 1, serverNode
	}
	f, err := t.startFleet(1+others, true)
	if err != nil {
		return err
	}
	var erlang sampler
	if t.erlang != "" {
		c, err := t.startCluster(others, "")
		if err != nil {
			return err
		}
		target := "local"
		if l.remote {
			target = c.nodes[0].name
		}
		erlang = func() (float64, error) { return c.hub.ask(l.function, target, strconv.Itoa(l.count)) }
	}
	l.row.Unit = seconds
	return t.compare(l.row, func() (float64, error) { return f.call(callerNode, "driver."+l.function, target, l.count) }, erlang)
}
