package node

import (
	"cmp"
	"fmt"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

// migrateDown undoes the migrations that a.Target cannot start on. Where a down function is missing or fails it takes
// the backup from before the up, and says why; but only if that loses no confirmed work, or the publisher has consented.
func (r *runner) migrateDown(a rollout.Start, state luaapp.State, listed []release.Step) (_ luaapp.State, whyAbandoned, err error) {
	writer := state.Migrated.Writer
	if !state.Migrated.Recorded() {
		writer = r.formerWriter(a, state)
	}
	for state.Exists() {
		if !state.Migrated.Recorded() {
			if state.Migrated, err = r.inferMigrated(a, state, writer, listed); err != nil {
				return state, nil, err
			}
		}
		least, most := a.Keeps(state.Migrated, listed)
		undone, stuck := r.undo(a, state, writer, least)
		if stuck != nil && most > least {
			undone, stuck = r.undo(a, state, writer, most)
		}
		if stuck == nil {
			return undone, whyAbandoned, nil
		}
		whyAbandoned = cmp.Or(whyAbandoned, stuck)
		earlier, err := r.saver.states.backupBefore(state)
		if !a.Discard && state.Migrated.ConfirmedSince(earlier.Migrated) {
			return state, nil, stateKept(a, stuck)
		}
		if err != nil {
			return state, nil, err
		}
		state = earlier
	}
	return luaapp.State{}, whyAbandoned, nil
}

// noticeEdits tells of each migration that v has in another form than the state has had. Two authors may have taken one key.
func (r *runner) noticeEdits(had release.Migrated, v *version) {
	listed := v.Steps()
	for _, step := range had.Steps {
		if own, isListed := release.FindStep(listed, step.Key); isListed && !step.SameCode(own) {
			r.status.notice(fmt.Sprintf("version %v has other code for the migration to %v, which this state has had, so it does not run; if it should, give it a new key",
				v.Version, step.Key))
		}
	}
}

// stateKept says why a.Target does not start, and what to do.
func stateKept(a rollout.Start, stuck error) error {
	const longest = 1 << 10 // so that the advice is not cut off
	command := "luat-go rollback --discard-state"
	if a.Reason != rollout.FallBack || a.Target.Version != a.From.Version {
		command += " " + a.Target.Version.String()
	}
	return fmt.Errorf("%s; the state is kept, since going back could lose confirmed work: publish a fix that keeps the migration, or give that work up with `%s`",
		logbook.Truncate(stuck.Error(), longest), command)
}

// undo runs the down functions of writer, for all but the first keep of the state's migrations.
func (r *runner) undo(a rollout.Start, state luaapp.State, writer release.Target, keep int) (luaapp.State, error) {
	if keep == len(state.Migrated.Steps) {
		return state, nil
	}
	if !r.state.Marker.MayMigrateDown() {
		return state, fmt.Errorf("the down migrations of %v kill the process", writer.Version)
	}
	r.step(rollout.MigratingDown{})
	defer r.step(rollout.MigratingDown{Ended: true})
	state, err := r.saver.states.encoded(state)
	if err != nil {
		return state, err
	}
	v, err := r.load(r.ctx, writer)
	if err != nil {
		return state, fmt.Errorf("version %v cannot run its down migrations: %w", writer.Version, err)
	}
	defer v.cancel(nil)
	v.mayFail.Store(true)
	r.inherit(v, len(state.Data))
	undone, err := v.Down(v.ctx, state, keep)
	undone.Schema = a.Floor
	return undone, err
}

// formerWriter finds the release that wrote a state of format 1. A version that never saved left the state of the one before.
func (r *runner) formerWriter(a rollout.Start, state luaapp.State) release.Target {
	for _, kept := range r.state.Record.Kept {
		if kept.Version == state.Version && kept.Version != a.From.Version {
			return kept
		}
	}
	return a.From
}

// inferMigrated makes the record for a state of format 1, which has had its writer's migrations up to its schema.
func (r *runner) inferMigrated(a rollout.Start, state luaapp.State, writer release.Target, listed []release.Step) (release.Migrated, error) {
	content, err := build.ReadContent(r.store, writer.Content)
	if err == nil {
		listed = nil
		for _, m := range content.Migrations {
			listed = append(listed, release.Step{Key: m.Version})
		}
	} else if a.Floor.Core().Compare(state.Schema.Core()) < 0 {
		return release.Migrated{}, fmt.Errorf("the migrations of version %v are unknown: %w", writer.Version, err)
	}
	had := release.Migrated{Writer: writer}
	for _, step := range listed {
		if state.HasHad(step.Key) {
			had.Steps = append(had.Steps, release.Step{Key: step.Key, By: writer})
		}
	}
	return had, nil
}
