package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
)

const (
	memoryPeriod = 2 * time.Second
	memoryPause  = 200 * time.Millisecond
)

var errMemory = errors.New("passed its memory limit")

// guardMemory fails the newest version when the node uses more than its limit. Go cannot refuse an allocation, so the limit is soft.
func (in *instance) guardMemory() {
	limit, used, collected := in.config.MemoryLimit, in.memory, newSignal()
	if limit == 0 {
		return
	}
	if in.config.Memory == nil {
		afterEachCollection(in.ctx, collected)
	}
	for in.ctx.Err() == nil {
		waitFor(in.ctx, in.clock, memoryPeriod, collected)
		v := in.newest.Load()
		if v == nil || used(false) <= max(limit, v.allowance.Load()) {
			continue
		}
		if in.live.Load() == v {
			in.compact(v)
		}
		if live := used(true); live > max(limit, v.allowance.Load()) && in.newest.Load() == v {
			err := fmt.Errorf("the node uses %s and so %w of %s (--memory-limit)", humanize.IBytes(live), errMemory, humanize.IBytes(limit))
			v.cancel(err)
			if in.live.Load() == v {
				in.system.Interrupt(err)
			}
		}
		// Measuring made a collection, which must not start the next round at once.
		_ = clock.Sleep(in.ctx, in.clock, memoryPause)
	}
}

func (in *instance) memory(collect bool) uint64 {
	if in.config.Memory != nil {
		return in.config.Memory(collect)
	}
	return processMemory(collect)
}

// allowInherited keeps v from being blamed for what the node holds already, and for the copies that a swap makes
// of its state. No state is given up for its size, so a fix must be able to start on one that passes the limit.
func (in *instance) allowInherited(v *version) {
	var allowance uint64
	if limit := in.config.MemoryLimit; limit > 0 && in.memory(false) > limit/2 {
		allowance = in.memory(true) + 4*uint64(v.inherited) + limit/16
	}
	v.allowance.Store(allowance)
}

// inherit suspends the limit until the node has restored state for v. None of the app's code runs meanwhile.
func (v *version) inherit(state luaapp.State) {
	v.inherited = len(state.Data)
	v.allowance.Store(math.MaxUint64)
}

// compact frees the tables that have left v's state and that only its change tracking still holds.
// That takes a turn, which a handler that is filling the memory does not give up.
func (in *instance) compact(v *version) {
	ctx, cancel := clock.WithTimeout(v.ctx, in.clock, memoryPause)
	defer cancel()
	_ = v.Compact(ctx)
}

// afterEachCollection raises a signal whenever the garbage collector has run, which is whenever
// the heap has grown. So an idle node need not look often.
func afterEachCollection(ctx context.Context, collected signal) {
	// It holds a pointer, which keeps it from sharing an allocation that lives on.
	runtime.AddCleanup(new(*int), func(collected signal) {
		collected.raise()
		if ctx.Err() == nil {
			afterEachCollection(ctx, collected)
		}
	}, collected)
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
