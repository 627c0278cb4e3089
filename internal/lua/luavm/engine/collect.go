package engine

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"time"
)

// budget limits the share of the time that collections take. The heap is the whole process's, so budgets are too.
type budget struct {
	share time.Duration // one part in so many

	mu         sync.Mutex
	debt, last time.Duration // time that is not earned yet; that of the last collection
	checked    time.Time
}

var (
	requested = budget{share: 12}
	automatic = budget{share: 60}
)

// allows reports whether a collection may run. A few may run in a row: for that long, or three times the last.
func (b *budget) allows(burst time.Duration) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.debt, b.checked = max(0, b.debt-max(0, now.Sub(b.checked))/b.share), now
	return b.debt == 0 || burst > 0 && b.debt < max(burst, 3*b.last)
}

func (b *budget) spend(since time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.last = time.Since(since)
	b.debt += b.last
}

// Collect frees the garbage and clears weak tables, unless collections have had their share of the time.
func (m *Machine) Collect() {
	burst := 20 * time.Millisecond
	if m.search || len(m.tables) > 0 {
		burst = 100 * time.Millisecond // here the program can tell
	}
	if requested.allows(burst) {
		defer requested.spend(time.Now())
		for t := m.current; t != nil; t = t.caller {
			t.forget(t.free())
		}
		entries := m.takeOut(true)
		runtime.GC()
		putBack(entries)
	}
}

func heapFigures() (liveBytes, cycles uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/cycles/automatic:gc-cycles"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64()
}

// followCycle clears weak tables after Go has collected by itself. If the heap has grown
// by half, it does so whatever that costs, since they may be what fills it.
func (m *Machine) followCycle() {
	// A weak table in an app's state costs a snapshot to clear.
	const thoroughEvery, leastGrowth, manyEntries = 10 * time.Minute, 4 << 20, 10_000
	m.armed = false
	defer func() {
		if m.search || len(m.tables) > 0 {
			m.arm()
		}
	}()
	live, cycles := heapFigures()
	m.liveBytes = min(m.liveBytes, live)
	grown := live > m.liveBytes+m.liveBytes/2+leastGrowth
	if cycles == m.cycles || !grown && !automatic.allows(0) {
		return
	}
	defer automatic.spend(time.Now())
	insist := grown || time.Since(m.thorough) > thoroughEvery
	gone := 0
	if entries := m.takeOut(insist); entries != nil {
		runtime.GC()
		gone = putBack(entries)
	}
	// That collection counted the entries as live, so each would let the heap grow further than the last.
	if gone > manyEntries {
		runtime.GC()
	}
	if live, m.cycles = heapFigures(); insist {
		m.thorough = time.Now()
		if gone <= manyEntries {
			m.liveBytes = live
		}
	}
}
