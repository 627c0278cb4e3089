package hostlib

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/procgroup"
)

const (
	// longestSwap is how long a released lease with a Grace waits for EndSwap.
	longestSwap = 2 * time.Minute
	// freeingTime bounds the wait for resources that have ended to be free. A program takes the longest.
	freeingTime = killGrace + procgroup.KillTime
	// closingTime is how long Host.Close lets responses that are on their way finish.
	closingTime = 250 * time.Millisecond
)

// ErrEnded is the error of opening something in a version that has ended.
var ErrEnded = errors.New("this version of the app has ended")

// Resource is something that an app has opened, such as a socket, a program or a pipe. It embeds a Lease.
type Resource interface {
	lease() *Lease
	// Free closes the resource, or makes its Run return. It is called once, and must not block.
	Free()
}

// Runner is a Resource with a goroutine of its own. Its lease ends when Run returns, if not before.
// ctx ends when the host has closed and will wait no longer.
type Runner interface{ Run(ctx context.Context) }

// SwapObserver is a Resource that is told of the end of each swap that it has outlived.
type SwapObserver interface{ SwapEnded() }

// Lease says which version holds a resource. The resource belongs to the host, so it can outlive a swap.
type Lease struct {
	// Keep lets the next version claim the resource: until its init ends, and then for Grace.
	// Without it the lease ends with its holder.
	Keep  bool
	Grace time.Duration
	// Descriptors is how many the resource has open; the default is 1. They count against the holder's share.
	Descriptors int
	// Drains says that Free makes way for a successor at once, so that a swap need not wait for Run to return.
	Drains bool
	// Occupies names the port or device that the resource keeps from others, if it does.
	Occupies string

	table    *leaseTable
	resource Resource
	done     chan struct{} // closes when a Runner's Run has returned

	// The table's lock guards these.
	holder     *Version // nil while the lease waits to be claimed
	share      *share   // of the last holder
	ended      bool
	stopExpiry func() bool
}

// leaseTable lists a host's leases. It calls no resource while it holds its lock.
type leaseTable struct {
	clock    clock.Clock
	ctx      context.Context
	cancel   context.CancelFunc
	swapping atomic.Bool

	mu     sync.Mutex
	closed bool
	leases []*Lease
	// dropped end those that the app can no longer reach.
	dropped []func()
}

// Hold leases r to v, and runs it if it is a Runner. If v has ended, or may hold no more descriptors, it frees r instead.
func (v *Version) Hold(r Resource) error {
	t, l := &v.host.leases, r.lease()
	l.table, l.Descriptors = t, cmp.Or(l.Descriptors, 1)
	if err := v.take(l.Descriptors); err != nil {
		r.Free()
		return err
	}
	return t.add(r, v, &v.share)
}

// add lists r, whose descriptors the share has counted. With no holder, r waits to be claimed.
func (t *leaseTable) add(r Resource, holder *Version, share *share) error {
	l := r.lease()
	l.table, l.resource = t, r
	t.mu.Lock()
	if holder != nil && holder.Ended() || t.closed {
		t.mu.Unlock()
		r.Free()
		return ErrEnded
	}
	defer t.mu.Unlock()
	l.holder, l.share = holder, share
	if holder == nil {
		l.expireAfter(longestSwap)
	}
	t.leases = append(t.leases, l)
	if runner, ok := r.(Runner); ok {
		l.done = make(chan struct{})
		go func() {
			runner.Run(t.ctx)
			l.End()
			t.mu.Lock()
			defer t.mu.Unlock()
			l.unlist()
			close(l.done)
		}()
	}
	return nil
}

// Leased returns the host's resources of type T, newest first. A Runner is among them until its Run returns.
func Leased[T Resource](v *Version) (resources []T) {
	for _, l := range slices.Backward(v.host.leases.list()) {
		if r, ok := l.resource.(T); ok {
			resources = append(resources, r)
		}
	}
	return resources
}

// Claim makes v the holder, and reports true, if the lease waits for one.
func (l *Lease) Claim(v *Version) bool {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	if l.ended || l.holder != nil || v.Ended() {
		return false
	}
	l.share.add(-l.Descriptors)
	l.holder, l.share = v, &v.share
	l.share.add(l.Descriptors)
	l.expireAfter(0)
	return true
}

// HeldBy reports whether the lease lasts, and v holds it. A nil v asks whether it waits to be claimed.
func (l *Lease) HeldBy(v *Version) bool {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	return !l.ended && l.holder == v
}

// Release gives up v's hold, if it has one. A kept lease then waits to be claimed, and any other ends.
func (l *Lease) Release(v *Version) {
	if !l.Keep {
		l.EndIfHeldBy(v)
		return
	}
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	if l.holder == v && !l.ended {
		l.holder = nil
		if l.Grace > 0 {
			l.expireAfter(longestSwap)
		}
	}
}

// End frees the resource, whoever holds it.
func (l *Lease) End() { l.endIf(func() bool { return true }) }

// EndIfHeldBy is End if HeldBy(v), as one step.
func (l *Lease) EndIfHeldBy(v *Version) { l.endIf(func() bool { return l.holder == v }) }

// Done closes when the Run of a Runner has returned.
func (l *Lease) Done() <-chan struct{} { return l.done }

func (l *Lease) lease() *Lease { return l } //nolint:unused // the modules' resources get it by embedding

func (l *Lease) endIf(condition func() bool) {
	l.table.mu.Lock()
	ends := !l.ended && condition()
	if ends {
		l.ended = true
		l.expireAfter(0)
		if l.done == nil {
			l.unlist()
		}
	}
	l.table.mu.Unlock()
	if ends {
		l.resource.Free()
	}
}

// unlist needs the table's lock.
func (l *Lease) unlist() {
	l.share.add(-l.Descriptors)
	l.table.leases = slices.DeleteFunc(l.table.leases, func(other *Lease) bool { return other == l })
}

// expireAfter sets when an unclaimed lease ends; 0 means never. It needs the table's lock.
func (l *Lease) expireAfter(d time.Duration) {
	if l.stopExpiry != nil {
		l.stopExpiry()
	}
	if d > 0 {
		l.stopExpiry = l.table.clock.AfterFunc(d, func() { l.EndIfHeldBy(nil) })
	}
}

func (t *leaseTable) list() []*Lease {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.leases)
}

// where calls condition with the lock held.
func (t *leaseTable) where(condition func(*Lease) bool) []*Lease {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(t.leases), func(l *Lease) bool { return !condition(l) })
}

// unclaimed returns the leases that wait for a holder, oldest first.
func (t *leaseTable) unclaimed() []*Lease {
	return t.where(func(l *Lease) bool { return !l.ended && l.holder == nil })
}

func (t *leaseTable) endAll() {
	leases := t.list()
	for _, l := range leases {
		l.End()
	}
	awaitFree(leases)
}

func (t *leaseTable) close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	defer t.cancel()
	stop := clock.System{}.AfterFunc(closingTime, t.cancel)
	defer stop()
	t.endAll()
}
