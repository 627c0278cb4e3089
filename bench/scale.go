package main

import (
	"fmt"
	"slices"
	"time"
)

// pruneTime lets nodes drop the surplus links that joining through one address gives.
const pruneTime = 10 * time.Second

func scale(size int) func(*trial) {
	return func(t *trial) {
		named := func(what string, u unit) row { return row{Name: fmt.Sprintf("%d nodes: %s", size, what), Unit: u} }
		f := t.startLANFleet(size)
		t.sleep(pruneTime)
		t.record(named("idle traffic that a node receives", bytesPerSecond), t.idleRate(f.nodes, received)...)
		t.record(named("idle memory (RSS) of a node", bytesInMemory), t.readEach(f.nodes, resident)...)
		links := 0
		for _, node := range f.client.Status(t.ctx) {
			links = max(links, len(node.Links))
		}
		t.record(named("most neighbours of a node", number), float64(links))
		t.progress("idle")

		for range t.fewRounds() {
			var took float64
			var counts []float64
			work := t.growth(f.nodes, cpuSeconds, func() { took, counts = f.countedUpdate() })
			t.record(named("a one-line edit, saved to running on all", seconds), took)
			t.record(named("a node's CPU time for that edit", seconds), work...)
			t.record(named("bytes that a node receives for that edit", bytesOnWire), counts...)
		}
		t.progress("edited")
		for range t.fewRounds() {
			f.writeAssets(1, megabyte)
			took, counts := f.countedUpdate()
			t.record(named("a new 1 MB release, saved to running on all", seconds), took)
			for i := range counts {
				counts[i] /= megabyte
			}
			t.record(named("bytes that a node receives ÷ that release's size", number), counts...)
			t.record(named("the same for the node that receives most", number), slices.Max(counts))
		}
	}
}
