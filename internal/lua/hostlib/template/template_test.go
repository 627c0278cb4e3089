package template

import (
	"io"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func render(t *testing.T, page, data string) string {
	t.Helper()
	files := fstest.MapFS{}
	for name, text := range map[string]string{
		"page.html":     page,
		"v/layout.html": "\ufeff" + `<h1>{{block "title" .}}default{{end}}</h1>{{block "body" .}}{{end}}`,
		"v/wide.html":   `{{template "v/layout.html" .}}{{define "title"}}wide{{end}}{{define "body"}}wide{{end}}`,
		"v/row.html":    `<li>{{.}}</li>`,
		"v/broken.html": "\n{{if}}",
		"v/utf16.html":  "\xff\xfe\xe9\x00",
	} {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	vm, err := luavm.Open(luavm.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer vm.Close()
	chunk, err := luavm.Compile("data", []byte(data))
	if err != nil {
		t.Fatal(err)
	}
	values, err := vm.Call(vm.Load(chunk))
	if err != nil {
		t.Fatal(err)
	}
	r := NewRenderer(func(path string) (io.ReadCloser, error) { return files.Open(path) }, func() {})
	text, err := r.Render("page.html", values[0])
	if err != nil {
		return "error: " + err.Error()
	}
	return string(text)
}

func TestRender(t *testing.T) {
	for _, c := range [][3]string{
		{``, `nil`, ``},
		{`{{.a}}|{{.a.b}}|{{range .a}}x{{else}}none{{end}}`, `nil`, `||none`},
		{`{{.a.b}}|{{.e.b}}|{{len .e}}|{{if .e}}full{{end}}`, `{e = {}}`, `||0|`},
		{
			`<a href="{{.u}}" title="{{.s}}">{{.s}}</a><a href="/?q={{.s}}"></a><script>f({{.l}})</script>`, `{u = "javascript:x()", s = '<"', l = {1, 2.5, "</script>"}}`,
			`<a href="#ZgotmplZ" title="&lt;&#34;">&lt;&#34;</a><a href="/?q=%3c%22"></a><script>f([1,2.5,"\u003c/script\u003e"])</script>`,
		},
		{`{{range .}}{{.}} {{printf "%.1f %02d" . .}} {{gt . 20}} {{le . 20.0}} {{eq . 1 20}};{{end}}`, `{20, 20.2 + 0.1, 1e6}`,
			`20 20.0 20 false true true;20.3 20.3 20 true false false;1000000 1000000.0 1000000 true false false;`},
		{`{{index .l .i}}{{range .n}}.{{end}}{{eq (len .l) .n}}{{lt "a" "b"}}{{ne .x "a"}}`, `{l = {"a", "b"}, i = 1, n = 2}`, `b..truetruetrue`},
		{`{{printf "%.1f|%s" .no .no}}|{{print .no "a"}}|{{len .no}}|{{index .no 0}}{{index .l 2}}{{index .l -1}}{{index .e "k" "j"}}{{slice .no 1}}`, `{l = {1, 2}, e = {}}`, `||a|0|`},
		{`{{index .rooms 101}}{{index .rooms .id}}{{index .rooms "101"}}{{index . "l" 0}}`, `{rooms = {[101] = "x"}, id = 101, l = {"a"}}`, `xxxa`},
		{`{{slice .s 0 .n}} {{range slice .l 0 5}}{{.}}{{end}} {{range slice .l .n}}{{.}}{{end}}{{slice .s 9}}`, `{s = "abc", n = 2, l = {1, 2, 3}}`, `ab 123 3`},
		{`{{range $k, $v := .}}{{$k}}{{$v}}{{end}}`, `{b = true, a = 1, [7] = "x"}`, `7xa1btrue`},
		{`{{template "v/layout.html" .}}{{define "body"}}{{range .}}{{template "v/row.html" .}}{{end}}{{end}}`, `{"<"}`, `<h1>default</h1><li>&lt;</li>`},
		{`{{template "v/wide.html"}}{{define "body"}}own{{end}}`, `nil`, `<h1>wide</h1>own`},
		{`{{template "v/utf16.html"}}`, `nil`, `é`},
		{`[{{range .}}{{template "page.html" .}}{{end}}]`, `{{}, {{}}}`, `[[][[]]]`},
		{`{{len .}}`, `(function() local t = {} for _ = 1, 60 do t = {t, t} end return t end)()`, `2`},
	} {
		if got := render(t, c[0], "return "+c[1]); got != c[2] {
			t.Errorf("%s\n got %s\nwant %s", c[0], got, c[2])
		}
	}
}

func TestErrorsNameTheirPlace(t *testing.T) {
	for _, c := range [][3]string{
		{"\n{{if .a}}", `nil`, `page.html:2: unexpected EOF`},
		{`{{upper .}}`, `nil`, `page.html:1: function "upper" not defined`},
		{`{{template "v/broken.html"}}`, `nil`, `v/broken.html:2: missing value for if`},
		{`{{if .}}{{template "row.html"}}{{end}}`, `nil`, `page.html:1:19: "row.html" is not in the release; write its path from the app's folder`},
		{`{{template "body"}}`, `nil`, `page.html:1:11: template "body" is not defined`},
		{`<a href="{{.}}>`, `nil`, `page.html: the page ends inside a tag`},
		{`{{if .}}<a href="{{end}}`, `nil`, `page.html:1:5: one branch leaves a tag or a quote open`},
		{`{{template "page.html"}}`, `nil`, `page.html: templates are nested more than 100 deep`},
		{strings.Repeat("{{if 1}}", 101) + strings.Repeat("{{end}}", 101), `nil`, `page.html: actions are nested more than 100 deep`},
		{`{{range 99}}{{$}}{{end}}`, `("x"):rep(2^18)`, `page.html: the page is past the limit of 16 MiB`},
		{strings.Repeat(" ", MaxFile+1), `nil`, `page.html: a template may have 1 MiB`},
		{`{{gt .a 1}}`, `{a = "2"}`, `page.html:1:2: executing "page.html" at <gt .a 1>: error calling gt: wanted two numbers or two strings`},
		{`{{len .}}`, `1`, `page.html:1:2: executing "page.html" at <len .>: error calling len: wanted a table or a string`},
		{``, `{a = {print}}`, `data.a[1] is a function, which a template cannot show`},
		{``, `(function() local t = {} t.me = t return t end)()`, `data.me is a table that contains itself`},
	} {
		if got := render(t, c[0], "return "+c[1]); !strings.HasPrefix(got, "error: "+c[2]) {
			t.Errorf("%.50s\n got %.200s\nwant %s", c[0], got, c[2])
		}
	}
}
