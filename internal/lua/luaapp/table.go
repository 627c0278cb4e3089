package luaapp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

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
	// Schemas are by the name of a shared map. A migration that has only these is not among Migrations.
	Schemas map[string]Schema
	// NoSync lets an answer leave once its change is written, before that is synced.
	NoSync bool
	// HasMetatables is set if the table names classes.
	HasMetatables bool
	// Warnings name the fields that look like typos.
	Warnings []string
	// Skipped holds the warnings that mean that a migration does not run.
	Skipped []string
}

type hooks struct {
	init, teardown, updateMessage, ready, health *lua.LFunction
	defaults                                     *lua.LTable
}

var tableFields = []string{
	"name", "version", "state", "files", "requires", "migrations", "metatables", "init", "teardown", "updateMessage", "ready", "health",
}

// tableReader reads the app table, and keeps the first fault that it meets.
type tableReader struct {
	app *App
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

// fieldsOf reads t, which is the app table or a part of it.
func (r *tableReader) fieldsOf(L *lua.LState, t *lua.LTable) luavm.OptionTable {
	return luavm.FieldsOf(L, t, func(name, problem string) { r.fail(name, "%s", problem) })
}

func (r *tableReader) read(L *lua.LState) error {
	app, self := r.app, r.app.self
	o := r.fieldsOf(L, self)
	app.Version, app.Name = r.version(o.Get("version")), o.Text("name")
	app.Files, app.Requires = o.Strings("files"), o.Strings("requires")
	app.NoSync = o.Get("sync") == lua.LFalse
	o.Each("migrations", "a table", func(key, value lua.LValue) { r.addMigration(L, key, value) })
	slices.SortFunc(app.Migrations, func(a, b Migration) int { return a.Version.Compare(b.Version) })
	app.hooks = hooks{
		o.Function("init"), o.Function("teardown"), o.Function("updateMessage"), o.Function("ready"), o.Function("health"),
		cmp.Or(luavm.Option[*lua.LTable](o, "state", "a table of defaults"), app.main.Table(0, 0)),
	}
	r.readClasses(o)
	luavm.Each(self, func(key, _ lua.LValue) bool {
		if meant := intendedField(key); meant != "" && luavm.Index(L, self, meant) == lua.LNil {
			app.Warnings = append(app.Warnings, fmt.Sprintf("%s: %s means nothing to luat-go; did you mean %s?", r.where(key.String()), key, meant))
			if meant == "migrations" {
				app.Skipped = append(app.Skipped, app.Warnings[len(app.Warnings)-1])
			}
		}
		return true
	})
	if r.err == nil {
		hideDeclarations(L, app)
	}
	return r.err
}

func (r *tableReader) readClasses(o luavm.OptionTable) {
	const advice = "write it like { Cue = Cue }"
	app, metatables := r.app, r.app.main.Table(0, 0)
	o.Each("metatables", "a table; "+advice, func(key, value lua.LValue) {
		if key.Type() != lua.LTString || strings.ContainsAny(key.String(), "\t\n") {
			r.fail("metatables", "a key of metatables is %s, which is not a name; %s", luavm.Describe(key), advice)
		} else if value.Type() != lua.LTTable {
			r.fail("metatables", "metatables.%s is %s, wanted a table", key, luavm.Describe(value))
		}
		app.HasMetatables = true
		luavm.Set(metatables, key, value)
	})
	app.saver.classes.Ignore(app.self)
	app.saver.classes.Declare(metatables, app.hooks.defaults)
}

func intendedField(key lua.LValue) string {
	if name, ok := key.(lua.LString); ok && !slices.Contains(tableFields, string(name)) {
		return nearest.Slip(string(name), tableFields)
	}
	return ""
}

// hideDeclarations leaves the declared fields readable in self, but out of its state.
func hideDeclarations(L *lua.LState, app *App) {
	declared, meta := app.main.Table(0, 5), app.main.Table(0, 1)
	for _, name := range []string{"name", "files", "requires", "migrations", "metatables"} {
		luavm.Set(declared, lua.LString(name), luavm.Field(app.self, name))
	}
	luavm.Set(declared, lua.LString("version"), app.main.Version(app.Version))
	for _, name := range tableFields[:7] {
		luavm.Set(app.self, lua.LString(name), lua.LNil)
	}
	if class, ok := app.self.Metatable.(*lua.LTable); ok {
		luavm.Each(class, func(key, value lua.LValue) bool { luavm.Set(meta, key, value); return true })
		declared.Metatable = app.main.record(fields{"__index": luavm.Field(class, "__index")})
	}
	luavm.Set(meta, lua.LString("__index"), declared)
	L.SetMetatable(app.self, meta)
}

func (r *tableReader) version(value lua.LValue) crdt.Version {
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
