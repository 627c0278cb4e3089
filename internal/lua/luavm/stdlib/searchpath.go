package stdlib

import (
	"path"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// SearchPath is a value of package.path.
type SearchPath string

// Templates returns those of p that can match a Lua file, cleaned and with forward slashes.
func (p SearchPath) Templates() (templates []string) {
	for template := range strings.SplitSeq(string(p), ";") {
		if template = path.Clean(strings.ReplaceAll(template, `\`, "/")); strings.HasSuffix(template, ".lua") {
			templates = append(templates, template)
		}
	}
	return templates
}

// Names returns what the host is asked for to find a module: first its own name, which
// stands for ?.lua and ?/init.lua, and then each other file that p gives, as "./lib/a/b.lua".
func (p SearchPath) Names(module string) []string {
	names, stem := []string{module}, strings.ReplaceAll(module, ".", "/")
	for _, template := range p.Templates() {
		name := "./" + path.Clean(strings.ReplaceAll(template, "?", stem))
		if template != "?.lua" && template != "?/init.lua" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// SearchPath returns package.path.
func (lib *packageLib) SearchPath() SearchPath {
	text, _ := engine.Get(lib.packages, lua.LString("path")).(lua.LString)
	return SearchPath(text)
}

// SetSearchPath sets package.path.
func (lib *packageLib) SetSearchPath(p SearchPath) {
	lib.m.Set(lib.packages, lua.LString("path"), lua.LString(p))
}

func (lib *packageLib) searchHost(L *lua.LState) int {
	module := checkString(L, 1)
	tried := "\n\tno file '" + strings.ReplaceAll(module, ".", "/") + ".lua' in the app"
	for i, name := range lib.SearchPath().Names(module) {
		proto, err := lib.find(name)
		if err != nil {
			engine.Raisef(L, "error loading module '%s': %v", module, err)
		}
		if proto != nil {
			return push(L, L.NewFunctionFromProto(proto))
		}
		if i > 0 {
			tried += "\n\tno file '" + strings.TrimPrefix(name, "./") + "'"
		}
	}
	return push(L, lua.LString(tried))
}
