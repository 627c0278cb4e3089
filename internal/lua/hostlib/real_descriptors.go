package hostlib

import (
	"context"
	"runtime"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	reclaimTime = 250 * time.Millisecond
	reclaimPoll = 2 * time.Millisecond
)

// realDescriptors is the part of a Machine that knows the descriptors of this process.
type realDescriptors struct{}

// Reclaim implements Machine. The collector closes the files that Lua has dropped.
func (realDescriptors) Reclaim(enough func() bool) {
	runtime.GC()
	ctx, cancel := clock.WithTimeout(context.Background(), clock.System{}, reclaimTime)
	defer cancel()
	for !enough() {
		if clock.Sleep(ctx, clock.System{}, reclaimPoll) != nil {
			return
		}
	}
}
