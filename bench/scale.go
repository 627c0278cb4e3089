package main

import (
	"fmt"
	"slices"
	"time"
)

// shedTime lets nodes drop the surplus links that joining through one address gives.
const shedTime = 10 * time.Second

func scale(size int) func(*trial) error {
	return func(t *trial) error {
		named := func(what string, u unit) row { return row{Name: fmt.Sprintf("%d nodes: %s", size, what), Unit: u} }
		f, err := t.startLANFleet(size)
		if err != nil {
			return err
		}
		t.sleep(shedTime)
		traffic, err := t.idleRate(f.nodes, (*process).received, idleWindow)
		if err != nil {
			return err
		}
		memory, err := readEach(f.nodes, (*process).resident)
		if err != nil {
			return err
		}
		links := 0
		for _, node := range f.console.Status(t.ctx) {
			links = max(links, len(node.Links))
		}
		t.record(named("idle traffic that a node receives", bytesPerSecond), traffic...)
		t.record(named("idle memory (RSS) of a node", bytesInMemory), memory...)
		t.record(named("most standing links of a node", number), float64(links))
		t.progress("rested")

		for range t.fewRounds() {
			took, _, err := f.countedUpdate()
			if err != nil {
				return err
			}
			t.record(named("a one-line edit, saved to running on all", seconds), took)
		}
		t.progress("edited")
		for range t.fewRounds() {
			if err := f.writeAssets(1, megabyte); err != nil {
				return err
			}
			took, received, err := f.countedUpdate()
			if err != nil {
				return err
			}
			t.record(named("a new 1 MB release, saved to running on all", seconds), took)
			for i := range received {
				received[i] /= megabyte
			}
			t.record(named("bytes that a node receives ÷ that release's size", number), received...)
			t.record(named("the same for the node that receives most", number), slices.Max(received))
		}
		return nil
	}
}
