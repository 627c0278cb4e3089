package http

import (
	"net/url"
	"slices"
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
		if _, err := newSite(nil, routes, guard{}); err != nil && strings.Contains(err.Error(), "routes.go") {
			t.Fatalf("the message names Go source: %v", err)
		}
	})
}

func FuzzQueries(f *testing.F) {
	f.Add("a=1&a=2&b=%C3+c&&=")
	f.Add("a=;% \xff")
	f.Fuzz(func(t *testing.T, query string) {
		got := url.Values{}
		for name, value := range QueryPairs(query) {
			got.Add(name, value)
		}
		strict, err := url.ParseQuery(query)
		for name := range strict {
			if err == nil && !slices.Equal(got[name], strict[name]) {
				t.Fatalf("%q is %q, want %q", name, got[name], strict[name])
			}
		}
		if escaped := EscapeURL(query); strings.Contains(escaped, " ") || EscapeURL(escaped) != escaped {
			t.Fatalf("escaped as %q", escaped)
		}
	})
}
