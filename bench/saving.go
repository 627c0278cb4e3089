package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

const (
	// wearWindow is about how long the busiest node takes to fill the store's journal, so that it holds a fold.
	wearWindow = time.Minute
	readings   = 300_000
)

// probe is a node that runs lua/saving.lua, and a client of it.
type probe struct {
	*rig.Node
	t       *trial
	machine *rig.Machine
	client  *luart.Fleet
}

// startProbe returns when the app runs, in a fleet of its own. Its probation is short, because the end of that writes.
func (t *trial) startProbe(m *rig.Machine) *probe {
	node := m.Run("--probation=1ms", m.Write("app.lua", string(source("lua/saving.lua"))))
	node.Expect("ready")
	client := t.connect(luart.Access{Home: m.Home, Peers: []string{node.Addr}, NoMDNS: true})
	t.Cleanup(client.Close)
	return &probe{node, t, m, client}
}

func (p *probe) call(method string, args ...any) (number float64) {
	rig.Must(p.t, json.Unmarshal(p.t.call(p.client, p.machine.Name, "probe."+method, args...), &number))
	return number
}

func (p *probe) kill() {
	p.Kill()
	p.client.Close()
}

func kills(t *trial) {
	const callers = 8
	lost := 0.0
	for _, m := range t.machines(t.rounds) {
		p, answered := t.startProbe(m), make([]float64, callers)
		answered[0] = p.call("add")
		var group sync.WaitGroup
		for i := range callers {
			group.Go(func() {
				for {
					answers, err := p.client.Call(t.ctx, luart.Receivers{Node: m.Name}, "probe.add")
					if err != nil || answers[0].Err != nil || json.Unmarshal(answers[0].Result, &answered[i]) != nil {
						return
					}
				}
			})
		}
		t.sleep(100*time.Millisecond + rand.N(200*time.Millisecond))
		p.kill()
		group.Wait()
		p = t.startProbe(m)
		lost += max(0, slices.Max(answered)-p.call("count"))
		p.kill()
	}
	t.record(row{Name: "answered changes lost to `kill -9`, in all", Unit: number, Limit: 1}, lost)
}

func wear(t *trial) {
	cases := []struct {
		method, name string
		limit        float64
	}{
		{"wear_state", "one change a second beside 10 MB of state", 50 * megabyte},
		{"wear_map", "one change a second beside a shared map of 100,000 keys", 50 * megabyte},
		{"wear_queue", "10 durable messages a second to an absent node, with 6 MB queued", 150 * megabyte},
	}
	var nodes []*rig.Process
	for i, m := range t.machines(len(cases)) {
		p := t.startProbe(m)
		p.call(cases[i].method)
		nodes = append(nodes, p.Process)
	}
	t.sleep(checkpointPeriod + time.Second)
	for i, bytes := range t.growth(nodes, written, func() { t.sleep(wearWindow) }) {
		t.record(row{Name: "written an hour: " + cases[i].name, Unit: bytesOnWire, Limit: cases[i].limit}, bytes*float64(time.Hour/wearWindow))
	}
}

func timeLost(t *trial) {
	const duration = 3 // seconds
	p := t.startProbe(t.rig.Machine(callerNode))
	t.rig.Machine(serverNode).Run("--join", p.machine.Invite()).Expect("ready")
	p.call("nest")
	for range t.fewRounds() {
		name := "app's time lost: 10 durable messages a second beside 10 MB of nested state"
		t.record(row{Name: name, Unit: share, Limit: 0.1}, p.call("work", serverNode, duration))
	}
	sent := fmt.Sprint(p.call("count"))
	p.machine.AwaitCall(sent, serverNode, "probe.count")
}

func seriesMemory(t *trial) {
	const batch = 1000
	p := t.startProbe(t.rig.Machine("n1"))
	for first := 1; first < readings; first += batch {
		p.call("record", first, first+batch-1)
	}
	readAll := func(name string) {
		if got := p.call("read"); got != readings {
			t.Fatalf("the series has %v readings, not %d", got, readings)
		}
		name = "300,000 readings in a series: peak memory " + name
		t.record(row{Name: name, Unit: bytesInMemory, Limit: 60 * mebibyte}, t.readEach([]*rig.Process{p.Process}, peakResident)...)
		p.kill()
	}
	readAll("to add and read them")
	p = t.startProbe(p.machine)
	readAll("to start and read them")
}

func journalStart(t *trial) {
	// The store's journal is full after 256 syncs.
	const storeCommits = 240
	t.compareStarts("a small state", t.rounds, func(p *probe) {
		for range storeCommits {
			p.call("add")
		}
	})
	t.compareStarts("10 MB of nested state", t.fewRounds(), (*probe).fillJournal)
}

// fillJournal finds how many calls lead to a new snapshot of a large state, and then makes nearly as many again.
func (p *probe) fillJournal() {
	const changes, snapshotSize = 200, 5 * megabyte
	p.call("nest")
	calls := 0
	for ; p.t.growth([]*rig.Process{p.Process}, written, func() { p.call("scatter", changes) })[0] < snapshotSize; calls++ {
		rig.Must(p.t, p.t.ctx.Err())
	}
	for range calls * 9 / 10 {
		p.call("scatter", changes)
	}
}

// compareStarts times starts from copies of two homes: that of a node which was killed after fill, and the same after a clean stop.
func (t *trial) compareStarts(what string, rounds int, fill func(*probe)) {
	p := t.startProbe(t.rig.Machine(fmt.Sprint("n", len(t.rows))))
	m := p.machine
	fill(p)
	count := p.call("count")
	p.kill()
	startFrom := func(saved string) sampler {
		t.copyFolder(m.Home, saved)
		return func() float64 {
			t.copyFolder(saved, m.Home)
			defer func() { p.kill() }()
			return timed(func() {
				if p = t.startProbe(m); p.call("count") != count {
					t.Fatalf("the node has lost changes")
				}
			})
		}
	}
	full := startFrom(t.TempDir())
	t.startProbe(m).Stop()
	fulls, empties := alternate(rounds, func() {}, full, startFrom(t.TempDir()))
	t.record(row{Name: "start with " + what + " and a full journal", Unit: seconds}, fulls...)
	t.record(row{Name: "the same ÷ a start with " + what + " and no journal", Unit: number, Limit: 2}, ratios(fulls, empties)...)
}

// copyFolder replaces to. It syncs the copy, so that the next start does not pay for that.
func (t *trial) copyFolder(from, to string) {
	rig.Must(t, os.RemoveAll(to))
	rig.Output(t, exec.Command("cp", "-a", from, to))
	rig.Output(t, exec.Command("find", to, "-type", "f", "-exec", "sync", "{}", "+"))
}
