package luaapp

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/replica"
	lua "github.com/yuin/gopher-lua"
)

// watch is a function that hears of the changes in one shared object. Changes that come faster than it runs are merged.
type watch struct {
	sharedData
	object    replica.Object
	fn        *lua.LFunction
	cancelled bool                // only its actor's turns use it
	changed   map[string]struct{} // under the lock of watches; nil unless a call is due
}

// watches are those of all of an app's actors.
type watches struct {
	mu  sync.Mutex
	all []*watch
}

func (ws *watches) add(w *watch) (cancel func()) {
	release := w.actor.Hold()
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.all = append(ws.all, w)
	return func() {
		release()
		w.cancelled = true
		ws.remove(func(other *watch) bool { return other == w })
	}
}

func (ws *watches) remove(matches func(*watch) bool) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.all = slices.DeleteFunc(ws.all, matches)
}

// SharedChanged tells the app's watchers of a change. Any goroutine may call it.
func (app *App) SharedChanged(change replica.Change) {
	app.watches.mu.Lock()
	defer app.watches.mu.Unlock()
	for _, w := range app.watches.all {
		if w.object != change.Object {
			continue
		}
		if w.changed == nil {
			w.changed = map[string]struct{}{}
			w.actor.Spawn(w.tell)
		}
		for _, key := range change.Keys {
			w.changed[key] = struct{}{}
		}
	}
}

func (w *watch) tell() {
	data := w.app.data
	w.app.watches.mu.Lock()
	keys := slices.Sorted(maps.Keys(w.changed))
	w.changed = nil
	w.app.watches.mu.Unlock()
	if w.object.Kind == replica.Counter {
		w.call(lua.LNumber(data.Sum(w.object)))
	}
	for _, key := range keys {
		now := lua.LNil
		encoded, exists := data.Get(w.object, key)
		if w.object.Kind == replica.Set {
			now = lua.LBool(exists)
		} else if exists {
			var err error
			if now, err = w.listedValue(w.object, key, encoded); err != nil {
				w.report("the watcher of "+w.object.Name, err)
			}
			if err != nil || now == lua.LNil {
				continue // nil would say that the key was deleted
			}
		}
		if !w.call(w.value(key), now) {
			return
		}
	}
}

// call reports whether the watch may go on.
func (w *watch) call(args ...lua.LValue) bool {
	if w.cancelled {
		return false
	}
	_, err := w.Call("the watcher of "+w.object.Name, w.fn, args...)
	return errors.Unwrap(err) == nil
}
