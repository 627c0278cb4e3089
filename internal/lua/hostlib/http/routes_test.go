package http

import (
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"
)

func FuzzRoutePatterns(f *testing.F) {
	f.Add("GET /a/{b}/{c...}", "/a/{x}/")
	f.Add("a.b/{$}", "/ (registered at ")
	f.Fuzz(func(t *testing.T, first, second string) {
		routes := &lua.LTable{}
		routes.RawSetString(first, &lua.LFunction{})
		routes.RawSetString(second, &lua.LFunction{})
		if _, err := newSite(nil, routes); err != nil && strings.Contains(err.Error(), "routes.go") {
			t.Fatalf("the message names Go source: %v", err)
		}
	})
}
