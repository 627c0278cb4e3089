package main

import (
	"github.com/luat-go/luat-go/internal/sim/rig"
)

// comparison is a figure that is taken of both programs. prepare starts what its sampler needs.
type comparison struct {
	name    string
	prepare func(*trial) sampler
	// syncs says that the call changes state. The last release answered it before it was saved, so there is no limit.
	syncs bool
}

func driven(function, target string, args ...any) func(*trial) sampler {
	return func(t *trial) sampler {
		f := t.startFleet(2, true)
		return func() float64 { return f.call(callerNode, "driver."+function, append([]any{target}, args...)...) }
	}
}

func swapPause(method string) func(*trial) sampler {
	return func(t *trial) sampler {
		f := t.startFleet(2, true)
		f.fill(0, pauseEntries)
		return func() float64 { _, longest := f.swap(pauseEntries, method); return longest }
	}
}

func restartUntil(method string) func(*trial) sampler {
	return func(t *trial) sampler {
		a, m := newApp(t, false), t.rig.Machine("n1")
		return func() float64 { return t.firstAnswer(m, a, method) }
	}
}

func messageComparisons() []comparison {
	return []comparison{
		{name: "remote call that changes nothing", prepare: driven("calls", serverNode, 1000)},
		{name: "remote one-way message", prepare: driven("sends", serverNode, 30_000)},
		{name: "local call", prepare: driven("calls", "local", 10_000)},
		{name: "local one-way message", prepare: driven("sends", "local", 30_000)},
		{name: "durable call, one at a time", prepare: driven("durable", serverNode, 50, 1)},
		{name: "durable messages in a stream", prepare: driven("durable", serverNode, 2, 2000)},
		{name: "plain Lua", prepare: driven("compute", "local")},
	}
}

func lifecycleComparisons() []comparison {
	return []comparison{
		{name: "update of 10 nodes", prepare: func(t *trial) sampler {
			f := t.startFleet(10, false)
			t.sleep(linkTime)
			return f.update
		}},
		{name: "longest pause in a swap", prepare: swapPause("tally")},
		{name: "longest pause in a swap, for calls that change state", prepare: swapPause("add"), syncs: true},
		{name: "start to first answer", prepare: restartUntil("tally")},
		{name: "start to first answer, to a call that changes state", prepare: restartUntil("add"), syncs: true},
		{name: "idle memory", prepare: func(t *trial) sampler {
			f := t.startFleet(idleNodes, false)
			t.sleep(linkTime)
			return func() float64 { return quantile(t.readEach(f.nodes, resident), 0.5) }
		}},
	}
}

// besideLastRelease runs this program and the last release's in turn, so that both meet the same load on the machine.
func besideLastRelease(comparisons []comparison) func(*trial) {
	return func(t *trial) {
		last, err := rig.BuildLastRelease()
		rig.Must(t, err)
		for _, c := range comparisons {
			r := row{Name: c.name + " ÷ the last release's", Unit: number, Limit: 1.1}
			if c.syncs {
				r.Limit = 0
			}
			rows, err := t.try(t.ctx, rig.New, func(ours *trial) {
				theirs := *ours
				theirs.rig = rig.New(ours)
				theirs.rig.Binary = last
				ours.record(r, ratios(alternate(t.rounds, func() { ours.sleep(t.gap) }, c.prepare(ours), c.prepare(&theirs)))...)
			})
			rig.Must(t, err)
			t.rows = append(t.rows, rows...)
		}
	}
}
