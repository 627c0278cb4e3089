package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	memoryPeriod = 2 * time.Second
	memoryPause  = 200 * time.Millisecond
)

var errMemory = errors.New("passed its memory limit")

// allowance is how much memory a release may have the node use, because of what it inherited.
type allowance struct {
	Release blob.Hash `msgpack:"Release"`
	Bytes   uint64    `msgpack:"Bytes"`
}

// IsZero keeps an allowance of nothing out of the record.
func (a allowance) IsZero() bool { return a.Bytes == 0 }

// guardMemory fails the newest version when the node uses more than its limit. Go cannot refuse an allocation, so the limit is soft.
func (in *instance) guardMemory() {
	collected := newSignal()
	if in.config.MemoryLimit == 0 {
		return
	}
	if in.config.Memory == nil {
		afterEachCollection(in.ctx, collected)
	}
	var settled uint64
	for in.ctx.Err() == nil {
		if idle := !waitFor(in.ctx, in.clock, memoryPeriod, collected); idle && in.config.Memory == nil {
			settled = releaseGarbage(settled)
		}
		v := in.newest.Load()
		if v == nil || v.ctx.Err() != nil || in.memory(false) <= in.limitOf(v) {
			continue
		}
		state, measured := in.compact(v)
		if used := in.memory(true); used > in.limitOf(v) && in.newest.Load() == v {
			if !measured && in.live.Load() == v {
				in.system.Interrupt(in.overLimit(used, ""))
				state, _ = in.compact(v)
			}
			err := in.overLimit(used, in.largest(used/128, state))
			v.cancel(err)
			if in.live.Load() == v {
				in.system.Interrupt(err)
			}
		}
		// Measuring made a collection, which must not start the next round at once.
		_ = clock.Sleep(in.ctx, in.clock, memoryPause)
	}
}

// collectIfSmall frees the version before while that is cheap, so that no collection falls in the next update.
// A node with no memory limit shares its process, and leaves the collector alone.
func (in *instance) collectIfSmall() {
	const small = 16 << 20
	if in.config.MemoryLimit > 0 && in.config.Memory == nil && in.memory(false) < small {
		runtime.GC()
	}
}

func (in *instance) limitOf(v *version) uint64 { return max(in.config.MemoryLimit, v.allowance.Load()) }

// excess returns how much memory the node uses, if that is more than v may have it use and slack.
func (in *instance) excess(v *version, slack int) (used uint64, over bool) {
	limit := in.limitOf(v) + uint64(slack)
	if in.config.MemoryLimit == 0 || in.memory(false) <= limit {
		return 0, false
	}
	used = in.memory(true)
	return used, used > limit
}

// memory leaves out the releases that the disk has refused, which are no version's doing.
func (in *instance) memory(collect bool) uint64 {
	if in.config.Memory != nil {
		return in.config.Memory(collect)
	}
	used := processMemory(collect)
	return used - min(used, uint64(in.store.Overflow()))
}

func (in *instance) overLimit(used uint64, where string) error {
	return fmt.Errorf("the node uses %s and so %w of %s (--memory-limit)%s", humanize.IBytes(used), errMemory, humanize.IBytes(in.config.MemoryLimit), where)
}

// largest names the saved data that is larger than least. Small tables take many times as much in memory.
func (in *instance) largest(least uint64, state int) string {
	type part struct {
		name  string
		bytes int
	}
	queue, queued := in.system.Largest()
	parts := []part{{"the state", state}, {"the shared data", in.shared.Size()}, {queue, queued}}
	slices.SortFunc(parts, func(a, b part) int { return b.bytes - a.bytes })
	var large []string
	for _, p := range parts {
		if uint64(p.bytes) > least && p.bytes > parts[0].bytes/16 {
			large = append(large, fmt.Sprintf("%s (%s)", p.name, humanize.IBytes(uint64(p.bytes))))
		}
	}
	if len(large) == 0 {
		return "; most of it is in the app's variables, outside what is saved"
	}
	return "; what is large: " + strings.Join(large, ", ")
}

// allowInherited keeps v from being blamed for what the node holds already, and for the copies that a swap makes
// of its state. No state is given up for its size, so a fix must be able to start on one that passes the limit.
func (in *instance) allowInherited(v *version, state int) {
	var bytes uint64
	if limit := in.config.MemoryLimit; limit > 0 && in.memory(false) > limit/2 {
		bytes = in.memory(true) + 4*uint64(state) + limit/16
	}
	v.allowance.Store(bytes)
}

// inherit suspends the limit until the node has restored a state of that size for v. None of the app's code runs meanwhile.
func (in *instance) inherit(v *version, state int) {
	v.allowance.Store(math.MaxUint64)
	v.restored = func() error { in.allowInherited(v, state); return nil }
}

// resume is inherit for a state that v has written itself.
// A release gets no more room by starting again, and does not start on data that it has grown past the limit.
func (in *instance) resume(v *version, state int, had allowance) {
	if had.Release != v.target.Content {
		had.Bytes = 0
	}
	v.allowance.Store(math.MaxUint64)
	v.restored = func() error {
		v.allowance.Store(had.Bytes)
		if used, over := in.excess(v, state); over {
			return fmt.Errorf("%w; publish a fix that deletes some of it", in.overLimit(used, in.largest(0, state)))
		}
		return nil
	}
}

// compact frees the tables that have left v's state and that only its change tracking still holds, and returns the state's size.
// That takes a turn, which a handler that is filling the memory does not give up.
func (in *instance) compact(v *version) (size int, ok bool) {
	if in.live.Load() != v {
		return 0, false
	}
	ctx, cancel := clock.WithTimeout(v.ctx, in.clock, memoryPause)
	defer cancel()
	size, err := v.Compact(ctx)
	return size, err == nil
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

// releaseGarbage gives memory back to the system after a burst, which an idle process would keep for minutes.
// It takes and returns the size of the heap when it last did.
func releaseGarbage(settled uint64) uint64 {
	const worthwhile = 32 << 20
	heap := func() uint64 {
		samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/free:bytes"}}
		metrics.Read(samples)
		return samples[0].Value.Uint64() + samples[1].Value.Uint64()
	}
	if now := heap(); now < settled+max(worthwhile, settled/2) {
		return min(settled, now)
	}
	debug.FreeOSMemory()
	return heap()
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
