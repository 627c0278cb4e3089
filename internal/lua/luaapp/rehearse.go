package luaapp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/replica"
	lua "github.com/yuin/gopher-lua"
)

// Rehearse is Start up to the end of init, after which the version ends. It also runs the migrations of shared maps on their values.
func (app *App) Rehearse(ctx context.Context, old State) error {
	err := app.setUp(ctx, old, false)
	if err == nil {
		err = app.run(ctx, "converting the shared maps", hookLimit, app.convertShared)
	}
	return cmp.Or(err, app.end())
}

// Losses tells of data that the new version lacks, or may lack. It is valid after Rehearse.
func (app *App) Losses() []string { return app.saver.losses }

func (app *App) convertShared() error {
	for _, name := range slices.Sorted(maps.Keys(app.Schemas)) {
		var values []string
		app.data.Each(replica.Object{Kind: replica.Map, Name: name}, func(_, stored string) { values = append(values, stored) })
		if len(values) == 0 {
			app.saver.losses = append(app.saver.losses, fmt.Sprintf("the map %q has a migration and no values; check its name", name))
		}
		for _, stored := range values {
			if _, err := app.readShared(name, stored); err != nil && !errors.Is(err, errNoForm) {
				return err
			}
		}
	}
	return nil
}

func keysOf(t *lua.LTable) (keys []lua.LValue) {
	luavm.Each(t, func(key, _ lua.LValue) bool {
		keys = append(keys, key)
		return true
	})
	return keys
}

// rehearseUp is migrateUp, and looks for the trace of a typo in the renaming of a key: the old key is gone, and the new one is not there.
func (app *App) rehearseUp(old State, state *lua.LTable) error {
	before := keysOf(state)
	if err := app.migrateUp(old, state); err != nil {
		return err
	}
	absent := func(keys []lua.LValue) string {
		var names []string
		for _, key := range keys {
			if !has(state, key) {
				names = append(names, key.String())
			}
		}
		slices.Sort(names)
		return strings.Join(names, ", ")
	}
	removed := absent(before)
	unset := absent(keysOf(app.hooks.defaults))
	if removed != "" && unset != "" {
		app.saver.losses = append(app.saver.losses, fmt.Sprintf("the migrations delete %s, and leave %s to the default; check that this loses nothing", removed, unset))
	}
	return nil
}
