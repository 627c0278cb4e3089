package build

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
)

func TestABrokenTemplateIsRefusedAndAPlainPageIsNot(t *testing.T) {
	const broken, vue = "<p>\n{{if .a}}", "<p>{{ message }} {{#each x}}"
	for _, c := range []struct{ code, page, want string }{
		{``, broken, ""},
		{`local http = require "own"; http.render("v/page.html")`, broken, ""},
		{`luat.http.render("v/page.html")`, "{{.a}}", ""},
		{`luat.http.render("./v/page.html")`, broken, "app.lua:2: luat.http.render: v/page.html:2: unexpected EOF"},
		{`local l = require "luat"; local http = l.http; local render = http.render; render("v/page.html")`, vue, `function "message" not defined`},
		{`require("luat").http.render("unlisted.html")`, "", `"unlisted.html" is not in the release; list it`},
		{`luat.http.render("v/page.html")`, `{{template "unlisted.html"}}`, `v/page.html:1:11: "unlisted.html" is not in the release`},
		{`luat.http.render("v/page.html")`, `{{range 1000000000000}}{{end}}`, ""},
		{`luat.http.render("v/" .. name)`, broken, "v/page.html:2: unexpected EOF"},
		{`luat.http.render(name)`, vue, ""},
		{`luat.http.render(name)`, `{{template "v/open.html"}}">`, ""},
		{`local a; local b = a; a = b; a()`, broken, ""},
	} {
		files := fstest.MapFS{
			"app.lua":       {Data: fmt.Appendf(nil, "local luat = require 'luat' return { version = '1.0.0', files = 'v', init = function(name)\n%s end }", c.code)},
			"own.lua":       {},
			"unlisted.html": {},
			"v/page.html":   {Data: []byte(c.page)},
			"v/layout.html": {Data: []byte(`{{template "content" .}}`)},
		}
		if strings.Contains(c.page, "open.html") {
			files["v/open.html"] = &fstest.MapFile{Data: []byte(`<a href="{{.link}}`)}
		}
		_, err := Build(t.Context(), Source{FS: files, Entry: "app.lua", Name: "app"})
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s with %q: got %v, want %q", c.code, c.page, err, c.want)
		}
	}
}
