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
	// Hide, if set, blanks the secrets out of a text.
	Hide func(string) string
}

// withoutSecrets is for the text of an error that any member may get.
func (app *App) withoutSecrets(text string) string {
	if app.standalone || app.deps.Settings().Hide == nil {
		return text
	}
	return app.deps.Settings().Hide(text)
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

// changedKeys returns the keys whose values differ, in order.
func changedKeys(before, now map[string]string) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(now))
	slices.Sort(keys)
	return slices.DeleteFunc(slices.Compact(keys), func(key string) bool { return textOrNil(before, key) == textOrNil(now, key) })
}

// all returns the settings and the secrets as one.
func (s *Settings) all() map[string]string {
	all := map[string]string{}
	maps.Copy(all, s.Plain)
	maps.Copy(all, s.Secrets)
	return all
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
	release := w.actor.Hold()
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.byActor[w.state] = append(ws.byActor[w.state], w)
	w.wake()
	return func() {
		release()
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

// envView is env.config and env.node.tags: plain tables, in which the main actor sets each key that changes.
type envView struct {
	config, tags *lua.LTable
	shown        *Settings
}

// envTables makes those tables.
func (app *App) envTables() (config, tags *lua.LTable) {
	s := app.main
	first := app.settingsWatches.begin(s)
	s.env = &envView{luavm.TextRecord(s.root, first.Plain), luavm.TextRecord(s.root, first.Tags), first}
	app.settingsWatches.add(&settingsWatch{state: s, tell: func(_, _ *Settings) {
		s.refreshEnv()
		s.turnEnded(nil)
	}})
	return s.env.config, s.env.tags
}

// refreshEnv also runs before each handler, which may overtake the task of a watch.
func (s *state) refreshEnv() {
	if s.env == nil {
		return
	}
	before, now := s.env.shown, s.app.deps.Settings()
	if before == now {
		return
	}
	s.env.shown = now
	for _, key := range changedKeys(before.Plain, now.Plain) {
		s.vm.Set(s.env.config, lua.LString(key), textOrNil(now.Plain, key))
	}
	for _, key := range changedKeys(before.Tags, now.Tags) {
		s.vm.Set(s.env.tags, lua.LString(key), textOrNil(now.Tags, key))
	}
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
		for _, key := range changedKeys(before.all(), now.all()) {
			if cancelled {
				return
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
