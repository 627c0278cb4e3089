package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
)

var errNoEarlierState = errors.New("no state from before the update is kept")

// start carries out the update of the paper's Algorithm 1: teardown(C) gives the state, and init(C', state) takes it.
// Its precondition, that C' is the newer, is kept by the catalog's merge.
// No checkpoint comes between the two, so none mixes two versions. After a failure the state is kept untouched.
func (r *runner) start(a rollout.Start) rollout.Event {
	began := r.clock.Now()
	if a.Reason == rollout.Update && r.running != nil {
		r.status.update(func(s *protocol.Status) { s.Notice = "" })
	}
	// The goroutine holds the saver until the first checkpoint is taken. It leaves the runner's fields alone after initialized.
	initialized, saved := make(chan error, 1), make(chan error, 1)
	r.workers.Go(func() {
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
	if err := <-initialized; err != nil {
		failure := describeError(err)
		failure.Missing = failure.Missing || !r.fetcher.has(a.Target)
		return rollout.StartFailed{Err: failure}
	}
	v, pause := r.running, r.clock.Now().Sub(began)
	r.library.EndSwap()
	v.mayFail.Store(a.Record.CanFallBack())
	r.workers.Go(func() { r.probe(v, a.Record.CanFallBack()) })
	defer r.logStart(a, pause)
	return rollout.Started{HasReady: v.HasReady(), Saved: r.awaitSaved(saved)}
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
	limit := luaapp.NoLimit
	if errors.Is(context.Cause(v.ctx), errMemory) {
		// A state over four times its size at the start, and over 1/64 of the limit, would fail the next version too.
		limit = max(4*v.startSize, int(min(r.config.MemoryLimit/64, 1<<30)))
	}
	state, unusable := v.Teardown(limit)
	r.running = nil
	r.discard(v)
	if unusable == nil {
		r.saver.keep(state)
		return state, nil
	}
	r.saver.rewind()
	state, err := r.saver.states.latest()
	source := "the last checkpoint"
	if before := r.saver.states.before(); len(state.Data) > limit && before.Data != nil {
		state, source = before, "the state that it started with"
		r.saver.keep(state)
	}
	r.status.notice(fmt.Sprintf("version %v left no usable state (%v); going on from %s", v.target.Version, unusable, source))
	return state, err
}

// initialize takes the state down to a.Floor, and runs a.Target's up migrations and init on it.
func (r *runner) initialize(a rollout.Start, latest luaapp.State) (v *version, err error) {
	states, state := r.saver.states, latest
	if a.Rejected != "" {
		// One that a higher version left is of no use: the down migrations at hand do not cover it.
		state = states.before()
		if state.Data == nil || state.Schema.Compare(a.From.Version) > 0 {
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
	old, whyAbandoned := r.migrateDown(a, state)
	v.mayFail.Store(a.Undoable)
	v.startSize = len(old.Data)
	r.newest.Store(v)
	r.live.Store(v)
	r.errors.Store(0)
	if err := v.Start(v.ctx, old); err != nil {
		r.discard(v)
		return nil, err
	}
	if old.Data != nil && len(v.Between(old.Schema)) > 0 {
		states.backUp(old)
	}
	if whyAbandoned != nil {
		instead := "with no state"
		if old.Data != nil {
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

// migrateDown takes state down to a.Floor. Where that fails it uses a backup from before the up migration, and says why.
func (r *runner) migrateDown(a rollout.Start, state luaapp.State) (_ luaapp.State, whyAbandoned error) {
	from := a.From
	for _, kept := range r.state.Record.Kept {
		// A version that never saved leaves the state of the one before. If that was higher, only it has the down migrations.
		if kept.Version == state.Version && kept.Version.Compare(from.Version) > 0 {
			from = kept
		}
	}
	for state.Data != nil && a.Floor.Core().Compare(state.Schema.Core()) < 0 {
		migrated, err := r.runDowns(from, state, a.Floor)
		if err == nil {
			return migrated, whyAbandoned
		}
		whyAbandoned = cmp.Or(whyAbandoned, err)
		state = r.saver.states.backupBelow(state.Schema)
	}
	return state, whyAbandoned
}

func (r *runner) runDowns(from release.Target, state luaapp.State, floor crdt.Version) (luaapp.State, error) {
	content, err := build.ReadContent(r.store, from.Content)
	if err == nil && !needsDownMigration(content, floor, state.Schema) {
		state.Schema = floor
		return state, nil
	}
	if !r.state.Marker.MayMigrateDown() {
		return state, fmt.Errorf("the down migrations of %v kill the process", from.Version)
	}
	r.step(rollout.MigratingDown{})
	defer r.step(rollout.MigratingDown{Ended: true})
	v, err := r.load(r.ctx, from)
	if err != nil {
		return state, fmt.Errorf("version %v cannot run its down migrations: %w", from.Version, err)
	}
	defer v.cancel(nil)
	v.mayFail.Store(true)
	return v.Down(v.ctx, state, floor)
}

// needsDownMigration reports whether content has a migration above floor that state of this schema has had.
func needsDownMigration(content *release.Content, floor, schema crdt.Version) bool {
	return slices.ContainsFunc(content.Migrations, func(m release.Migration) bool {
		return m.Version.Core().Compare(floor.Core()) > 0 && m.Version.Core().Compare(schema.Core()) <= 0
	})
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
	case a.Reason == rollout.Resume, a.From == release.Target{}:
		r.log.Info("running", "app", r.app, "version", a.Target.Version)
	case a.Reason == rollout.Update:
		r.status.update(func(s *protocol.Status) { s.Swaps, s.Pause = s.Swaps+1, pause.Seconds() })
		r.log.Info("updated", "app", r.app, "version", a.Target.Version, "from", a.From.Version, "pause", pause)
	}
}
