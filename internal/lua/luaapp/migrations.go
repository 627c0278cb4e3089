package luaapp

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/release"
	lua "github.com/yuin/gopher-lua"
)

// ErrIrreversible is the error of Down where a migration has no down function.
var ErrIrreversible = errors.New("has no down function")

// Migration is one entry of the table's migrations.
type Migration struct {
	Version     crdt.Version
	up, down    *lua.LFunction
	fingerprint string
}

// Reversible reports whether the migration has a down function.
func (m Migration) Reversible() bool { return m.down != nil }

func (r *tableReader) addMigration(L *lua.LState, key, value lua.LValue) {
	const advice = `write each like ["2.0.0"] = { up = function(state) ... end }`
	app := r.app
	version, err := crdt.ParseVersion(key.String())
	if key.Type() != lua.LTString || err != nil {
		r.fail("migrations", "a key of migrations is %s, which is not a version; %s", luavm.Describe(key), advice)
	}
	m, hasShared := Migration{Version: version}, false
	if steps, ok := value.(*lua.LTable); ok {
		o := r.fieldsOf(L, steps)
		m.up, m.down = o.Function("up"), o.Function("down")
		hasShared = r.readShared(L, version, o.Get("shared"))
		luavm.Each(steps, func(field, _ lua.LValue) bool {
			if !hasShared && nearest.Slip(field.String(), []string{"shared"}) != "" {
				app.Warnings = append(app.Warnings, fmt.Sprintf("%s: %s in the migration to %s means nothing to luat-go; did you mean shared?", r.where("migrations"), field, key))
			}
			return true
		})
	} else {
		m.up, _ = value.(*lua.LFunction)
	}
	switch {
	case m.up == nil && m.down == nil && !hasShared:
		r.fail("migrations", "the migration to %s has no up function; %s", key, advice)
	case slices.ContainsFunc(app.Migrations, func(other Migration) bool { return other.Version == version }):
		r.fail("migrations", "two keys of migrations mean version %v; keep one", version)
	case version.Core().Compare(app.Version.Core()) > 0:
		app.Warnings = append(app.Warnings, fmt.Sprintf("%s: the migration to %v does not run, because this is only version %v", r.where("migrations"), version, app.Version))
		app.Skipped = append(app.Skipped, app.Warnings[len(app.Warnings)-1])
	case m.up != nil || m.down != nil:
		m.fingerprint = fingerprint(m.up)
		app.Migrations = append(app.Migrations, m)
	}
}

// Steps lists the migrations of the state, in the order of their keys.
func (d *Declared) Steps() (steps []release.Step) {
	for _, m := range d.Migrations {
		steps = append(steps, release.Step{Key: m.Version, Fingerprint: m.fingerprint})
	}
	return steps
}

// HasHad reports whether the state has had the migration with this key. A first start needs none.
func (s State) HasHad(key crdt.Version) bool {
	if !s.Migrated.Recorded() {
		return s.Data == nil || key.Core().Compare(s.Schema.Core()) <= 0
	}
	_, had := release.FindStep(s.Migrated.Steps, key)
	return had
}

// Lacks returns the keys of the migrations that state has had, and that this version does not list.
func (d *Declared) Lacks(state State) (keys []crdt.Version) {
	listed := d.Steps()
	for _, step := range state.Migrated.Steps {
		if _, ok := release.FindStep(listed, step.Key); !ok {
			keys = append(keys, step.Key)
		}
	}
	return keys
}

func (app *App) migrateUp(old State, previous *lua.LTable) error {
	for _, m := range app.Migrations {
		if old.HasHad(m.Version) {
			continue
		}
		if err := app.migrate(m.up, "the migration to "+m.Version.String(), previous); err != nil {
			return err
		}
	}
	return nil
}

// Down undoes all but the first keep of the migrations that state has had, in place of Start.
func (app *App) Down(ctx context.Context, state State, keep int) (State, error) {
	defer func() { _ = app.end() }()
	var migrated []byte
	err := app.begin(ctx, "a down migration", func() error {
		previous, carried, err := app.restore(state)
		if err != nil || previous == nil {
			return err
		}
		for _, step := range slices.Backward(state.Migrated.Steps[keep:]) {
			i := slices.IndexFunc(app.Migrations, func(m Migration) bool { return m.Version == step.Key })
			if i < 0 || app.Migrations[i].down == nil {
				return fmt.Errorf("the migration to %v %w", step.Key, ErrIrreversible)
			}
			if err := app.migrate(app.Migrations[i].down, "the migration down from "+step.Key.String(), previous); err != nil {
				return err
			}
		}
		migrated = app.saver.save(previous, carried)
		return nil
	})
	if err != nil {
		return State{}, err
	}
	app.data.Commit()
	return State{Data: migrated, Version: state.Version, Schema: state.Schema, Migrated: state.Migrated.Undone(keep)}, nil
}

func (app *App) migrate(step *lua.LFunction, what string, state *lua.LTable) error {
	if step == nil {
		return nil
	}
	results, err := app.main.vm.Call(step, state)
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	// The author may or may not have meant the table as the new state. A wrong guess would lose data.
	if returned, ok := first(results).(*lua.LTable); ok && returned != state {
		return fmt.Errorf("%s returns a table; edit the state in place, and return nothing", what)
	}
	return nil
}
