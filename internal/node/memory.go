package node

import (
	"errors"
	"fmt"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/clock"
)

const memoryPeriod = 200 * time.Millisecond

var errMemory = errors.New("passed its memory limit")

// guardMemory fails the newest version when the node uses more than its limit. Go cannot refuse an allocation, so the limit is soft.
func (r *runner) guardMemory() {
	limit, used := r.config.MemoryLimit, r.config.Memory
	if used == nil {
		used = processMemory
	}
	for limit > 0 && clock.Sleep(r.ctx, r.clock, memoryPeriod) == nil {
		v := r.newest.Load()
		if v == nil || used(false) <= limit {
			continue
		}
		if live := used(true); live > limit && r.newest.Load() == v {
			err := fmt.Errorf("the node uses %s and so %w of %s (--memory-limit)", humanize.IBytes(live), errMemory, humanize.IBytes(limit))
			if v.cancel(err); r.live.Load() == v {
				r.system.Interrupt(err)
			}
		}
	}
}

func processMemory(collect bool) uint64 {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	if collect {
		debug.FreeOSMemory()
		samples[0].Name = "/gc/heap/live:bytes"
	}
	metrics.Read(samples)
	return samples[0].Value.Uint64() + samples[1].Value.Uint64()
}
