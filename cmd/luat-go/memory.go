package main

import (
	"math"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/dustin/go-humanize"

	"github.com/luat-go/luat-go/internal/fault"
)

// leastMemory is about what a node needs before its app has done anything.
const leastMemory = 8 << 20

// memoryLimit reads --memory-limit.
func memoryLimit(text string) (int64, error) {
	if text == "" {
		return machineMemory(), nil
	}
	size, err := humanize.ParseBytes(text)
	switch {
	case err != nil || size > math.MaxInt64:
		return 0, fault.Inputf("--memory-limit %q is not a size; write it like 256MiB", text)
	case size > 0 && size < leastMemory:
		return 0, fault.Inputf("--memory-limit %q is less than the %s that a node needs; write it like 256MiB", text, humanize.IBytes(leastMemory))
	}
	return int64(size), nil
}

// machineMemory is the default limit.
var machineMemory = sync.OnceValue(func() int64 { return defaultMemory(memlimit.FromSystem, memlimit.FromCgroup) })

// defaultMemory leaves the rest for the system, the app's programs and the garbage collector.
func defaultMemory(sources ...memlimit.Provider) int64 {
	limit := uint64(1 << 30)
	for _, source := range sources {
		if total, err := source(); err == nil {
			limit = min(limit, total/5*3)
		}
	}
	return int64(max(limit, leastMemory))
}
