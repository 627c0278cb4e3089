// Package clock lets a test or a simulation replace the passing of time.
package clock

import (
	"context"
	"sync/atomic"
	"time"
)

// Clock tells the time and runs functions later. Only differences between two
// readings may decide anything: a machine's date can be wrong or jump.
type Clock interface {
	Now() time.Time
	// AfterFunc calls f on its own goroutine after d. stop reports whether it prevented the call.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

// System is the machine's clock. Inside a testing/synctest bubble it is simulated.
type System struct{}

// Now implements Clock.
func (System) Now() time.Time { return time.Now() }

// AfterFunc implements Clock.
func (System) AfterFunc(d time.Duration, f func()) func() bool {
	if d > 0 {
		return time.AfterFunc(d, f).Stop
	}
	// On simulated time Go 1.26 fires such a timer in its caller, and two of those at once crash the race detector.
	var taken atomic.Bool
	go func() {
		if !taken.Swap(true) {
			f()
		}
	}()
	return func() bool { return !taken.Swap(true) }
}

// OrSystem returns c, or the machine's clock if c is nil.
func OrSystem(c Clock) Clock {
	if c == nil {
		return System{}
	}
	return c
}

// After returns a channel that closes after d, and a function that gives up on it.
func After(c Clock, d time.Duration) (<-chan struct{}, func() bool) {
	passed := make(chan struct{})
	return passed, c.AfterFunc(d, func() { close(passed) })
}

// Sleep waits for d, or returns the context's error if that ends first.
func Sleep(ctx context.Context, c Clock, d time.Duration) error {
	passed, stop := After(c, d)
	defer stop()
	select {
	case <-passed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// WithTimeout is context.WithTimeout on c. When d passes, the context's cause is context.DeadlineExceeded.
func WithTimeout(ctx context.Context, c Clock, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := c.AfterFunc(d, func() { cancel(context.DeadlineExceeded) })
	return ctx, func() { stop(); cancel(context.Canceled) }
}
