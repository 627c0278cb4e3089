package luaapp

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// ErrIrreversible is the error of Down where a migration has no down function.
var ErrIrreversible = errors.New("has no down function")

// Migration is one entry of the table's migrations.
type Migration struct {
	Version  crdt.Version
	up, down *lua.LFunction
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
	case m.up != nil || m.down != nil:
		app.Migrations = append(app.Migrations, m)
	}
}

// Between returns the migrations that lie between state of the schema version from and this version.
func (d *Declared) Between(from crdt.Version) []Migration {
	for i, m := range d.Migrations {
		if m.Version.Core().Compare(from.Core()) > 0 {
			return d.Migrations[i:]
		}
	}
	return nil
}

func (app *App) migrateUp(old State, previous *lua.LTable) error {
	for _, m := range app.Between(old.Schema) {
		if err := app.migrate(m.up, "the migration to "+m.Version.String(), previous); err != nil {
			return err
		}
	}
	return nil
}

// Down runs the down migrations that take state to the schema of version to, in place of Start.
func (app *App) Down(ctx context.Context, state State, to crdt.Version) (State, error) {
	defer func() { _ = app.end() }()
	migrated := new(luaval.Saved)
	err := app.begin(ctx, "a down migration", func() error {
		previous, carried, err := app.saver.restore(state)
		if err != nil || previous == nil {
			return err
		}
		for _, m := range slices.Backward(app.Between(to)) {
			if m.Version.Core().Compare(state.Schema.Core()) > 0 {
				continue
			}
			if m.down == nil {
				return fmt.Errorf("the migration to %v %w", m.Version, ErrIrreversible)
			}
			if err := app.migrate(m.down, "the migration down from "+m.Version.String(), previous); err != nil {
				return err
			}
		}
		migrated, err = app.saver.save(previous, carried, NoLimit)
		return err
	})
	if err != nil {
		return State{}, err
	}
	app.data.Commit()
	return State{Data: migrated.Data, Version: state.Version, Schema: to}, nil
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
