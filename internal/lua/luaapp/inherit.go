package luaapp

import (
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// predecessor is the self of the run before, as migrations and init see it.
type predecessor struct {
	*luaval.Restored
	self     *lua.LTable
	declared declaration
	// behind holds the entries that self does not inherit, unless a migration replaces them.
	behind *lua.LTable
	// withCode are the keys of those that hold a function or a handle.
	withCode []lua.LValue
}

// sort decides which entries stay behind. It needs the gaps, so it comes before Adopt.
func (p *predecessor) sort(app *App) {
	p.behind = luaval.NewTable()
	var keys []lua.LValue
	var tables []*lua.LTable
	luavm.Each(p.self, func(key, value lua.LValue) bool {
		switch t, isTable := value.(*lua.LTable); {
		case has(app.hooks.defaults, key), has(p.declared.listed, key):
		case p.declared.isCode(app, key, value):
			luavm.Set(p.behind, key, value)
		case isTable:
			keys, tables = append(keys, key), append(tables, t)
		}
		return true
	})
	withGaps := p.WithGaps(tables)
	for i, key := range keys {
		if withGaps[tables[i]] {
			luavm.Set(p.behind, key, tables[i])
			p.withCode = append(p.withCode, key)
		}
	}
}

func (p *predecessor) staysBehind(key lua.LValue) bool {
	return has(p.behind, key) && luavm.Get(p.behind, key) == luavm.Get(p.self, key)
}

// declarationAfterDown keeps behind what stays there, since its gaps are closed by now.
func (p *predecessor) declarationAfterDown() lua.LValue {
	if !p.declared.recorded {
		return lua.LNil
	}
	luavm.Each(p.self, func(key, _ lua.LValue) bool {
		if p.staysBehind(key) {
			luavm.Set(p.declared.fields, key, lua.LTrue)
		} else {
			luavm.Set(p.declared.fields, key, lua.LNil)
		}
		return true
	})
	return p.declared.encode()
}

func has(t *lua.LTable, key lua.LValue) bool { return luavm.Get(t, key) != lua.LNil }

// inherit sets the defaults in self, and then the state of the run before, if there was one.
func (app *App) inherit() {
	s, defaults, p := &app.saver, app.hooks.defaults, app.saver.predecessor
	declared, vm := declare(app), app.main.vm
	kept := luaval.NewTable()
	if p != nil {
		luavm.Each(p.self, func(key, value lua.LValue) bool {
			if !p.staysBehind(key) && (has(defaults, key) || luavm.Get(app.self, key).Type() != lua.LTFunction) {
				luavm.Set(kept, key, value)
			}
			return true
		})
		f := filler{app: app, predecessor: p, done: map[[2]*lua.LTable]bool{}}
		luavm.Each(kept, func(key, value lua.LValue) bool {
			if has(defaults, key) {
				f.fill(value, luavm.Get(defaults, key), luavm.Get(p.declared.outline, key))
				return true
			}
			// Should a later version list the key again, its defaults are not new.
			luavm.Set(declared.outline, key, luavm.Get(p.declared.outline, key))
			if has(p.declared.listed, key) || !p.declared.recorded {
				s.unlisted = append(s.unlisted, key.String())
			}
			return true
		})
	}
	for _, source := range []*lua.LTable{defaults, kept} {
		luavm.Each(source, func(key, value lua.LValue) bool {
			if p != nil && value == p.self {
				value = app.self
			}
			vm.Set(app.self, key, value)
			return true
		})
	}
	if p != nil {
		p.Redirect(vm, app.self)
	}
	slices.Sort(s.unlisted)
	s.declared = declared.encode()
}

// filler adds to inherited tables what is new in their defaults.
type filler struct {
	app *App
	*predecessor
	done map[[2]*lua.LTable]bool
}

// fill takes the outline of the run before too: what that had and kept lacks, the app has deleted.
func (f filler) fill(keptValue, defaultValue, outlineValue lua.LValue) {
	kept, _ := keptValue.(*lua.LTable)
	defaults, _ := defaultValue.(*lua.LTable)
	classes, vm := f.app.saver.classes, f.app.main.vm
	if kept == nil || defaults == nil || kept == f.self || classes.IsClass(kept) || classes.IsClass(defaults) || f.done[[2]*lua.LTable{kept, defaults}] {
		return
	}
	f.done[[2]*lua.LTable{kept, defaults}] = true
	outline, ok := outlineValue.(*lua.LTable)
	if !ok {
		outline = luaval.NewTable()
	}
	isNewClass := kept.Metatable == lua.LNil && (!has(outline, hasMetatable) || !f.declared.recorded)
	if defaults.Metatable != lua.LNil && !luaval.IsArray(defaults) && (isNewClass || classes.IsStandIn(kept.Metatable)) {
		luavm.SetMetatable(vm.L(), kept, defaults.Metatable)
	}
	gaps := f.Gaps(kept)
	luavm.Each(defaults, func(key, value lua.LValue) bool {
		switch {
		case key.Type() != lua.LTString:
		case has(kept, key):
			f.fill(luavm.Get(kept, key), value, luavm.Get(outline, key))
		case !has(outline, key), gaps[key], value.Type() == lua.LTFunction:
			vm.Set(kept, key, value)
		}
		return true
	})
}

// endInheritance follows init, and lets go of the old state.
func (app *App) endInheritance() {
	if p := app.saver.predecessor; p != nil {
		app.saver.predecessor = nil
		p.Retry(app.main.vm)
		p.logLosses(app)
	}
}

// logLosses names what self lacks even after init.
func (p *predecessor) logLosses(app *App) {
	warn := func(message, path string, details ...any) {
		app.deps.Logger.Warn(message, append([]any{"path", path}, details...)...)
		app.saver.losses = append(app.saver.losses, path+": "+message)
	}
	for _, key := range p.withCode {
		if p.staysBehind(key) && !has(app.self, key) {
			warn("a key stayed behind, since it holds a function or a handle; list it in `state` to keep its data", luaval.Path("self", key))
		}
	}
	luavm.Each(p.self, func(key, _ lua.LValue) bool {
		if !p.staysBehind(key) && !has(app.hooks.defaults, key) && luavm.Get(app.self, key).Type() == lua.LTFunction {
			warn("a function has taken the place of a key of the state; a migration can move the data", luaval.Path("self", key))
		}
		return true
	})
	for key := range p.Gaps(p.self) {
		if has(p.declared.listed, key) && !lua.LVAsBool(luavm.Get(app.self, key)) {
			warn(gapMessage, luaval.Path("self", key), "count", 1)
		}
	}
	for _, loss := range p.Losses(app.self) {
		switch path := "self" + loss.Path; {
		case !loss.IsClass:
			warn(gapMessage, path, "count", loss.Count)
		case loss.Class == "":
			warn("an object has lost its class, which has no name; list the class in `metatables`, and set it again in a migration", path, "count", loss.Count)
		default:
			warn("this version lacks the class of an object, or a metamethod of it", path, "count", loss.Count, "class", loss.Class)
		}
	}
}

const gapMessage = "a function or a handle in the state was not kept; set it again in init"
