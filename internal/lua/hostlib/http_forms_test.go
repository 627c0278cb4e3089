package hostlib_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"
)

const (
	urlEncoded = "application/x-www-form-urlencoded"
	multipart  = "multipart/form-data; boundary=B"
)

func part(disposition, rest string) string {
	return "--B\r\nContent-Disposition: form-data; " + disposition + "\r\n" + rest + "\r\n"
}

func post(address, path, contentType, body string) string {
	text, _ := ask(http.MethodPost, address, path, strings.NewReader(body), "Content-Type", contentType)
	return text
}

func TestForms(t *testing.T) {
	address := newTestNode(t).swap(serving(`["/"] = function(r) return {r.form, r.files, r.values("a")} end,
		["/raw"] = function(r) return #r.body end, ["/whole"] = function(r) r.values("a"); r.form.b = 2; return r.form, 200, {n = #luat.json.encode(r)} end`))
	const end = "--B--\r\n"
	whole := part(`name="a"`, "\r\n1") + end
	for _, c := range [][3]string{
		{urlEncoded + "; charset=UTF-8", "a=1+%C3%A9&a=2;3&b=5%&c", `200 [{"a":"1 é","b":"5%","c":""},{},["q","1 é","2;3"]]`},
		{"application/json", "a=1", `200 [{},{},["q"]]`},
		{multipart, end, `200 [{},{},["q"]]`},
		{
			multipart, part(`name="a"`, "\r\nx\r\ny") + part(`name="none"; filename=""`, "\r\n") + part(`name="a"; filename="%22é%22.png"`, "Content-Type: image/png\r\n\r\nP") + end,
			`200 [{"a":"x\r\ny"},{"a":{"data":"P","name":"\"é\".png","type":"image/png"}},["q","x\r\ny",{"data":"P","name":"\"é\".png","type":"image/png"}]]`,
		},
		{"multipart/form-data", whole, "400 the form is malformed: its content type names no boundary"},
		{multipart, "--B\r\n\r\nx\r\n" + end, "400 the form is malformed: a part has no Content-Disposition with a name"},
		{multipart, strings.Repeat(part(`name="b"`, "\r\n"), 10_001) + end, "413 the form is past the limit of 10,000 fields"},
		{urlEncoded, strings.Repeat("b&", 10_000) + "b", "413 the form is past the limit of 10,000 fields"},
		{urlEncoded, strings.Repeat("b&", 9_999) + "b", `200 [{"b":""},{},["q"]]`},
	} {
		equal(t, post(address, "/?a=q", c[0], c[1]), c[2])
		equal(t, post(address, "/raw", c[0], c[1]), fmt.Sprint("200 ", len(c[1])))
	}
	for cut := range len(whole) - len("\r\n") {
		if got := post(address, "/", multipart, whole[:cut]); !strings.HasPrefix(got, "400 the form is malformed: ") {
			t.Errorf("%q gave %s", whole[:cut], got)
		}
	}
	equal(t, post(address, "/whole", urlEncoded, "a=1"), `200 {"a":"1","b":2}`)
}

func TestTheNameOfAnUploadIsNoPath(t *testing.T) {
	address := newTestNode(t).swap(serving(`["/"] = function(r) return r.files.f.name end`))
	for given, want := range map[string]string{
		`="../../etc/x"`: "x", `="C:\Users\me\a b.jpg"`: "a b.jpg", `=".."`: "file", `="a/"`: "file", `=""`: "file",
		`*=UTF-8''..%2F%00%C3%A9%0A.txt`: "é.txt",
	} {
		equal(t, post(address, "/", multipart, part(`name="f"; filename`+given, "\r\nx")+"--B--"), "200 "+want)
	}
}

func TestCookiesAndEscapes(t *testing.T) {
	r := newTestNode(t)
	address := r.swap(serving(`["/"] = function(r) return r.cookies end`))
	escaped := r.run(`return luat.http.escape("a b+/é;&=")`)
	equal(t, escaped, "a%20b%2B%2F%C3%A9%3B%26%3D")
	got, _ := ask(http.MethodGet, address, "/", nil, "Cookie", "a="+escaped+`; b="x+y=="; a=2; bare; j={"k":"é"}`, "Cookie", "c=5%")
	equal(t, got, `200 {"a":"a b+/é;&=","b":"x+y==","c":"5%","j":"{\"k\":\"é\"}"}`)
	equal(t, get(address, "/"), "200 {}")
	r.gives(`return luat.http.escape(2^53)`, "9007199254740992")
	r.fails(`luat.http.escape()`, "wanted a string or a number")
}

func TestAPageIsABody(t *testing.T) {
	r := newTestNode(t)
	r.files = memoryFiles{"views/a.html": "<p>{{.}}</p>"}
	address := r.swap(serving(`["/"] = function(r) return luat.http.render("./views/a.html", r.query.q), 404 end`))
	got, header := ask(http.MethodGet, address, "/?q=<b>", nil)
	equal(t, got+" "+header.Get("Content-Type"), "404 <p>&lt;b&gt;</p> text/html; charset=utf-8")
	r.gives(`return tostring(luat.http.render("views/a.html", luat.http.render("views/a.html", "<")))`, "<p><p>&lt;</p></p>")
	r.fails(`luat.http.render("views/b.html")`, `"views/b.html" is not in the release`)
	r.fails(`luat.http.render("../a.html")`, "wanted a file of the release")
}

func TestUploadsStayInTheirFolderAndRunNoScript(t *testing.T) {
	r, dir, outside := newTestNode(t), t.TempDir(), t.TempDir()
	r.version.Dir = dir
	r.set("dir", lua.LString(dir))
	address := r.run(serving(`["/"] = luat.http.files(dir .. "/up"), ["/out/"] = luat.http.files(dir .. "/out"), ["/own/"] = function()
		return luat.http.files(dir .. "/up"), 200, {["content-type"] = "text/JavaScript", ["content-security-policy"] = "img-src *"} end`))
	equal(t, get(address, "/a.html")[:3], "404")
	must(0, os.MkdirAll(filepath.Join(dir, "up", "sub"), 0o700))
	for name, text := range map[string]string{"up/a.html": "<p>", "up/a.js": "x()", "up/gif": "GIF89a", "secret": "secret"} {
		must(0, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	must(0, os.WriteFile(filepath.Join(outside, "secret"), nil, 0o600))
	for name, target := range map[string]string{"up/near": "../secret", "up/far": outside, "out": outside} {
		must(0, os.Symlink(target, filepath.Join(dir, name)))
	}
	for path, want := range map[string]string{
		"/a.html": "200 <p> text/html; charset=utf-8 [sandbox]", "/a.js": "200 x() text/plain; charset=utf-8 [sandbox]", "/gif": "200 GIF89a image/gif [sandbox]",
		"/own/gif": "200 GIF89a text/plain; charset=utf-8 [img-src * sandbox]",
		"/near":    "404", "/far/secret": "404", "/out/secret": "404", "/sub": "404", "/": "404", "/gif/x": "404", "/..%2fsecret": "400",
	} {
		got, header := ask(http.MethodGet, address, path, nil)
		if got = fmt.Sprint(got, " ", header.Get("Content-Type"), " ", header["Content-Security-Policy"]); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
	_, header := ask(http.MethodGet, address, "/gif", nil)
	must(0, os.WriteFile(filepath.Join(dir, "up/gif"), []byte("another"), 0o600))
	got, _ := ask(http.MethodGet, address, "/gif", nil, "If-None-Match", header.Get("ETag"))
	equal(t, got, "200 another")
	r.fails(`luat.http.files(dir .. "/..")`, "or one under env.dir")
}

func TestARequestsQuery(t *testing.T) {
	r := newTestNode(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RequestURI) }))
	defer server.Close()
	r.set("url", lua.LString(server.URL))
	for options, want := range map[string]string{
		`url .. "/?z=1#top", query = {b = {1, "x y"}, ["a&"] = "é+", c = true, d = {}}`: "/?z=1&a%26=%C3%A9%2B&b=1&b=x%20y&c=true",
		`url, query = {id = 2^53}`: "/?id=9007199254740992",
		`url, query = {}`:          "/",
	} {
		r.gives("return luat.http.request{url = "+options+"}.body", want)
	}
	r.fails(`luat.http.request{url = url, query = {a = print}}`, "query.a is a function")
	r.fails(`luat.http.request{url = url, query = "a=1"}`, "wanted a table of names and values")
}

func TestAClientThatReadsOnlyOnceItHasSentHearsOfTheLimit(t *testing.T) {
	conn := must(net.Dial("tcp", newTestNode(t).swap(serving(`["/"] = print`))))
	defer conn.Close()
	fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", 2*maxBody)
	must(conn.Write(make([]byte, 2*maxBody)))
	equal(t, strings.HasSuffix(string(must(io.ReadAll(conn))), "\r\n\r\nthe request's body is past the limit of 16 MiB\n"), true)
}
