package main

import (
	"fmt"
	"strconv"
	"time"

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

func update(size int, reach, goal float64) func(*trial) error {
	return func(t *trial) error {
		f, err := t.startFleet(size, false)
		if err != nil {
			return err
		}
		var erlang sampler
		if t.erlang != "" {
			c, err := t.startCluster(size, noSpinning)
			if err != nil {
				return err
			}
			erlang = c.update
		}
		t.sleep(linkTime)
		t.rest = aftermath // or it would fall in the next sample, of either side
		name := fmt.Sprintf("source saved to running on all of %d nodes", size)
		return t.compare(row{Name: name, Unit: seconds, Reach: reach, Goal: goal}, f.update, erlang)
	}
}

func (c *cluster) update() (float64, error) {
	version, err := c.save()
	if err != nil {
		return 0, err
	}
	return c.hub.ask("update", strconv.Quote(c.file), erlangNames(c.nodes...), version)
}

func pause(t *trial) error {
	f, err := t.startFleet(2, true)
	if err != nil {
		return err
	}
	if err := f.fill(0, pauseEntries); err != nil {
		return err
	}
	var erlang sampler
	if t.erlang != "" {
		c, err := t.startCluster(2, noSpinning)
		if err != nil {
			return err
		}
		if _, err := c.hub.ask("fill", c.nodes[1].name, strconv.Itoa(pauseEntries)); err != nil {
			return err
		}
		erlang = func() (float64, error) { return c.swap(t) }
	}
	return t.compare(row{Name: "longest pause in a swap, state of 1,000 entries", Unit: seconds, Reach: 2, Goal: 0.8},
		func() (float64, error) { _, longest, err := f.swap(pauseEntries); return longest, err }, erlang)
}

// fill grows the server's state from one number of entries to another, in turns of a bearable length.
func (f *fleet) fill(from, to int) error {
	const batch = 50_000
	for ; from < to; from += batch {
		if _, err := f.call(serverNode, "server.fill", from+1, min(from+batch, to)); err != nil {
			return err
		}
	}
	return nil
}

// swap updates the server alone, as a canary, so that the caller's loop lives through it.
// It returns how long the publishing took, and the longest call.
func (f *fleet) swap(entries int) (took, longest float64, err error) {
	release, err := f.next()
	if err != nil {
		return 0, 0, err
	}
	if _, err := f.call(callerNode, "driver.watch", serverNode); err != nil {
		return 0, 0, err
	}
	f.t.sleep(margin)
	took, err = timed(func() error {
		_, err := f.console.Publish(f.t.ctx, release, luart.Publishing{Canary: serverNode})
		return err
	})
	if err != nil {
		return 0, 0, err
	}
	f.t.sleep(margin)
	if longest, err = f.call(callerNode, "driver.longest"); err != nil {
		return 0, 0, err
	}
	answers, err := f.console.Call(f.t.ctx, luart.Receivers{Node: serverNode}, "server.version")
	if err != nil {
		return 0, 0, err
	}
	if got := string(answers[0].Result); got != strconv.Quote(f.version()) {
		return 0, 0, fmt.Errorf("the server runs %s, not %s", got, f.version())
	}
	size, err := f.call(serverNode, "server.size")
	return took, longest, checkEntries(size, entries, err)
}

func (c *cluster) swap(t *trial) (longest float64, err error) {
	caller, server := c.nodes[0], c.nodes[1]
	version, err := c.save()
	ask := func(node *process, function string, args ...string) (answer float64) {
		if err == nil {
			answer, err = node.ask(function, args...)
		}
		return answer
	}
	ask(c.hub, "compile", strconv.Quote(c.file))
	ask(caller, "watch", server.name)
	t.sleep(margin)
	ask(c.hub, "spread", erlangNames(server))
	t.sleep(margin)
	longest = ask(caller, "longest")
	ask(c.hub, "finish", erlangNames(server), version)
	size := ask(c.hub, "entries", server.name)
	return longest, checkEntries(size, pauseEntries, err)
}

func checkEntries(got float64, want int, err error) error {
	if err == nil && got != float64(want) {
		return fmt.Errorf("after a swap the state has %v entries, not %d", got, want)
	}
	return err
}

func largeState(t *trial) error {
	f, err := t.startFleet(2, true)
	if err != nil {
		return err
	}
	entries := 0
	for _, megabytes := range []int{1, 10, 100} {
		grown := megabytes * megabyte / entryBytes
		if err := f.fill(entries, grown); err != nil {
			return err
		}
		entries = grown
		named := func(what string) row {
			return row{Name: fmt.Sprintf("%d MB of state: %s", megabytes, what), Unit: seconds}
		}
		for range t.fewRounds() {
			saving, err := f.call(serverNode, "driver.checkpoint")
			if err != nil {
				return err
			}
			took, longest, err := f.swap(entries)
			if err != nil {
				return err
			}
			t.record(named("checkpoint"), saving)
			t.record(named("publish to running"), took)
			t.record(named("longest pause in a swap"), longest)
		}
	}
	// The last calls earn one more periodic checkpoint, which is not idleness.
	last, err := f.call(serverNode, "driver.checkpoint")
	if err != nil {
		return err
	}
	period := max(checkpointPeriod, time.Duration(4*last*float64(time.Second)))
	t.sleep(period + time.Duration(2*last*float64(time.Second)) + time.Second)
	load, err := t.idleRate(f.nodes[1:], (*process).cpuSeconds, idleWindow)
	if err == nil {
		t.record(row{Name: "100 MB of state: idle CPU", Unit: cores, Limit: 0.01}, load...)
	}
	return err
}
