package hostlib_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

type resource struct {
	hostlib.Lease
	freed, swaps atomic.Int32
}

func (r *resource) Free()      { r.freed.Add(1) }
func (r *resource) SwapEnded() { r.swaps.Add(1) }

func TestWhenALeaseEnds(t *testing.T) {
	const never = time.Hour
	for name, c := range map[string]struct {
		keep             bool
		grace            time.Duration
		claims, swapEnds bool
		endsAfter        time.Duration
	}{
		"with its version":            {},
		"unclaimed, with the swap":    {keep: true, swapEnds: true},
		"unclaimed, after its grace":  {keep: true, grace: 2 * time.Second, swapEnds: true, endsAfter: 2 * time.Second},
		"after the longest swap":      {keep: true, grace: 2 * time.Second, endsAfter: 2 * time.Minute},
		"claimed, with the host":      {keep: true, claims: true, swapEnds: true, endsAfter: never},
		"claimed in its grace period": {keep: true, grace: 2 * time.Second, claims: true, swapEnds: true, endsAfter: never},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				host := hostlib.New(hostlib.Config{})
				old, next, r := host.Version(nil), host.Version(nil), new(resource)
				r.Keep, r.Grace = c.keep, c.grace
				equal(t, old.Hold(r), nil)
				equal(t, r.Claim(next), false)
				old.End()
				equal(t, next.Swapping(), c.keep)
				if c.claims {
					equal(t, r.Claim(next), true)
					r.EndIfHeldBy(old)
				}
				if c.swapEnds {
					host.EndSwap()
					equal(t, next.Swapping(), false)
				}
				if c.endsAfter > 0 {
					time.Sleep(c.endsAfter - time.Nanosecond)
					equal(t, r.freed.Load(), 0)
					time.Sleep(2 * time.Nanosecond)
				}
				if c.claims {
					equal(t, r.swaps.Load(), 1)
					equal(t, r.HeldBy(next), true)
					host.Close()
				}
				equal(t, r.freed.Load(), 1)
				equal(t, r.Claim(next), false)
				equal(t, len(hostlib.Leased[*resource](next)), 0)
				host.Close()
				equal(t, r.freed.Load(), 1)
			})
		})
	}
}

func TestAnEndedVersionHoldsNothing(t *testing.T) {
	v, r := hostlib.New(hostlib.Config{}).Version(nil), new(resource)
	v.End()
	equal(t, v.Hold(r), hostlib.ErrEnded)
	equal(t, r.freed.Load(), 1)
}
