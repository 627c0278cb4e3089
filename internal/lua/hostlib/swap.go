package hostlib

import (
	"context"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const claimPoll = 10 * time.Millisecond

// End releases the version's leases, and waits until its programs are gone. Its actors have stopped.
// Call it before the next version's init, and Host.EndSwap after.
func (v *Version) End() {
	t := &v.host.leases
	v.ended.Store(true)
	for _, l := range t.list() {
		if l.HeldBy(v) {
			if l.Keep {
				t.swapping.Store(true)
			}
			l.Release(v)
		}
	}
	v.Predecessors().AwaitEnded()
}

// awaitFree waits in real time, in which sockets and processes live, whatever the configured clock.
func awaitFree(leases []*Lease) {
	ctx, cancel := clock.WithTimeout(context.Background(), clock.System{}, freeingTime)
	defer cancel()
	for _, l := range leases {
		if l.done != nil {
			Await(ctx, l.done)
		}
	}
}

// Ended reports whether End has been called.
func (v *Version) Ended() bool { return v.ended.Load() }

// Swapping reports whether a version has left a kept lease behind, and Host.EndSwap has yet to come.
func (v *Version) Swapping() bool { return v.host.leases.swapping.Load() }

func (t *leaseTable) endSwap() {
	defer t.swapping.Store(false)
	for _, l := range t.list() {
		t.mu.Lock()
		if l.holder == nil && !l.ended {
			l.expireAfter(l.Grace)
		}
		t.mu.Unlock()
		if l.Grace == 0 {
			l.EndIfHeldBy(nil)
		}
		if observer, ok := l.resource.(SwapObserver); ok {
			observer.SwapEnded()
		}
	}
}

// Predecessors are the resources that may hold a port or a device which a new one needs.
type Predecessors struct{ ended, unclaimed []*Lease }

// Predecessors returns those of this moment: what v has ended, and what earlier versions have left.
func (v *Version) Predecessors() Predecessors {
	t := &v.host.leases
	return Predecessors{
		unclaimed: slices.DeleteFunc(t.unclaimed(), func(l *Lease) bool { return l.Grace > 0 && l.Occupies == "" }),
		ended:     t.where(func(l *Lease) bool { return l.ended && !l.Drains && (l.holder == v || l.holder == nil) }),
	}
}

// AwaitEnded waits until those that had ended are free.
func (p Predecessors) AwaitEnded() { awaitFree(p.ended) }

// AwaitUnclaimed waits until each that was unclaimed has been claimed or is free. It reports whether any is free.
func (p Predecessors) AwaitUnclaimed(ctx context.Context) (freed bool) {
	for _, l := range p.unclaimed {
		for l.HeldBy(nil) {
			if clock.Sleep(ctx, clock.System{}, claimPoll) != nil {
				return false
			}
		}
		l.table.mu.Lock()
		dropped := l.ended && l.holder == nil
		l.table.mu.Unlock()
		if dropped && !l.Drains {
			awaitFree([]*Lease{l})
		}
		freed = freed || dropped
	}
	return freed
}

// Evict ends what an earlier version has left on a port or device, and reports whether there was any.
func (v *Version) Evict(occupied string) bool {
	left := v.host.leases.where(func(l *Lease) bool { return !l.ended && l.holder == nil && l.Occupies == occupied })
	for _, l := range left {
		l.EndIfHeldBy(nil)
	}
	return len(left) > 0
}

// AwaitVacant waits until the leases on a port or device that have ended are free.
func (v *Version) AwaitVacant(occupied string) {
	awaitFree(v.host.leases.where(func(l *Lease) bool { return l.ended && l.Occupies == occupied }))
}
