package luaapp

import (
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// inherit sets the defaults in self, and then the previous state, which may be nil.
func (app *App) inherit(previous *lua.LTable) {
	defaults := app.hooks.defaults
	if defaults == nil {
		defaults = app.main.Table(0, 0)
	}
	luavm.Each(defaults, func(key, value lua.LValue) bool {
		app.main.vm.Set(app.self, key, value)
		return true
	})
	if previous == nil {
		return
	}
	luavm.Each(previous, func(key, kept lua.LValue) bool {
		if luavm.Get(defaults, key) != lua.LNil {
			app.main.vm.Set(app.self, key, kept)
		} else if luavm.Get(app.self, key) == lua.LNil {
			app.main.vm.Set(app.self, key, kept)
			app.saver.unlisted = append(app.saver.unlisted, key.String())
		}
		return true
	})
}
