package luaapp

import (
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// NoLimit is the size limit that every state meets.
const NoLimit = math.MaxInt

// State is a copy of an app's data, and of what its teardown returned. The zero value is that of a first start.
type State struct {
	Data []byte `msgpack:"Data"`
	// Version wrote the data. Schema is the version whose migrations it has had, which is lower after Down.
	Version crdt.Version `msgpack:"Version"`
	Schema  crdt.Version `msgpack:"Shape"`
	// Gone names the keys that the next version did not keep, in a state that is saved for going back.
	Gone []string `msgpack:"Gone"`

	earlier *State
	// tables lets the first start from a stopped app's state skip the decoding. Data stays untouched.
	tables *luaval.Saved
	// journal is what the first start from a replayed state continues.
	journal *atomic.Pointer[luaval.Replayed]
}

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
func (app *App) KeyChanges() KeyChanges { return app.saver.keys }

// Regaining returns a state whose start also gets those of earlier's Gone keys that it lacks.
// So going back undoes a release that dropped a key by mistake.
func (s State) Regaining(earlier State) State {
	if len(earlier.Gone) > 0 && earlier.Schema == s.Schema {
		s.earlier = &earlier
	}
	return s
}

// stateSaver copies the app's data out of its main Lua state, and back in.
type stateSaver struct {
	main *state
	size int // of the last copy, as a guess at the next
	keys KeyChanges

	tracker *luaval.Tracker // from Start on
	resumed bool            // the tracker has restored the old state
}

func (s *stateSaver) save(state *lua.LTable, carried lua.LValue, limit int) (*luaval.Saved, error) {
	both := s.main.Table(2, 0)
	luavm.Set(both, lua.LNumber(1), state)
	luavm.Set(both, lua.LNumber(2), carried)
	saved, err := luaval.Save(both, min(s.size, limit), limit)
	if err != nil {
		return new(luaval.Saved), err
	}
	s.size = len(saved.Data)
	return saved, nil
}

func (s *stateSaver) restore(old State) (previous *lua.LTable, carried lua.LValue, err error) {
	if old.Data == nil {
		return nil, lua.LNil, nil
	}
	s.size = len(old.Data)
	var both *lua.LTable
	if s.resumed {
		both = s.tracker.Root()
	} else if old.tables != nil {
		both = old.tables.Move(s.main.decoder.Maker)
	}
	if both == nil {
		both, err = luaval.Restore(old.Data, s.main.decoder.Maker)
		if err != nil {
			return nil, nil, err
		}
	}
	previous, ok := luavm.At(both, 1).(*lua.LTable)
	if !ok {
		return nil, nil, errors.New("the saved state is damaged: it holds no table")
	}
	luavm.SetMetatable(s.main.root, previous, s.main.record(fields{"__index": s.main.record(fields{"version": s.main.Version(old.Version)})}))
	return previous, luavm.At(both, 2), nil
}

func (s *stateSaver) regain(previous *lua.LTable, earlier *State) error {
	lacking := absentFrom(previous, earlier.Gone)
	if len(lacking) == 0 {
		return nil
	}
	both, err := luaval.Restore(earlier.Data, s.main.decoder.Maker)
	if err != nil {
		return err
	}
	if source, ok := luavm.At(both, 1).(*lua.LTable); ok {
		for _, key := range lacking {
			s.main.vm.Set(previous, lua.LString(key), source.RawGetString(key))
		}
		s.keys.Regained = lacking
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
