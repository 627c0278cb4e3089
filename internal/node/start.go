package node

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/stack"
)

const initPatience = 2 * time.Second

var (
	errNoEarlierState = errors.New("no state from before the update is kept")
	errOvertaken      = errors.New("a newer release has arrived")
)

// start carries out the update of the paper's Algorithm 1: teardown(C) gives the state, and init(C', state) takes it.
// Its precondition, that C' is the newer, is kept by the catalog's merge.
// No checkpoint comes between the two, so none mixes two versions. After a failure the journal has the state untouched.
func (r *runner) start(a rollout.Start) rollout.Event {
	began := r.clock.Now()
	if a.Reason == rollout.Update && r.running != nil {
		r.status.update(func(s *protocol.Status) { s.Notice = "" })
	}
	r.newest.Store(r.running) // what its teardown takes does not count against the next
	// The goroutine holds the saver until the first checkpoint is taken. It leaves the runner's fields alone after initialized.
	initialized, saved, starting := make(chan error, 1), make(chan error, 1), r.state
	r.workers.Go(func() {
		stack.Reserve()
		r.halt(actor.Updated, func(state luaapp.State, err error) {
			var v *version
			if err == nil && a.Reason == rollout.Restore {
				v, err = r.replace(a, state)
			} else if err == nil {
				v, err = r.initialize(a, state)
			}
			if err != nil {
				initialized <- err
				return
			}
			r.running = v
			r.shown.Store(&view{Record: a.Record})
			initialized <- nil
			if a.Reason == rollout.Update {
				r.saver.states.keepBefore(state)
			}
			saved <- r.saver.follow(v)
		})
	})
	if err := r.awaitInit(starting, a, initialized); errors.Is(err, errOvertaken) {
		return rollout.Overtaken{Goal: r.goal()}
	} else if err != nil {
		failure := r.describeError(err)
		failure.Missing = failure.Missing || !r.fetcher.has(a.Target)
		return rollout.StartFailed{Err: failure}
	}
	v, pause := r.running, r.clock.Now().Sub(began)
	r.library.EndSwap()
	r.fetcher.dropObsolete(r.app)
	v.mayFail.Store(a.Record.CanFallBack() || r.state.Runtime.OnTrial)
	r.workers.Go(func() { r.probe(v) })
	r.workers.Go(func() { r.prepareNext(v, r.gossip.usualUpdate()) })
	defer r.logStart(a, pause)
	return rollout.Started{HasReady: v.HasReady(), Saved: r.awaitSaved(saved)}
}

// awaitInit returns the result of a start. One that takes long is cut short once the files of a newer release are here.
// It reads a copy of the rollout state, since down migrations change that meanwhile.
func (r *runner) awaitInit(state rollout.State, a rollout.Start, initialized <-chan error) error {
	for {
		passed, stop := clock.After(r.clock, initPatience)
		select {
		case err := <-initialized:
			stop()
			return err
		case <-passed:
		}
		goal, v := state.Record.Goal(r.fleet()), r.live.Load()
		switch {
		case v == nil || v.target != a.Target || !state.Overtakes(goal, v.HasReady()):
		case r.fetcher.has(goal.Target):
			v.cancel(errOvertaken)
		default:
			r.fetcher.need(r.app, goal.Target)
		}
	}
}

// awaitSaved reports whether a version's first checkpoint is on disk. A handler that
// is stuck from the start holds that up, so another release ends the wait.
func (r *runner) awaitSaved(saved <-chan error) bool {
	for r.goal() == r.state.Goal {
		select {
		case err := <-saved:
			return err == nil
		case <-r.gossip.heard:
		}
	}
	return false
}

// halt stops the running version, if any. It calls then with the saver's lock held, and the best state that can be had.
func (r *runner) halt(cutShort actor.Kind, then func(luaapp.State, error)) {
	v := r.running
	if v == nil {
		r.saver.exclusively(func() { then(r.saver.states.latest()) })
		return
	}
	// The handlers finish before the lock is taken: one may still ask for a checkpoint.
	v.Drain(cutShort)
	v.mayFail.Store(true) // so that os.exit only ends the teardown
	v.cancel(nil)
	r.saver.exclusively(func() { then(r.teardown(v)) })
}

func (r *runner) teardown(v *version) (luaapp.State, error) {
	state, last, unusable := v.Teardown()
	r.running = nil
	r.discard(v)
	if unusable == nil {
		return r.saver.keep(state, last), nil
	}
	// Whatever was confirmed is in the last checkpoint.
	r.saver.rewind()
	r.status.notice(fmt.Sprintf("version %v left no usable state (%v); going on from the last checkpoint", v.target.Version, unusable))
	return r.saver.states.latest()
}

// initialize migrates the state to a.Target, and runs init on it.
func (r *runner) initialize(a rollout.Start, latest luaapp.State) (v *version, err error) {
	states, state := r.saver.states, latest
	if a.Rejected != "" {
		state = states.before()
		if state.Data == nil {
			return nil, errNoEarlierState
		}
	}
	v, r.loaded = r.loaded, nil
	if v == nil {
		v, err = r.load(r.ctx, a.Target)
	}
	if err != nil {
		return nil, err
	}
	old, whyAbandoned, err := r.migrateDown(a, state, v.Steps())
	if err != nil {
		r.discard(v)
		return nil, err
	}
	if old.Migrated.Writer == a.Target {
		r.resume(v, old.Size(), states.record.Allowance)
	} else {
		r.inherit(v, old.Size())
	}
	v.mayFail.Store(a.Undoable)
	v.record, v.migrated = a.Record, a.Migrated(old.Migrated, v.Steps())
	// A start uses up the state that a version has left, so what must outlast it is read from the journal first.
	migrates, unmigrated := len(v.migrated.Steps) > len(old.Migrated.Steps), old
	if migrates {
		unmigrated, err = states.encoded(old)
	}
	if whyAbandoned != nil && err == nil {
		state, err = states.encoded(state)
	}
	if err != nil {
		r.discard(v)
		return nil, err
	}
	r.newest.Store(v)
	r.live.Store(v)
	r.errors.Store(0)
	if r.system.HoldsNewer() {
		r.writeMarker(true) // so that after a power cut too it is known that they may have run
	}
	if err := v.Start(v.ctx, old); err != nil {
		r.discard(v)
		return nil, err
	}
	r.noticeEdits(old.Migrated, v)
	if migrates {
		// The lack of a state is backed up too, as what a new node goes back to.
		unmigrated.Migrated.Writer = cmp.Or(old.Migrated.Writer, a.Target)
		states.backUp(unmigrated)
	}
	if whyAbandoned != nil {
		instead := "with no state"
		if old.Exists() {
			instead = fmt.Sprintf("from the state that version %v saved", old.Version)
		}
		r.status.notice(fmt.Sprintf("%v, so version %v starts %s; the abandoned state is kept in %s", whyAbandoned, a.Target.Version, instead, states.abandon(state)))
	}
	if a.Rejected != "" {
		r.status.notice(fmt.Sprintf("version %v does not start on the state that %v left (%s), so it goes on from the state before the update; the abandoned state is kept in %s",
			a.Target.Version, latest.Version, a.Rejected, states.abandon(latest)))
	}
	return v, nil
}

// discard lets go of a version that has stopped or never started, if v is one.
func (r *runner) discard(v *version) {
	if v == nil {
		return
	}
	if v == r.loaded {
		r.loaded = nil
	}
	r.live.CompareAndSwap(v, nil)
	v.cancel(nil)
	v.Discard()
	r.newest.CompareAndSwap(v, r.running)
}

func (r *runner) logStart(a rollout.Start, pause time.Duration) {
	switch {
	case a.Reason == rollout.FallBack:
		r.log.Warn("went back to the last good release", "version", a.Target.Version)
	case a.Reason == rollout.Earlier:
		r.log.Warn("runs an earlier release of the fleet", "version", a.Target.Version)
	case a.Reason == rollout.Stay:
		r.log.Warn("runs the failed release again, since no earlier one can take its state", "version", a.Target.Version)
	case a.Reason == rollout.Resume, a.From == release.Target{}:
		r.log.Info("running", "app", r.app, "version", a.Target.Version)
	case a.Reason == rollout.Update:
		r.status.update(func(s *protocol.Status) { s.Swaps, s.Pause = s.Swaps+1, pause.Seconds() })
		r.log.Info("updated", "app", r.app, "version", a.Target.Version, "from", a.From.Version, "pause", pause)
	}
}
