package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

const (
	firstRetry = 5 * time.Second
	lastRetry  = time.Minute
	// saveWait is how long an update waits for a checkpoint, which a stuck handler may hold up.
	saveWait = time.Second
	// fixWait is how long a node that keeps dying listens for a fix before it runs the same code again.
	fixWait = 3 * time.Second
)

var errKilledProcess = errors.New("the process ended uncleanly three times in a row while it was on probation")

// boot resumes the release that ran last, unless that keeps killing the process or a newer one is at hand.
func (r *runner) boot() {
	if !r.standing.Begun() {
		// With nothing to go back to, a release that failed gets another try.
		r.standing.Failure = nil
	}
	if r.vigil.Condemns() && r.judge() || r.exitedLast && r.fixIsKnown(r.standing.Current) {
		return
	}
	if !r.standing.Begun() || r.standing.MustRetreat() {
		return
	}
	current, err := r.loadVersion(r.ctx, r.standing.Current, false)
	if goal := r.goal(); r.wants(goal) && r.store.Has(goal.Content) && r.complete(goal.Target) &&
		(err != nil || goal.Release.Force || !current.HasReady()) {
		if err == nil {
			r.discard(current)
		}
		return
	}
	r.resume(current, err)
}

// judge deals with a release under which the process has died again and again. It reports whether boot is done.
func (r *runner) judge() bool {
	suspect := r.vigil.Suspect
	_, canRetreat := r.standing.Fallback()
	switch {
	case r.standing.Begun() && suspect != r.standing.Current:
		r.fail(suspect, errKilledProcess)
	case canRetreat:
		r.fail(suspect, errKilledProcess)
		r.saver.pause()
		r.retreat(r.saver.state())
		return true
	default:
		r.notice(fmt.Sprintf("the process has died %d times in a row under version %v, and has no earlier release to go back to", r.vigil.Deaths, suspect.Version))
		return r.fixIsKnown(suspect)
	}
	return false
}

// fixIsKnown asks the fleet for a release other than one that ends the process, and may do so before any news can arrive.
func (r *runner) fixIsKnown(faulty release.Target) bool {
	if len(r.mesh.Members()) > 0 {
		ctx, cancel := clock.WithTimeout(r.ctx, r.clock, fixWait)
		defer cancel()
		_ = r.learn(ctx) // with nobody in reach, what is known stands
	}
	goal := r.goal()
	return r.wants(goal) && goal.Target != faulty
}

// step does the next thing that needs doing, or waits until there is one.
func (r *runner) step(settled func()) {
	if v := r.running; v != nil && v.ctx.Err() != nil {
		r.recover(context.Cause(v.ctx))
		return
	}
	if v := r.running; v != nil && v.isProven() {
		v.proven = nil
		r.standing.Prove()
		r.vigil.Acquit()
		r.keepVigil()
		r.board.trouble(troubleMemory, nil)
		r.share(blob.Hash{})
		r.saver.wanted.raise()
	}
	goal := r.goal()
	if goal.Release != nil {
		r.standing.Hear(goal)
	}
	r.share(blob.Hash{})
	r.system.Expect(r.expects)
	if r.wants(goal) {
		r.update(goal, settled)
		return
	}
	if r.running == nil && r.stalled == nil && r.standing.Begun() {
		if r.standing.MustRetreat() {
			r.saver.pause()
			r.retreat(r.saver.state())
		} else {
			r.resume(r.loadVersion(r.ctx, r.standing.Current, false))
		}
		return
	}
	r.report(goal, "", "")
	settled()
	ctx, cancel := r.interruptible(goal)
	defer cancel()
	if r.running != nil {
		<-ctx.Done()
		return
	}
	// What stopped the app, such as a port in use, may pass.
	r.retry = min(max(firstRetry, 2*r.retry), lastRetry)
	later, stop := clock.After(r.clock, r.retry)
	defer stop()
	select {
	case <-later:
	case <-r.mended:
	case <-ctx.Done():
		return
	}
	if r.stalled = nil; !r.standing.Begun() {
		r.standing.Failure = nil
	}
}

// update takes the node to goal, unless something more urgent comes up before the swap.
func (r *runner) update(goal rollout.Goal, settled func()) {
	ctx, cancel := r.interruptible(goal)
	next, err := r.prepare(ctx, goal, settled)
	if err == nil && r.running != nil && !goal.Release.Force && !r.awaitReady(ctx, goal, settled) {
		r.discard(next)
		err = context.Canceled
	}
	cancel()
	switch {
	case err == nil:
		r.swap(goal, next)
	case errors.Is(err, store.ErrDamaged), errors.Is(err, store.ErrNotFound):
		_ = clock.Sleep(r.ctx, r.clock, retryFetch/10)
	case !isStop(err):
		r.fail(goal.Target, err)
		r.saver.wanted.raise()
	}
}

// prepare fetches, verifies, compiles and loads a release while the old one serves.
func (r *runner) prepare(ctx context.Context, goal rollout.Goal, settled func()) (*version, error) {
	if err := goal.Release.Readable(); err != nil {
		return nil, err
	}
	r.share(goal.Content)
	if !r.complete(goal.Target) {
		r.report(goal, protocol.Fetching, "")
		settled()
		d := r.supply.need(r.app, goal.Target)
		select {
		case <-d.done:
		case <-ctx.Done():
			return nil, context.Canceled
		}
		if d.err != nil {
			return nil, d.err
		}
	}
	r.report(goal, protocol.Loading, "")
	// The new code may kill the process, which should cost nothing that the old has done.
	r.saver.saveWithin(saveWait)
	return r.loadVersion(ctx, goal.Target, true)
}

func (r *runner) awaitReady(ctx context.Context, goal rollout.Goal, settled func()) bool {
	if !r.running.HasReady() {
		return true
	}
	// While the new version only waits, a crash or a want of memory is not its doing.
	suspect, next := r.vigil, r.newest.Swap(r.running)
	r.suspectRunning()
	reasons, decided := make(chan string, 1), make(chan bool, 1)
	go func(running *version) {
		decided <- running.AwaitReady(ctx, goal.Version, func(reason string) {
			select {
			case reasons <- reason:
			default:
			}
		})
	}(r.running)
	for last, said := "", false; ; {
		select {
		case reason := <-reasons:
			if !said || reason != last {
				r.report(goal, protocol.Deferred, reason)
			}
			if !said {
				r.log.Info("the app puts off the update", "version", goal.Version, "reason", reason)
				r.saver.wanted.raise()
				settled()
			}
			last, said = reason, true
		case ready := <-decided:
			if ready {
				r.vigil = suspect
				r.newest.Store(next)
			}
			return ready
		}
	}
}

// fail records that a release does not work here.
func (r *runner) fail(target release.Target, err error) {
	traceback := luaapp.Traceback(err)
	r.log.Error("the release failed", "version", target.Version, "error", err, "traceback", traceback)
	if goal := r.goal(); goal.Content == target.Content {
		r.standing.Failure = &rollout.Failure{Target: target, Attempt: goal.Release.Attempt, Error: cut(err.Error()), Traceback: cut(traceback)}
	}
	r.share(blob.Hash{})
}

// recover answers the failure of the version that runs.
func (r *runner) recover(cause error) {
	if r.ctx.Err() != nil {
		return
	}
	failed := r.running
	r.report(r.goal(), protocol.Swapping, "")
	state := r.halt(actor.Updated, cause)
	if _, ok := r.standing.Fallback(); ok {
		r.fail(failed.target, cause)
		r.retreat(state)
		return
	}
	r.board.trouble(troubleMemory, fmt.Errorf("the app was started again: %w", cause))
	r.restart(state)
}
