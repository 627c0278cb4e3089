package congestion

import (
	"testing"
	"time"
)

// path is a link with a queue, which others may keep filled too.
type path struct {
	rate      int // bytes a second
	roundTrip time.Duration
}

// fill sends through it for so many windows, a quarter at a time, and returns the share of the rate
// that the last window used and how long it made the queue.
func (p path) fill(w *Window, windows int) (used float64, queue time.Duration) {
	for range 4 * windows {
		size := w.Size()
		sending := time.Duration(size) * time.Second / time.Duration(p.rate)
		roundTrip := max(sending, p.roundTrip)
		w.Observe(size-max(size/4, 2<<10), max(size/4, 2<<10), roundTrip)
		used, queue = float64(sending)/float64(roundTrip), roundTrip-p.roundTrip
	}
	return used, queue
}

func TestAWindowFillsEachPathAndKeepsItsQueueShort(t *testing.T) {
	lan := path{100 << 20, time.Millisecond}
	for name, paths := range map[string][]path{
		"a LAN":                           {lan},
		"a modem":                         {{8000, 200 * time.Millisecond}},
		"a satellite":                     {{1 << 20, 700 * time.Millisecond}},
		"a LAN that becomes thin":         {lan, {8000, 200 * time.Millisecond}},
		"a queue of 3 s that others make": {lan, {100_000, 3 * time.Second}},
		"that queue, and then none":       {lan, {100_000, 3 * time.Second}, {100_000, 10 * time.Millisecond}},
	} {
		var w Window
		w.Observe(0, 1, paths[0].roundTrip) // as a link times its first bytes
		for _, p := range paths {
			w.Restart()
			if used, queue := p.fill(&w, 20); used < 0.99 || queue > minTarget {
				t.Errorf("%s: it uses %.2f of %+v, with a queue of %v", name, used, p, queue)
			}
		}
	}
}

func TestOneLateFlightLeavesTheWindowAsItIs(t *testing.T) {
	var w Window
	path{64_000, 400 * time.Millisecond}.fill(&w, 10)
	size := w.Size()
	for range 4 {
		w.Observe(size*3/4, size/4, 2500*time.Millisecond)
	}
	if w.Size() != size {
		t.Errorf("it went from %d to %d", size, w.Size())
	}
}
