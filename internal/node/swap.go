package node

import (
	"errors"
	"fmt"
	"strings"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// The functions here are called, and return, as their comments say about the saver: while
// it is paused no checkpoint is taken, so none can mix two versions.

// swap replaces whatever runs by next. If next does not start, the previous release does, from untouched state.
func (r *runner) swap(goal rollout.Goal, next *version) {
	r.report(goal, protocol.Swapping, "")
	from, began := r.standing.Current, r.clock.Now()
	var state luaapp.State
	if r.running != nil {
		r.board.update(func(s *protocol.Status) { s.Notice = "" })
		state = r.halt(actor.Updated, nil)
	} else {
		r.saver.pause()
		state = r.saver.state()
	}
	next.mayRetreat.Store(r.standing.Begun())
	if err := r.start(next, state, r.standing.Floor(state.Schema, goal), goal.Version.Compare(from.Version) < 0); err != nil {
		switch {
		case isStop(err):
		case r.refetched != goal.Target && !r.complete(goal.Target):
			// It met a file that the disk has spoilt. That is fetched again, and the release gets another try.
			r.refetched = goal.Target
		default:
			r.fail(goal.Target, err)
		}
		r.restart(state)
		return
	}
	pause := r.clock.Now().Sub(began)
	r.standing.Advance(goal)
	keys := next.KeyChanges()
	state.Gone = keys.Gone
	r.saver.keepBefore(state)
	r.settle()
	if from == (release.Target{}) {
		r.log.Info("running", "app", r.app, "version", goal.Version)
	} else {
		r.board.update(func(s *protocol.Status) { s.Swaps, s.Pause = s.Swaps+1, pause.Seconds() })
		log := r.log
		if len(keys.Dropped) > 0 {
			log = log.With("dropped", cut(strings.Join(keys.Dropped, ", ")))
		}
		log.Info("updated", "app", r.app, "version", goal.Version, "from", from.Version, "pause", pause)
	}
}

// halt stops the running version, pauses the saver, and returns the best state that can be had.
func (r *runner) halt(cutShort actor.Kind, cause error) luaapp.State {
	v, limit := r.running, luaapp.NoLimit
	if errors.Is(cause, errMemory) {
		// State that has grown out of all proportion is the fault itself, and would sink the next version too.
		limit = max(4*v.startSize, int(min(r.config.MemoryLimit/64, 1<<30)))
	}
	// Not before the handlers are done: one may still ask for a checkpoint.
	state, err := v.Stop(cutShort, limit, func() {
		v.mayRetreat.Store(true) // so that os.exit only ends the teardown
		v.cancel(nil)
		r.saver.pause()
	})
	r.running = nil
	r.live.Store(nil)
	r.discard(v)
	if err == nil {
		return state
	}
	r.system.Rewind()
	if state = r.saver.state(); len(state.Data) > limit {
		if before := r.saver.stateBefore(); before.Data != nil {
			r.notice(fmt.Sprintf("version %v left no usable state (%v); going on from the state that it started with", v.target.Version, err))
			return before
		}
	}
	r.notice(fmt.Sprintf("version %v left no usable state (%v); going on from the last checkpoint", v.target.Version, err))
	return state
}

// start takes state down to floor, and runs next on it. The saver is paused.
func (r *runner) start(next *version, state luaapp.State, floor crdt.Version, goingBack bool) error {
	r.vigil.Reach(next.target.Version)
	r.keepVigil()
	r.newest.Store(next)
	old, abandoned := r.reshape(state, floor)
	if goingBack {
		old = old.Regaining(r.saver.stateBefore())
	}
	r.live.Store(next)
	next.startSize = len(old.Data)
	r.errors.Store(0)
	if err := next.Start(next.ctx, old); err != nil {
		r.live.Store(nil)
		r.discard(next)
		return err
	}
	if old.Data != nil && len(next.Between(old.Schema)) > 0 {
		r.saver.backUp(old)
	}
	if abandoned != nil {
		instead := "with no state"
		if old.Data != nil {
			instead = fmt.Sprintf("from the state that version %v saved", old.Version)
		}
		r.notice(fmt.Sprintf("%v, so version %v starts %s; the abandoned state is kept in %s", abandoned, next.target.Version, instead, r.saver.abandon(state)))
	}
	if regained := next.KeyChanges().Regained; len(regained) > 0 && abandoned == nil {
		r.notice(cut(fmt.Sprintf("version %v had dropped keys of the state, which are back as they were before the update: %s", state.Version, strings.Join(regained, ", "))))
	}
	r.running, r.stalled, r.retry = next, nil, 0
	return nil
}

// reshape runs the down migrations of the release that is being left. Where that
// fails it uses a state from before the up migration, and says why.
func (r *runner) reshape(state luaapp.State, floor crdt.Version) (_ luaapp.State, abandoned error) {
	for state.Data != nil && floor.Core().Compare(state.Schema.Core()) < 0 {
		reshaped, err := r.down(state, floor)
		if err == nil {
			return reshaped, abandoned
		}
		if abandoned == nil {
			abandoned = err
		}
		state = r.saver.backupBelow(state.Schema)
	}
	return state, abandoned
}

func (r *runner) down(state luaapp.State, floor crdt.Version) (luaapp.State, error) {
	left := r.standing.Current
	if content, err := build.ReadContent(r.store, left.Content); err == nil && !crosses(content, floor, state.Schema) {
		state.Schema = floor
		return state, nil
	}
	if !r.vigil.MayDescend() {
		return state, fmt.Errorf("the down migrations of %v kill the process", left.Version)
	}
	r.vigil.Descents++
	r.keepVigil()
	defer func() {
		r.vigil.Descents = 0
		r.keepVigil()
	}()
	blamed := r.newest.Load()
	defer r.newest.Store(blamed)
	v, err := r.loadVersion(r.ctx, left, false)
	if err != nil {
		return state, fmt.Errorf("version %v cannot run its down migrations: %w", left.Version, err)
	}
	defer v.cancel(nil)
	v.mayRetreat.Store(true)
	return v.Down(v.ctx, state, floor)
}

func crosses(content *release.Content, floor, shape crdt.Version) bool {
	for _, m := range content.Migrations {
		if at := m.Version.Core(); at.Compare(floor.Core()) > 0 && at.Compare(shape.Core()) <= 0 {
			return true
		}
	}
	return false
}

// resume starts the current release from the last checkpoint. v and err are the result of loading it.
func (r *runner) resume(v *version, err error) {
	r.saver.pause()
	if r.startCurrent(v, err, r.saver.state()) {
		r.log.Info("running", "app", r.app, "version", r.standing.Current.Version)
	}
}

// restart starts the current release again on state, and resumes the saver.
func (r *runner) restart(state luaapp.State) {
	if !r.standing.Begun() || r.ctx.Err() != nil {
		r.rest(state, r.stalled)
		return
	}
	v, err := r.loadVersion(r.ctx, r.standing.Current, false)
	r.startCurrent(v, err, state)
}

func (r *runner) startCurrent(v *version, err error, state luaapp.State) bool {
	current := r.standing.Current
	_, canRetreat := r.standing.Fallback()
	if err == nil {
		v.mayRetreat.Store(canRetreat)
		err = r.start(v, state, state.Schema, false)
	}
	switch {
	case err == nil:
		r.settle()
	case isStop(err):
		r.rest(state, nil)
	case errors.Is(err, store.ErrDamaged), errors.Is(err, store.ErrNotFound), !r.complete(current):
		r.damaged.raise()
		r.rest(state, fmt.Errorf("fetching a damaged file again: %w", err))
	case canRetreat:
		r.fail(current, err)
		r.retreat(state)
	default:
		r.log.Error("the app does not start; trying again later", "version", current.Version, "error", err, "traceback", luaapp.Traceback(err))
		r.rest(state, err)
	}
	return err == nil
}

// retreat goes back to the latest earlier release that starts, and resumes the saver.
func (r *runner) retreat(state luaapp.State) {
	for {
		target, _ := r.standing.Fallback()
		err := r.startEarlier(target, state)
		if err != nil && !isStop(err) {
			if before := r.saver.stateBefore(); before.Data != nil && r.startEarlier(target, before) == nil {
				r.notice(fmt.Sprintf("version %v does not start on the state that %v left (%v), so it goes on from the state before the update; the abandoned state is kept in %s",
					target.Version, state.Version, err, r.saver.abandon(state)))
				err = nil
			}
		}
		if err == nil {
			r.standing.Retreat()
			r.settle()
			r.log.Warn("went back to the last good release", "version", target.Version)
			return
		}
		if !isStop(err) {
			r.log.Error("an earlier release does not start either", "version", target.Version, "error", err)
		}
		// The last one stays, to be tried again: what stops it may pass.
		if isStop(err) || len(r.standing.Fallbacks) == 1 {
			r.rest(state, fmt.Errorf("version %v does not start either: %w", target.Version, err))
			return
		}
		r.standing.DropFallback()
	}
}

func (r *runner) startEarlier(target release.Target, state luaapp.State) error {
	v, err := r.loadVersion(r.ctx, target, false)
	if err != nil {
		return err
	}
	v.mayRetreat.Store(len(r.standing.Fallbacks) > 1)
	return r.start(v, state, r.standing.Floor(state.Schema, rollout.Goal{Target: target}), true)
}

// settle completes a start: it saves a checkpoint, resumes the saver, and begins the probation.
func (r *runner) settle() {
	v := r.running
	_, canRetreat := r.standing.Fallback()
	v.mayRetreat.Store(canRetreat)
	r.share(blob.Hash{})
	r.library.Settle()
	r.workers.Go(func() { r.probe(v, canRetreat) })
	// Until the new standing is on disk, only the vigil remembers a release that kills the process.
	if r.saver.resume(v) == nil {
		r.suspectRunning()
	}
}

// rest leaves the node with nothing running and state safe, and resumes the saver.
func (r *runner) rest(state luaapp.State, why error) {
	r.stalled = why
	r.share(blob.Hash{})
	r.library.Settle()
	r.saver.keep(state)
	_ = r.saver.resume(nil) // it is reported as a trouble
}

// suspectRunning has a crash count against the version that runs, until it has lasted a probation.
func (r *runner) suspectRunning() {
	v := r.running
	if goal := r.goal(); v.proven == nil {
		r.vigil.Acquit()
	} else if r.vigil.Deaths == 0 || r.vigil.Suspect != goal.Target || !r.standing.Wants(goal) {
		r.vigil.Try(v.target, r.attempt())
	}
	r.keepVigil()
}

func (r *runner) attempt() uint64 {
	if goal := r.goal(); goal.Release != nil {
		return goal.Release.Attempt
	}
	return 0
}
