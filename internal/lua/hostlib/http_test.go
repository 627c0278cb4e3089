package hostlib_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

func serving(routes string) string {
	return `server = luat.http.serve(0, {` + routes + `}); return server.address`
}

// ask sends one request, follows no redirect, and returns "status body".
func ask(method, address, path string, body io.Reader, headers ...string) (string, http.Header) {
	request := must(http.NewRequest(method, "http://"+address+path, body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	r, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err.Error(), nil
	}
	defer r.Body.Close()
	return strings.TrimSpace(fmt.Sprint(r.StatusCode, " ", string(must(io.ReadAll(r.Body))))), r.Header
}

func get(address, path string) string {
	text, _ := ask(http.MethodGet, address, path, nil)
	return text
}

func TestServe(t *testing.T) {
	address := newTestNode(t).swap(serving(`
				["POST /x/{id}/{rest...}"] = function(r)
					return {r.method, r.path, r.params, r.query, r.headers["x-a"], r.body, r.remote:match("^[^:]*")},
						201, {["Set-Cookie"] = {"a=1", "b=2"}, ["content-length"] = 1}
				end,
				["GET /text"] = function() return "<b>" end,
				["GET /none"] = function() end`))
	got, header := ask(http.MethodPost, address, "/x/a%20b/c/d?q=1&q=2", strings.NewReader("hi"), "X-A", "1", "X-A", "2")
	equal(t, got, `201 ["POST","/x/a b/c/d",{"id":"a b","rest":"c/d"},{"q":"1"},"1, 2","hi","127.0.0.1"]`)
	equal(t, fmt.Sprint(header["Content-Type"], header["Set-Cookie"]), "[application/json] [a=1 b=2]")
	_, header = ask(http.MethodGet, address, "/text", nil)
	equal(t, header.Get("Content-Type"), "text/plain; charset=utf-8")
	equal(t, get(address, "/none"), "204")
	equal(t, get(address, "/other")[:3], "404")
	equal(t, get(address, "/x/1/2")[:3], "405")
}

func TestHandlerFailures(t *testing.T) {
	r := newTestNode(t)
	for body, logged := range map[string]string{
		`error("secret")`:                     "app.lua:1: secret",
		`return {f = print}`:                  "body.f is a function",
		`return "", 99`:                       "the status is a number (99)",
		`return "", 200, {a = "1\r\nb: 2"}`:   "without line breaks",
		`return "", 200, {["a\r\nb"] = "1"} `: "a header's name",
	} {
		address := r.swap(serving(`["/"] = function() ` + body + ` end`))
		equal(t, get(address, "/"), "500 the handler failed; the node's log has the cause")
		r.logged(logged)
	}
}

func TestServeRefuses(t *testing.T) {
	r := newTestNode(t)
	for args, want := range map[string]string{
		`70000, {}`:                "argument 1 is a number (70000), wanted a port",
		`"localhost", {}`:          "wanted a port",
		`0`:                        "argument 2 is missing",
		`0, {print}`:               "a route's key is a number",
		`0, {["/"] = "x"}`:         `the handler of "/" is a string`,
		`0, {["get /"] = print}`:   "capitals",
		`0, {["/a/:id"] = print}`:  "write a parameter as {id}",
		`0, {["GET a/b"] = print}`: `must start with "/"`,
		`0, {["GET /{a"] = print}`: "bad wildcard",
		`0, {["/{a}"] = print, ["/{b}"] = print}`: `pattern "/{b}" conflicts with pattern "/{a}": `,
	} {
		r.fails("luat.http.serve("+args+")", want)
	}
	r.fails(`luat.http.serve(tostring(luat.http.serve(0, {}).port), {})`, "already serves")
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	r.fails(fmt.Sprintf(`luat.http.serve(%q, {})`, taken.Addr()), "cannot listen on "+taken.Addr().String())
	r.child = true
	r.fails(`luat.http.serve(0, {})`, "a child actor cannot serve")
}

func TestBodyLimit(t *testing.T) {
	r := newTestNode(t)
	address := r.swap(serving(`["/"] = function(r) return #r.body end`))
	full := strings.Repeat("x", maxBody)
	var all sync.WaitGroup
	for range 2*maxBodies/maxBody + 1 {
		all.Go(func() {
			got, _ := ask(http.MethodPost, address, "/", strings.NewReader(full))
			equal(t, got, fmt.Sprint("200 ", maxBody))
		})
	}
	all.Wait()
	got, _ := ask(http.MethodPost, address, "/", io.MultiReader(strings.NewReader(full), strings.NewReader("x")))
	equal(t, got[:3], "413")

	conn := must(net.Dial("tcp", address))
	defer conn.Close()
	fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n", maxBody+1)
	equal(t, must(bufio.NewReader(conn).ReadString('\n'))[:12], "HTTP/1.1 413")
}

func TestSocketOutlivesSwap(t *testing.T) {
	r := newTestNode(t)
	version := func(name string) string { return serving(`["/"] = function() return "` + name + `" end`) }
	address := r.swap(version("one"))

	r.gate.Lock()
	r.next()
	waiting := make(chan string)
	go func() { waiting <- get(address, "/") }()
	eventually(t, "the request waits", func() bool { return r.arrived.String() != "" })
	equal(t, r.run(version("two")), address)
	r.host.EndSwap()
	r.gate.Unlock()
	equal(t, <-waiting, "200 two")

	equal(t, r.swap(version("failed"), version("two again")), address)
	equal(t, get(address, "/"), "200 two again")
	r.swap(``)
	equal(t, strings.Contains(get(address, "/"), "refused"), true)
}

// localhostMachine gives 127.0.0.1 a second name.
type localhostMachine struct{ hostlib.Machine }

func (m localhostMachine) Listen(address string) (net.Listener, error) {
	return m.Machine.Listen(strings.Replace(address, "localhost", "127.0.0.1", 1))
}

func TestPortMovesToAnotherAddress(t *testing.T) {
	r := newTestNode(t, func(c *hostlib.Config) { c.Machine = localhostMachine{c.Machine} })
	address := r.swap(serving(``))
	r.swap(fmt.Sprintf(`luat.http.serve("localhost:%s", {["/"] = function() return "moved" end})`, strings.TrimPrefix(address, "127.0.0.1:")))
	equal(t, get(address, "/"), "200 moved")
}

func TestServersOnPort0KeepTheirOwnPorts(t *testing.T) {
	r := newTestNode(t)
	const both = `return luat.http.serve(0, {}).port, luat.http.serve(0, {}).port`
	equal(t, r.swap(both), r.swap(both))
}

func TestCancelFromHandler(t *testing.T) {
	r := newTestNode(t)
	address := r.swap(serving(`["/"] = function() server:cancel(); server:cancel(); return "bye" end`))
	equal(t, get(address, "/"), "200 bye")
	equal(t, r.held(), 0)
	r.gives(`return luat.http.serve(server.port, {}).address`, address)
}

func TestFiles(t *testing.T) {
	r := newTestNode(t)
	r.files = memoryFiles{"app.lua": "source", "web/index.html": "home", "web/a b.css": "0123", "web/sub/index.html": "sub", "web/bad": "damaged"}
	address := r.swap(`local web = luat.http.files("./web/")` + serving(`["/"] = web, ["GET /s/{v}/{rest...}"] = web,
		["GET /p/"] = function() return web end, ["GET /empty/"] = luat.http.files("empty"), ["GET /all/"] = luat.http.files(".")`))
	for path, want := range map[string]string{
		"/": "200 home", "/a%20b.css": "200 0123", "/s/1/": "200 home", "/s/a%2Fb/sub/": "200 sub", "/p/a%20b.css": "200 0123",
		"/all/web/": "200 home", "/all/app.lua": "404", "/all/app%2Elua": "404",
		"/sub": "307", "/app.lua": "404", "/empty/": "404", "/bad": "500",
		"/../app.lua": "400", "/%2e%2e/app.lua": "400", "/s/1/..%2fapp.lua": "400", "/..%5capp.lua": "400",
	} {
		if got := get(address, path); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
	r.logged("list it in the app's `files`")
	got, header := ask(http.MethodGet, address, "/a%20b.css", nil, "Range", "bytes=1-2")
	equal(t, got+" "+header.Get("Content-Type")+" "+header.Get("Cache-Control"), "206 12 text/css; charset=utf-8 no-cache")
	got, _ = ask(http.MethodGet, address, "/a%20b.css", nil, "If-None-Match", header.Get("ETag"))
	equal(t, got, "304")
	got, _ = ask(http.MethodPost, address, "/", nil)
	equal(t, got[:3], "405")
	r.fails(`luat.http.files("../x")`, "wanted a folder inside the release")
}

func subscribe(t *testing.T, address, path string) io.Reader {
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(must(http.NewRequest(http.MethodGet, "http://"+address+path, nil)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { response.Body.Close() })
	equal(t, response.Header.Get("Content-Type"), "text/event-stream")
	return response.Body
}

func receives(t *testing.T, stream io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	n, _ := io.ReadFull(stream, got)
	equal(t, string(got[:n]), want)
}

func TestEventsThroughSwaps(t *testing.T) {
	r := newTestNode(t)
	version := func(pattern, sends string) string {
		return `events = luat.http.events(); ` + sends + ";" + serving(`["`+pattern+`"] = events`)
	}
	address := r.swap(version("GET /e/a", `events:send("old"); events:send{n = 1}`))
	stream := subscribe(t, address, "/e/a")
	receives(t, stream, "data: {\"n\":1}\n\n")
	r.run(`events:send("a\r\rb\r\nevent: c")`)
	receives(t, stream, "data: a\ndata: \ndata: b\ndata: event: c\n\n")

	r.swap(version("GET /e/a", `events:send("failed")`), version("/e/{x}", `events:send(1); events:send(2)`))
	r.run(`events:send(3)`)
	receives(t, stream, "data: 1\n\ndata: 2\n\ndata: 3\n\n")
	r.fails(`events.send(1)`, "with a colon")

	r.swap(version("GET /other", `events:send(4)`))
	equal(t, string(must(io.ReadAll(stream))), "")
}

func TestSlowClientIsDropped(t *testing.T) {
	r := newTestNode(t)
	stream := subscribe(t, r.swap(`events = luat.http.events();`+serving(`["/"] = events`)), "/")
	r.run(`local big = ("x"):rep(2^20); for i = 1, 48 do events:send(big) end`)
	equal(t, must(io.Copy(io.Discard, stream)) < 48<<20, true)
}

func TestRequest(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/slow":
			<-r.Context().Done()
		case "/big":
			_, _ = w.Write(make([]byte, maxBody+1))
		default:
			w.Header().Set("X-Reply", "yes")
			w.WriteHeader(http.StatusTeapot)
			fmt.Fprint(w, r.Method, " ", r.Header.Get("Content-Type"), " ", r.Header.Get("X-A"), " ", string(must(io.ReadAll(r.Body))))
		}
	}))
	defer server.Close()
	r := newTestNode(t)
	r.set("url", lua.LString(server.URL))
	r.gives(`local r = luat.http.request{url = url, body = {a = 1}, headers = {["x-a"] = 7}}
		return r.status, r.headers["x-reply"], r.body`, `418 yes POST application/json 7 {"a":1}`)
	for options, want := range map[string]string{
		`url = url .. "/slow?key=secret", timeout = 0.02`: "/slow: no full answer within the timeout of 20ms",
		`url = url .. "/big"`:                             "past the limit of 16 MiB",
		`url = "somewhere"`:                               "wanted a URL that starts with http://",
		`url = url, header = {}`:                          `did you mean "headers"?`,
		`url = url, timeout = "5s"`:                       "wanted a number of seconds",
		`url = url, method = "A B"`:                       "option method",
		`url = url, headers = {a = "\n"}`:                 "without line breaks",
	} {
		r.fails("luat.http.request{"+options+"}", want)
	}
}

func TestAppRequestsItself(t *testing.T) {
	r := newTestNode(t)
	r.swap(serving(`["/"] = function(r) return r.method end`))
	r.gives(`return luat.http.request{url = "http://" .. server.address, method = "put"}.body`, "PUT")
}

func TestAQueryKeepsEveryValue(t *testing.T) {
	address := newTestNode(t).swap(serving(`["/"] = function(r) return r.query end`))
	for query, want := range map[string]string{
		"a=tea;cake&b=20%":                  `{"a":"tea;cake","b":"20%"}`,
		"a=50%+off%21%2&%zz=%2B%2541":       `{"%zz":"+%41","a":"50% off!%2"}`,
		"&a&&b==&a=2&%C3%A9=1":              `{"a":"","b":"=","é":"1"}`,
		strings.Repeat("a&", 20000) + "b=1": `{"a":"","b":"1"}`,
	} {
		equal(t, get(address, "/?"+query), "200 "+want)
	}
}

func TestARequestGoesOutAsWritten(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	go func() {
		conn := must(listener.Accept())
		defer conn.Close()
		var raw strings.Builder
		must(io.Copy(io.Discard, must(http.ReadRequest(bufio.NewReader(io.TeeReader(conn, &raw)))).Body))
		fmt.Fprint(conn, "HTTP/1.0 200 OK\r\n\r\n", strings.ReplaceAll(raw.String(), "\r\n", "|"))
	}()
	r := newTestNode(t)
	r.set("address", lua.LString(listener.Addr().String()))
	r.gives(`return luat.http.request{url = "http://u:p@" .. address .. "/a b%2Fc/5%/é?q=New York&r=%20é;{}", body = "x", headers = {
		SOAPAction = "on", ["X-API-key"] = {1, 2^60}, ["content-type"] = "text/xml", authorization = "t",
		host = "h", ["user-agent"] = "me", ["accept-encoding"] = "identity"}}.body`,
		"POST /a%20b%2Fc/5%25/%C3%A9?q=New%20York&r=%20%C3%A9;{} HTTP/1.1|host: h|user-agent: me|Content-Length: 1|accept-encoding: identity|"+
			"SOAPAction: on|X-API-key: 1|X-API-key: 1152921504606846976|authorization: t|content-type: text/xml||x")
}

func TestARedirectLeaksAndLosesNothing(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if status, err := strconv.Atoi(r.URL.Path[1:]); err == nil {
			w.Header().Set("Location", r.URL.Query().Get("to")+"/end?a=b c")
			w.WriteHeader(status)
			return
		}
		fmt.Fprint(w, r.Method, r.Header["X-Key"], r.Header["Accept"], r.Header["Referer"], string(must(io.ReadAll(r.Body))))
	}))
	defer server.Close()
	r := newTestNode(t)
	r.set("url", lua.LString(server.URL))
	r.run(`function try(method, path, body)
		local r = luat.http.request{url = url .. path, method = method, body = body, headers = {["x-key"] = "k", accept = "a"}}
		return r.status .. " " .. r.body
	end`)
	for args, want := range map[string]string{
		`"GET", "/301?secret"`: "200 GET[k] [a] []",
		`"GET", "/302?to=" .. url:gsub("127.0.0.1", "localhost"), nil`: "200 GET[] [a] []",
		`"POST", "/301", "x"`: "301 ",
		`"PUT", "/302", "x"`:  "302 ",
		`"POST", "/302", "x"`: "200 GET[k] [a] []",
		`"PUT", "/303", "x"`:  "200 GET[k] [a] []",
		`"PUT", "/307", "x"`:  "200 PUT[k] [a] []x",
	} {
		r.gives("return try("+args+")", want)
	}
}
