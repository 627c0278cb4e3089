package hostlib

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	// longestSwap is how long a released lease with a Grace waits for EndSwap.
	longestSwap = 2 * time.Minute
	// freeingTime is how long a swap waits for the old version's programs to free their ports and devices.
	freeingTime = 100 * time.Millisecond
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

	table    *leaseTable
	resource Resource
	done     chan struct{} // closes when a Runner's Run has returned

	// The table's lock guards these.
	holder     *Version // nil while the lease waits to be claimed
	ended      bool
	stopExpiry func() bool
}

// leaseTable lists a host's leases. It calls no resource while it holds its lock.
type leaseTable struct {
	clock    clock.Clock
	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup
	swapping atomic.Bool

	mu     sync.Mutex
	closed bool
	leases []*Lease
}

// Hold leases r to v, and runs it if it is a Runner. If v has ended, it frees r instead.
func (v *Version) Hold(r Resource) error {
	t, l := &v.host.leases, r.lease()
	l.table, l.resource, l.holder = t, r, v
	t.mu.Lock()
	if v.Ended() || t.closed {
		t.mu.Unlock()
		r.Free()
		return ErrEnded
	}
	defer t.mu.Unlock()
	t.leases = append(t.leases, l)
	if runner, ok := r.(Runner); ok {
		l.done = make(chan struct{})
		t.running.Go(func() {
			runner.Run(t.ctx)
			l.End()
			t.mu.Lock()
			defer t.mu.Unlock()
			l.unlist()
			close(l.done)
		})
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
	l.holder = v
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

// End releases the version's leases. Its actors have stopped. Call it before the next version's init, and Host.EndSwap after.
func (v *Version) End() {
	t := &v.host.leases
	v.ended.Store(true)
	// Sockets and processes live in real time, whatever the configured clock.
	ctx, cancel := clock.WithTimeout(context.Background(), clock.System{}, freeingTime)
	defer cancel()
	held := slices.DeleteFunc(t.list(), func(l *Lease) bool { return !l.HeldBy(v) })
	for _, l := range held {
		if l.Keep {
			t.swapping.Store(true)
		}
		l.Release(v)
	}
	for _, l := range held {
		if !l.Keep && l.done != nil {
			Await(ctx, l.done)
		}
	}
}

// Ended reports whether End has been called.
func (v *Version) Ended() bool { return v.ended.Load() }

// Swapping reports whether a version has left a kept lease behind, and Host.EndSwap has yet to come.
func (v *Version) Swapping() bool { return v.host.leases.swapping.Load() }

func (t *leaseTable) list() []*Lease {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.leases)
}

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

func (t *leaseTable) endAll() {
	leases := t.list()
	for _, l := range leases {
		l.End()
	}
	ctx, cancel := clock.WithTimeout(context.Background(), clock.System{}, 2*killGrace)
	defer cancel()
	for _, l := range leases {
		if l.done != nil {
			Await(ctx, l.done)
		}
	}
}

func (t *leaseTable) close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	for _, l := range t.list() {
		l.End()
	}
	defer t.cancel()
	stop := clock.System{}.AfterFunc(closingTime, t.cancel)
	defer stop()
	t.running.Wait()
}
