package luaapp

import (
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// Declared is what the app table says of its release.
type Declared struct {
	Name       string // empty if the table gives none
	Version    crdt.Version
	Files      []string
	Requires   []string
	Migrations []Migration // up to Version, in rising order
	// Warnings name the fields that look like slips.
	Warnings []string
}

// Migration is one entry of the table's migrations.
type Migration struct {
	Version  crdt.Version
	up, down *lua.LFunction
}

// Reversible reports whether the migration has a down function.
func (m Migration) Reversible() bool { return m.down != nil }

type hooks struct {
	init, teardown, updateMessage, ready, health *lua.LFunction
	defaults                                     *lua.LTable
}

var tableFields = []string{
	"name", "version", "state", "files", "requires", "migrations", "init", "teardown", "updateMessage", "ready", "health",
}

// tableReader keeps the first fault that it meets.
type tableReader struct {
	app *App
	L   *lua.LState
	err error
}

func (r *tableReader) where(field string) string {
	if line := r.app.program.Entry.FieldLine(field); line > 0 {
		return fmt.Sprintf("%s:%d", r.app.program.Name, line)
	}
	return r.app.program.Name
}

func (r *tableReader) fail(field, format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%s: %s", r.where(field), fmt.Sprintf(format, args...))
	}
}

func field[T lua.LValue](r *tableReader, t *lua.LTable, name, wanted string) T {
	value := r.L.GetField(t, name)
	typed, ok := value.(T)
	if !ok && value != lua.LNil {
		r.fail(name, "%s is %s, wanted %s", name, luavm.Describe(value), wanted)
	}
	return typed
}

func (app *App) readTable(L *lua.LState) error {
	r, self := &tableReader{app: app, L: L}, app.self
	hook := func(name string) *lua.LFunction { return field[*lua.LFunction](r, self, name, "a function") }
	app.Version = r.version()
	app.Name = string(field[lua.LString](r, self, "name", "a string"))
	app.Files, app.Requires = r.strings("files"), r.strings("requires")
	app.Migrations = r.migrations()
	app.hooks = hooks{
		hook("init"), hook("teardown"), hook("updateMessage"), hook("ready"), hook("health"),
		field[*lua.LTable](r, self, "state", "a table of defaults"),
	}
	luavm.Each(self, func(key, _ lua.LValue) bool {
		if meant := slipOf(key); meant != "" && L.GetField(self, meant) == lua.LNil {
			app.Warnings = append(app.Warnings, fmt.Sprintf("%s: %s means nothing to luat-go; did you mean %s?", r.where(key.String()), key, meant))
		}
		return true
	})
	if r.err == nil {
		app.hideDeclarations(L)
	}
	return r.err
}

func slipOf(key lua.LValue) string {
	if name, ok := key.(lua.LString); ok && !slices.Contains(tableFields, string(name)) {
		return nearest.Slip(string(name), tableFields)
	}
	return ""
}

// hideDeclarations leaves the declared fields readable in self, but out of its state.
func (app *App) hideDeclarations(L *lua.LState) {
	declared, meta := app.main.Table(0, 5), app.main.Table(0, 1)
	for _, name := range []string{"name", "files", "requires", "migrations"} {
		declared.RawSetString(name, app.self.RawGetString(name))
	}
	declared.RawSetString("version", app.main.Version(app.Version))
	for _, name := range tableFields[:6] {
		luavm.Set(app.self, lua.LString(name), lua.LNil)
	}
	if class, ok := app.self.Metatable.(*lua.LTable); ok {
		luavm.Each(class, func(key, value lua.LValue) bool { luavm.Set(meta, key, value); return true })
		declared.Metatable = app.main.record(fields{"__index": class.RawGetString("__index")})
	}
	meta.RawSetString("__index", declared)
	L.SetMetatable(app.self, meta)
}

func (r *tableReader) version() crdt.Version {
	value := r.L.GetField(r.app.self, "version")
	if version, ok := luavm.Held[crdt.Version](value); ok {
		return version
	}
	text, ok := value.(lua.LString)
	switch {
	case value == lua.LNil:
		r.fail("version", `the app table has no version; add one like version = "1.0.0"`)
	case !ok:
		r.fail("version", `version is %s; write it in quotes, like "1.0.0"`, luavm.Describe(value))
	}
	version, err := crdt.ParseVersion(string(text))
	if err != nil {
		r.fail("version", "%v", err)
	}
	return version
}

func (r *tableReader) strings(name string) (list []string) {
	if one, ok := r.L.GetField(r.app.self, name).(lua.LString); ok {
		return []string{string(one)}
	}
	t := field[*lua.LTable](r, r.app.self, name, "a list of strings")
	if t == nil {
		return nil
	}
	luavm.Each(t, func(key, value lua.LValue) bool {
		text, ok := value.(lua.LString)
		if !ok || key.Type() != lua.LTNumber {
			r.fail(name, "%s holds %s under %s, wanted a list of strings", name, luavm.Describe(value), luavm.Describe(key))
		}
		list = append(list, string(text))
		return true
	})
	return list
}

func (r *tableReader) migrations() (list []Migration) {
	const shape = `write each like ["2.0.0"] = { up = function(state) ... end }`
	t := field[*lua.LTable](r, r.app.self, "migrations", "a table")
	if t == nil {
		return nil
	}
	luavm.Each(t, func(key, value lua.LValue) bool {
		version, err := crdt.ParseVersion(key.String())
		if key.Type() != lua.LTString || err != nil {
			r.fail("migrations", "a key of migrations is %s, which is not a version; %s", luavm.Describe(key), shape)
		}
		m := Migration{Version: version}
		if steps, ok := value.(*lua.LTable); ok {
			m.up, m.down = field[*lua.LFunction](r, steps, "up", "a function"), field[*lua.LFunction](r, steps, "down", "a function")
		} else {
			m.up, _ = value.(*lua.LFunction)
		}
		if m.up == nil && m.down == nil {
			r.fail("migrations", "the migration to %s has no up function; %s", key, shape)
		}
		if slices.ContainsFunc(list, func(other Migration) bool { return other.Version == version }) {
			r.fail("migrations", "two keys of migrations mean version %v; keep one", version)
		}
		if version.Core().Compare(r.app.Version.Core()) <= 0 {
			list = append(list, m)
		} else {
			r.app.Warnings = append(r.app.Warnings, fmt.Sprintf("%s: the migration to %v does not run, because this is only version %v", r.where("migrations"), version, r.app.Version))
		}
		return r.err == nil
	})
	slices.SortFunc(list, func(a, b Migration) int { return a.Version.Compare(b.Version) })
	return list
}

// Between returns the migrations that lie between state shaped for from and this version.
func (d *Declared) Between(from crdt.Version) []Migration {
	for i, m := range d.Migrations {
		if m.Version.Core().Compare(from.Core()) > 0 {
			return d.Migrations[i:]
		}
	}
	return nil
}
