package build

import (
	"maps"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
)

// api collects the exports of every Lua file. A name that is exported in several places
// offers the methods of them all.
func (b *builder) api() []release.Export {
	exports := map[string]release.Export{}
	for _, file := range slices.Sorted(maps.Keys(b.chunks)) {
		for _, found := range b.chunks[file].Exports() {
			methods, partial := b.methodsOf(found)
			export := exports[found.Name]
			export.Name, export.Partial = found.Name, export.Partial || partial
			for _, method := range methods {
				if len(method.Params) > 0 && method.Params[0] == "_" { // by custom, an unused self
					method.Params = method.Params[1:]
				}
				export.Methods = append(export.Methods, release.Method{Name: method.Name, Params: method.Params})
			}
			exports[found.Name] = export
		}
	}
	var api []release.Export
	for _, name := range slices.Sorted(maps.Keys(exports)) {
		export := exports[name]
		slices.SortStableFunc(export.Methods, func(a, b release.Method) int { return strings.Compare(a.Name, b.Name) })
		export.Methods = slices.CompactFunc(export.Methods, func(a, b release.Method) bool { return a.Name == b.Name })
		api = append(api, export)
	}
	return api
}

// methodsOf also looks into the module whose table an export offers.
func (b *builder) methodsOf(export luavm.Export) (methods []luavm.Method, partial bool) {
	if export.Module == "" {
		return export.Methods, export.Open
	}
	if chunk, _, _ := b.require(export.Module); chunk != nil {
		returned, open := chunk.Returned()
		return slices.Concat(export.Methods, returned), open || export.Open
	}
	return export.Methods, true
}
