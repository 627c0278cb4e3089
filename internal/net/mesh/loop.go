package mesh

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/link"
)

// loop is the lock, the time and the goroutines that the parts of a Mesh share.
type loop struct {
	clock   clock.Clock
	ctx     context.Context // ends every goroutine
	cancel  context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{} // asks for a step now

	sync.Mutex
	progress  sync.Cond // a link or a dial has got further
	random    *rand.Rand
	started   time.Time
	stepped   time.Time // when the last step ran
	closedAt  time.Time
	beats     int
	alarm     time.Time // the earliest for which a step was asked, or zero
	stopAlarm func() bool
}

func newLoop(c clock.Clock, seed uint64) *loop {
	l := &loop{clock: c, random: rand.New(rand.NewPCG(seed, 0)), wake: make(chan struct{}, 1)}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.progress.L = l
	return l
}

// run locks the loop to call beat once a second, and step after each beat and whenever one was asked for.
func (l *loop) run(step, beat func()) {
	tick, stop := clock.After(l.clock, link.BeatInterval)
	for {
		select {
		case <-l.ctx.Done():
			stop()
			return
		case <-l.wake:
		case <-tick:
			l.locked(beat)
			tick, stop = clock.After(l.clock, link.BeatInterval)
		}
		l.Lock()
		if !l.closed() {
			l.clearAlarm()
			l.stepped = l.now()
			step()
			l.progress.Broadcast()
		}
		l.Unlock()
	}
}

func (l *loop) close() {
	l.closedAt = l.now()
	l.clearAlarm()
	l.progress.Broadcast()
}

func (l *loop) closed() bool { return !l.closedAt.IsZero() }

// now stands still once the loop is closed, since nobody was seen online after that.
func (l *loop) now() time.Time {
	if l.closed() {
		return l.closedAt
	}
	return l.clock.Now()
}

// reached reports whether a time has come. If not, there will be a step at that time or before.
func (l *loop) reached(at time.Time) bool {
	wait := at.Sub(l.now())
	if 0 < wait && wait < link.BeatInterval && !l.closed() && (l.alarm.IsZero() || at.Before(l.alarm)) {
		l.clearAlarm()
		l.alarm, l.stopAlarm = at, l.clock.AfterFunc(wait, func() { signal(l.wake) })
	}
	return wait <= 0
}

// stepAt asks for a step no later than at.
func (l *loop) stepAt(at time.Time) {
	if l.reached(at) {
		signal(l.wake)
	}
}

func (l *loop) clearAlarm() {
	if !l.alarm.IsZero() {
		l.stopAlarm()
		l.alarm = time.Time{}
	}
}

// await returns when done is true or ctx ends. It unlocks the loop while it waits.
func (l *loop) await(ctx context.Context, done func() bool) error {
	defer context.AfterFunc(ctx, func() { l.locked(l.progress.Broadcast) })()
	for !done() {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		l.progress.Wait()
	}
	return nil
}

// locked locks the loop while f runs.
func (l *loop) locked(f func()) {
	l.Lock()
	defer l.Unlock()
	f()
}

func (l *loop) jitter(limit time.Duration) time.Duration {
	return time.Duration(l.random.Int64N(int64(limit) + 1))
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
