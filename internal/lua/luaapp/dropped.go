package luaapp

import (
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// KeyChanges is what a start did with the top-level keys of the state. Each list is in order.
type KeyChanges struct {
	// Gone are the keys of the old state that self lacked after init, also those that a migration renamed.
	Gone []string
	// Dropped are the keys that the migrations left in old, and that self lacked after init.
	Dropped []string
	// Regained are the keys that came from the earlier state of State.Regaining.
	Regained []string
}

// KeyChanges is valid after Start or Rehearse.
func (app *App) KeyChanges() KeyChanges { return app.keys }

// Regaining returns a state whose start also gets those of earlier's Gone keys that it lacks.
// So going back undoes a release that dropped a key by mistake.
func (s State) Regaining(earlier State) State {
	if len(earlier.Gone) > 0 && earlier.Schema == s.Schema {
		s.earlier = &earlier
	}
	return s
}

func (app *App) regain(previous *lua.LTable, earlier *State) error {
	lacking := absentFrom(previous, earlier.Gone)
	if len(lacking) == 0 {
		return nil
	}
	both, err := luaval.Restore(earlier.Data, app.main)
	if err != nil {
		return err
	}
	if source, ok := luavm.At(both, 1).(*lua.LTable); ok {
		for _, key := range lacking {
			luavm.Set(previous, lua.LString(key), source.RawGetString(key))
		}
		app.keys.Regained = lacking
	}
	return nil
}

func textKeys(t *lua.LTable) (keys []string) {
	luavm.Each(t, func(key, _ lua.LValue) bool {
		if text, ok := key.(lua.LString); ok {
			keys = append(keys, string(text))
		}
		return true
	})
	return keys
}

func absentFrom(t *lua.LTable, keys []string) (absent []string) {
	for _, key := range keys {
		if t.RawGetString(key) == lua.LNil {
			absent = append(absent, key)
		}
	}
	slices.Sort(absent)
	return absent
}
