package luaapp

import (
	"errors"
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/replica"
	lua "github.com/yuin/gopher-lua"
)

// watch is a function that hears of the changes in one shared object. Changes that come faster than it runs are merged.
type watch struct {
	state   *state
	object  luaval.Shared
	fn      *lua.LFunction
	changed map[string]struct{} // under the app's lock; nil unless a call is due
}

func (s *state) watch(L *lua.LState, fn string, object luaval.Shared) int {
	app, w := s.app, &watch{state: s, object: object, fn: callback(L, fn, 2)}
	app.mu.Lock()
	defer app.mu.Unlock()
	app.watches[w] = struct{}{}
	return luavm.Push(L, s.handle("cancel", func() {
		app.mu.Lock()
		defer app.mu.Unlock()
		delete(app.watches, w)
	}))
}

func (app *App) dropWatches(s *state) {
	app.mu.Lock()
	defer app.mu.Unlock()
	maps.DeleteFunc(app.watches, func(w *watch, _ struct{}) bool { return w.state == s })
}

// SharedChanged tells the app's watchers of a change. Any goroutine may call it.
func (app *App) SharedChanged(change replica.Change) {
	app.mu.Lock()
	defer app.mu.Unlock()
	for w := range app.watches {
		if w.object != (luaval.Shared{Kind: change.Kind, Name: change.Name}) {
			continue
		}
		if w.changed == nil {
			w.changed = map[string]struct{}{}
			w.state.Spawn(w.tell)
		}
		for _, key := range change.Keys {
			w.changed[key] = struct{}{}
		}
	}
}

func (w *watch) tell() {
	s, name := w.state, w.object.Name
	s.app.mu.Lock()
	keys := slices.Sorted(maps.Keys(w.changed))
	w.changed = nil
	s.app.mu.Unlock()
	if w.object.Kind == replica.Counter {
		w.call(lua.LNumber(s.app.data.CounterValue(name)))
	}
	for _, key := range keys {
		now := lua.LNil
		if w.object.Kind == replica.Set {
			now = lua.LBool(s.app.data.SetHas(name, key))
		} else if data, ok := s.app.data.MapGet(name, key); ok {
			now = s.sharedValue(data)
		}
		if !w.call(s.sharedValue([]byte(key)), now) {
			return
		}
	}
}

// call reports whether the watch may go on.
func (w *watch) call(args ...lua.LValue) bool {
	app := w.state.app
	app.mu.Lock()
	_, active := app.watches[w]
	app.mu.Unlock()
	if !active {
		return false
	}
	_, err := w.state.Call("the watcher of "+w.object.Name, w.fn, args...)
	return errors.Unwrap(err) == nil
}
