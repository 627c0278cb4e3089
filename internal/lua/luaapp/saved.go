package luaapp

import (
	"errors"
	"math"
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

	// tables lets the first start from a stopped app's state skip the decoding. Data stays untouched.
	tables *luaval.Saved
	// journal is what the first start from a replayed state continues.
	journal *atomic.Pointer[luaval.Replayed]
}

// Unlisted returns the keys that are kept though `state` no longer lists them. It is valid after Start or Rehearse.
func (app *App) Unlisted() []string { return app.saver.unlisted }

// stateSaver copies the app's data out of its main Lua state, and back in.
type stateSaver struct {
	main     *state
	size     int // of the last copy, as a guess at the next
	unlisted []string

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
