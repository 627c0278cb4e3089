package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// paceCollector lets a large heap grow by half between collections, where Go lets it double.
// It sets the pace again after each collection. GOGC overrides it.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	last := gcPercent(0)
	var again func(struct{})
	again = func(struct{}) {
		metrics.Read(live)
		if percent := gcPercent(live[0].Value.Uint64()); percent != last { // setting it stops the world
			last = percent
			debug.SetGCPercent(percent)
		}
		runtime.AddCleanup(new(*byte), again, struct{}{})
	}
	runtime.AddCleanup(new(*byte), again, struct{}{})
}

func gcPercent(liveBytes uint64) int {
	const large = 32 << 20
	if liveBytes > large {
		return 50
	}
	return 100
}
