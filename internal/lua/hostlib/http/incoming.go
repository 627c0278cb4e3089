package http

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// incoming is a request as its handler sees it. Forms and cookies are parsed at their
// first use, so a route that reads the body itself pays for neither, and is refused for neither.
type incoming struct {
	match
	body string

	parsed   bool
	fields   []field
	badForm  error
	answered bool
}

// table runs for every request, so its keys are constants, which need no allocation.
func (in *incoming) table() *lua.LTable {
	r, wildcards := in.request, luavm.NewTable(0, len(in.route.params))
	for _, name := range in.route.params {
		hostlib.SetField(wildcards, name, lua.LString(r.PathValue(name)))
	}
	headers := in.site.binding.headerTable(r.Header)
	luavm.Set(headers, lua.LString("host"), lua.LString(r.Host))
	query := luavm.NewTable(0, 0)
	for name, value := range QueryPairs(r.URL.RawQuery) {
		setFirst(query, name, lua.LString(value))
	}

	t := luavm.NewTable(0, 7)
	luavm.Set(t, lua.LString("method"), lua.LString(r.Method))
	luavm.Set(t, lua.LString("path"), lua.LString(r.URL.Path))
	luavm.Set(t, lua.LString("params"), wildcards)
	luavm.Set(t, lua.LString("query"), query)
	luavm.Set(t, lua.LString("headers"), headers)
	luavm.Set(t, lua.LString("body"), lua.LString(in.body))
	luavm.Set(t, lua.LString("remote"), lua.LString(r.RemoteAddr))
	metatable := luavm.NewTable(0, 1)
	luavm.Set(metatable, lua.LString("__index"), in.site.binding.L.NewFunction(in.index))
	t.Metatable = metatable
	return t
}

func setFirst(t *lua.LTable, name string, value lua.LValue) {
	key := lua.LValue(lua.LString(name))
	if luavm.Get(t, key) == lua.LNil {
		luavm.Set(t, key, value)
	}
}

func (in *incoming) index(L *lua.LState) int {
	var value *lua.LTable
	switch L.Get(2) {
	case lua.LString("values"):
		// It is not kept in the table, which could then be neither sent nor encoded.
		return luavm.Push(L, L.NewFunction(in.values))
	case lua.LString("cookies"):
		value = in.cookies()
	case lua.LString("form"):
		value = in.firstFields(L, false)
	case lua.LString("files"):
		value = in.firstFields(L, true)
	default:
		return 0
	}
	in.site.binding.VM().Set(L.CheckTable(1), L.Get(2), value)
	return luavm.Push(L, value)
}

func (in *incoming) cookies() *lua.LTable {
	t := luavm.NewTable(0, 0)
	for name, value := range CookiePairs(strings.Join(in.request.Header["Cookie"], ";")) {
		setFirst(t, name, lua.LString(value))
	}
	return t
}

func (in *incoming) firstFields(L *lua.LState, files bool) *lua.LTable {
	t := luavm.NewTable(0, 0)
	for _, f := range in.form(L) {
		if f.isFile() == files {
			setFirst(t, f.name, f.toLua())
		}
	}
	return t
}

func (in *incoming) values(L *lua.LState) int {
	if L.Get(1).Type() == lua.LTTable {
		L.Remove(1) // it was called with a colon
	}
	wanted, list := hostlib.Text(L, "request.values", 1, "the name of a field"), luavm.NewTable(0, 0)
	add := func(value lua.LValue) { luavm.Set(list, lua.LNumber(luavm.Len(list)+1), value) }
	for name, value := range QueryPairs(in.request.URL.RawQuery) {
		if name == wanted {
			add(lua.LString(value))
		}
	}
	for _, f := range in.form(L) {
		if f.name == wanted {
			add(f.toLua())
		}
	}
	return luavm.Push(L, in.site.binding.Arrays.On(list))
}

// form ends the handler if the form cannot be read. That is the client's mistake, so it must not count against the release.
func (in *incoming) form(L *lua.LState) []field {
	if !in.parsed {
		in.fields, in.badForm = parseForm(in.request.Header.Get("Content-Type"), in.body)
		in.parsed = true
	}
	if in.badForm != nil && !in.answered {
		luavm.Abort(L, fmt.Errorf("%w: %w", hostlib.ErrBadRequest, in.badForm))
	}
	if in.badForm != nil {
		hostlib.FailOutside(L, "request.form", in.badForm)
	}
	return in.fields
}

func (in *incoming) refuseForm() reply {
	if errors.Is(in.badForm, errTooManyFields) {
		return refusal(http.StatusRequestEntityTooLarge, in.badForm.Error())
	}
	return refusal(http.StatusBadRequest, in.badForm.Error())
}

func (f field) toLua() lua.LValue {
	if !f.isFile() {
		return lua.LString(f.value)
	}
	t := luavm.NewTable(0, 3)
	hostlib.SetField(t, "name", lua.LString(f.fileName))
	hostlib.SetField(t, "type", lua.LString(f.fileType))
	hostlib.SetField(t, "data", lua.LString(f.value))
	return t
}
