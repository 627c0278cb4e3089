package stdlib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

type packageLib struct {
	m    *engine.Machine
	find func(name string) (*lua.FunctionProto, error)

	loaded, packages *lua.LTable
	require          *lua.LFunction
	completed        map[lua.LString]int // loads of each module that have finished
	onLoad           func(name string, module lua.LValue)
}

func openPackage(m *engine.Machine, find func(name string) (*lua.FunctionProto, error)) *packageLib {
	lib := &packageLib{m: m, find: find, loaded: loadedModules(m), completed: map[lua.LString]int{}}
	L := lib.m.L
	fill(lib.m, L.Env, functions{{"require", lib.requireModule}, {"module", lib.declareModule}})
	lib.require = field(L.Env, "require").(*lua.LFunction)
	lib.packages = module(lib.m, "package", functions{{"seeall", seeAll}})
	loaders := engine.NewTable(2, 0)
	m.SetInt(loaders, 1, L.NewFunction(lib.searchPreload))
	m.SetInt(loaders, 2, L.NewFunction(lib.searchHost))
	setField(lib.packages, "loaders", loaders)
	setField(lib.packages, "loaded", lib.loaded)
	setField(lib.packages, "preload", engine.NewTable(0, 1))
	setField(lib.packages, "path", lua.LString("./?.lua;./?/init.lua"))
	setField(lib.packages, "cpath", lua.LString(""))
	setField(lib.packages, "config", lua.LString(lua.LuaDirSep+"\n;\n?\n!\n-"))
	return lib
}

// Preload makes require(name) call loader.
func (lib *packageLib) Preload(name string, loader lua.LGFunction) {
	if preload, ok := field(lib.packages, "preload").(*lua.LTable); ok {
		lib.m.Set(preload, lua.LString(name), lib.m.L.NewFunction(loader))
	}
}

// Modules calls loaded with each module that is loaded already, and later with each that require loads.
func (lib *packageLib) Modules(loaded func(name string, module lua.LValue)) {
	lib.onLoad = loaded
	engine.Each(lib.loaded, func(name, module lua.LValue) bool {
		loaded(name.String(), module)
		return true
	})
}

func (lib *packageLib) packageTable(L *lua.LState, name string) *lua.LTable {
	tb, ok := field(lib.packages, name).(*lua.LTable)
	if !ok {
		fail(L, "'package.%s' must be a table", name)
	}
	return tb
}

func (lib *packageLib) searchPreload(L *lua.LState) int {
	name := checkString(L, 1)
	if loader := engine.Index(L, lib.packageTable(L, "preload"), lua.LString(name)); loader != lua.LNil {
		return push(L, loader)
	}
	return push(L, lua.LString("\n\tno field package.preload['"+name+"']"))
}

// requireModule puts nothing in package.loaded while a module loads,
// since the module may wait or be aborted. A second call that requires it
// meanwhile loads it too, and both get the value that was returned first.
func (lib *packageLib) requireModule(L *lua.LState) int {
	name := lua.LString(checkString(L, 1))
	if module := engine.Get(lib.loaded, name); lua.LVAsBool(module) {
		return push(L, module)
	}
	L.Replace(1, name)
	if lib.timesOnStack(L, name) > 1 {
		fail(L, "module '%s' requires itself, directly or through others", name)
	}
	before := lib.completed[name]
	module := engine.Apply(L, lib.findLoader(L, name), name)
	stored := engine.Get(lib.loaded, name)
	switch {
	case lib.completed[name] != before && lua.LVAsBool(stored), module == lua.LNil && stored != lua.LNil:
		module = stored
	case module == lua.LNil:
		module = lua.LTrue
	}
	lib.completed[name]++
	lib.m.Set(lib.loaded, name, module)
	if lib.onLoad != nil {
		lib.onLoad(string(name), module)
	}
	return push(L, module)
}

func (lib *packageLib) timesOnStack(L *lua.LState, name lua.LString) (n int) {
	for thread, f := range engine.Callers(L) {
		if f.Function() == lib.require && *f.Slot(thread, 1) == name {
			n++
		}
	}
	return n
}

func (lib *packageLib) findLoader(L *lua.LState, name lua.LString) lua.LValue {
	searchers, tried := lib.packageTable(L, "loaders"), ""
	for i := 1; ; i++ {
		searcher := engine.GetInt(searchers, i)
		if searcher == lua.LNil {
			fail(L, "module '%s' not found:%s", name, tried)
		}
		switch found := engine.Apply(L, searcher, name).(type) {
		case *lua.LFunction:
			return found
		case lua.LString:
			tried += string(found)
		}
	}
}

func (lib *packageLib) declareModule(L *lua.LState) int {
	name := checkString(L, 1)
	module, ok := field(lib.loaded, name).(*lua.LTable)
	if !ok {
		module = lib.findTable(L, name)
		lib.m.Set(lib.loaded, lua.LString(name), module)
	}
	if field(module, "_NAME") == lua.LNil {
		lib.m.Set(module, lua.LString("_M"), module)
		lib.m.Set(module, lua.LString("_NAME"), lua.LString(name))
		lib.m.Set(module, lua.LString("_PACKAGE"), lua.LString(name[:strings.LastIndex(name, ".")+1]))
	}
	caller, _ := engine.Level(L, 1)
	if caller.Line() < 0 {
		fail(L, "'module' not called from a Lua function")
	}
	caller.Function().Env = module
	for i := 2; i <= L.GetTop(); i++ {
		engine.Apply(L, L.Get(i), module)
	}
	return 0
}

// findTable returns the global table that a dotted name stands for, and makes those that are missing.
func (lib *packageLib) findTable(L *lua.LState, name string) *lua.LTable {
	tb := L.Env
	for part := range strings.SplitSeq(name, ".") {
		if field(tb, part) == lua.LNil {
			lib.m.Set(tb, lua.LString(part), engine.NewTable(0, 0))
		}
		inner, ok := field(tb, part).(*lua.LTable)
		if !ok {
			fail(L, "name conflict for module '%s'", name)
		}
		tb = inner
	}
	return tb
}

func seeAll(L *lua.LState) int {
	module := checkTable(L, 1)
	if module.Metatable == lua.LNil {
		engine.Of(L).SetMetatable(module, engine.NewTable(0, 1))
	}
	engine.Assign(L, module.Metatable, lua.LString("__index"), L.Env)
	return 0
}
