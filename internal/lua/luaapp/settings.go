package luaapp

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Settings is the part of an app's environment that changes while it runs. It must not be changed.
type Settings struct {
	Plain, Secrets, Tags map[string]string
}

func (s *Settings) get(key string) lua.LValue {
	if secret, ok := s.Secrets[key]; ok {
		return lua.LString(secret)
	}
	return textOrNil(s.Plain, key)
}

func textOrNil(texts map[string]string, key string) lua.LValue {
	if text, ok := texts[key]; ok {
		return lua.LString(text)
	}
	return lua.LNil
}

// changedKeys returns the keys, in order, whose values differ within any pair of maps.
func changedKeys(pairs ...[2]map[string]string) []string {
	changed := map[string]bool{}
	for _, pair := range pairs {
		for _, texts := range pair {
			for key := range texts {
				if textOrNil(pair[0], key) != textOrNil(pair[1], key) {
					changed[key] = true
				}
			}
		}
	}
	return slices.Sorted(maps.Keys(changed))
}

// settingsWatch tells one actor of new settings, a change at a time. Changes that come faster than it runs are merged.
type settingsWatch struct {
	*state
	tell func(before, now *Settings)
	seen *Settings
	// These say that a task waits to start, and that one is in tell. They and seen are under the lock of settingsWatches.
	due, telling bool
}

// settingsWatches are those of all of an app's actors.
type settingsWatches struct {
	mu sync.Mutex
	// An actor's first watch tells nobody, and begins when the actor first reads a setting.
	byActor map[*state][]*settingsWatch
}

// begin gives an actor its first watch, unless it has one, and returns what that has seen.
func (ws *settingsWatches) begin(s *state) *Settings {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.byActor == nil {
		ws.byActor = map[*state][]*settingsWatch{}
	}
	if ws.byActor[s] == nil {
		ws.byActor[s] = []*settingsWatch{{state: s, tell: func(_, _ *Settings) {}, seen: s.app.deps.Settings()}}
	}
	return ws.byActor[s][0].seen
}

// add starts a watch where the actor's first is, so that no change falls between a read and a watch in one turn.
func (ws *settingsWatches) add(w *settingsWatch) (cancel func()) {
	w.seen = ws.begin(w.state)
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.byActor[w.state] = append(ws.byActor[w.state], w)
	w.wake()
	return func() {
		ws.mu.Lock()
		defer ws.mu.Unlock()
		ws.byActor[w.state] = slices.DeleteFunc(ws.byActor[w.state], func(other *settingsWatch) bool { return other == w })
	}
}

// end drops the watches of an actor that has stopped.
func (ws *settingsWatches) end(s *state) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	delete(ws.byActor, s)
}

// wake needs the lock.
func (w *settingsWatch) wake() {
	if !w.due && w.seen != w.app.deps.Settings() {
		w.due = true
		w.actor.Spawn(w.run)
	}
}

// SettingsChanged tells the app that Dependencies.Settings gives something new. Any goroutine may call it.
func (app *App) SettingsChanged() {
	app.settingsWatches.mu.Lock()
	defer app.settingsWatches.mu.Unlock()
	for _, watches := range app.settingsWatches.byActor {
		for _, w := range watches {
			w.wake()
		}
	}
}

func (w *settingsWatch) run() {
	ws := &w.app.settingsWatches
	ws.mu.Lock()
	w.due = false
	if w.telling { // that task wakes the watch again
		ws.mu.Unlock()
		return
	}
	before, now := w.seen, w.app.deps.Settings()
	w.seen, w.telling = now, true
	ws.mu.Unlock()
	defer func() {
		ws.mu.Lock()
		defer ws.mu.Unlock()
		w.telling = false
		w.wake()
	}()
	w.tell(before, now)
}

// envTables returns env.config and env.node.tags: plain tables, in which the main actor sets each key that changes.
func (app *App) envTables() (config, tags *lua.LTable) {
	s := app.main
	update := func(table *lua.LTable, before, now map[string]string) {
		for _, key := range changedKeys([2]map[string]string{before, now}) {
			s.vm.Set(table, lua.LString(key), textOrNil(now, key))
		}
	}
	watch := &settingsWatch{state: s, tell: func(before, now *Settings) {
		update(config, before.Plain, now.Plain)
		update(tags, before.Tags, now.Tags)
		s.turnEnded(nil)
	}}
	first := app.settingsWatches.begin(s)
	app.settingsWatches.add(watch)
	config, tags = luavm.TextRecord(s.root, first.Plain), luavm.TextRecord(s.root, first.Tags)
	return config, tags
}

// configModule binds luat.config.
type configModule struct{ *state }

func (c configModule) open() *lua.LTable {
	return c.functions(hostlib.Functions{"get": c.get, "watch": c.watch})
}

func (c configModule) get(L *lua.LState) int {
	const fn = "luat.config.get"
	if c.actor == nil {
		L.RaiseError("%s differs from node to node, and a file's top level may only build the app table; move this into init", fn)
	}
	c.app.settingsWatches.begin(c.state)
	return luavm.Push(L, c.app.deps.Settings().get(hostlib.Text(L, fn, 1, "the key of a setting")))
}

func (c configModule) watch(L *lua.LState) int {
	c.Effect(L, "luat.config.watch")
	fn, cancelled := callback(L, "luat.config.watch", 1), false
	w := &settingsWatch{state: c.state, tell: func(before, now *Settings) {
		for _, key := range changedKeys([2]map[string]string{before.Plain, now.Plain}, [2]map[string]string{before.Secrets, now.Secrets}) {
			if cancelled || before.get(key) == now.get(key) {
				continue
			}
			if _, err := c.Call("the watcher of the settings", fn, lua.LString(key), now.get(key)); errors.Is(err, actor.ErrEnded) || errors.Is(err, ErrExit) {
				return
			}
		}
	}}
	cancel := c.app.settingsWatches.add(w)
	return luavm.Push(L, c.handle("cancel", func() {
		cancelled = true
		cancel()
	}))
}
