package hostlib_test

import (
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"go.uber.org/goleak"
)

func TestNothingRunsUntilUsed(t *testing.T) {
	before := goleak.IgnoreCurrent()
	r := newTestNode(t)
	r.swap(`luat.http.events():send(1); luat.http.files("web"); luat.host("x")`)
	goleak.VerifyNone(t, before)
}

func TestTopLevel(t *testing.T) {
	r := newTestNode(t)
	r.topLevel = true
	r.run(`luat.log.info(luat.json.encode{}); luat.http.files("web"); luat.http.events(); luat.host("absent")`)
	for _, source := range []string{
		`luat.http.serve(0, {})`, `luat.http.request{url = "http://127.0.0.1:0"}`, `luat.http.events():send(1)`,
		`luat.exec.run{"true"}`, `luat.exec.start{"true"}`, `luat.lines("x")`, `luat.host("absent").f()`,
	} {
		r.fails(source, "move this into init")
	}
}

func TestTheNullMachineSucceedsAndDoesNothing(t *testing.T) {
	machine := new(hostlib.Null)
	r := newTestNode(t, func(c *hostlib.Config) { c.Machine = machine })
	r.gives(`local s = luat.http.serve(8080, {}); s:cancel(); return s.port, s.address`, "8080 127.0.0.1:8080")
	r.gives(`local r = luat.http.request{url = "http://127.0.0.1:0"}; return r.status, #r.body`, "200 0")
	r.gives(`return luat.exec.run{"no-such-program"}.code`, "0")
	r.gives(`local p = luat.exec.start{"no-such-program", restart = true}; return p:wait(), p.pid`, "0 0")
	r.gives(`for _ in luat.lines("no-such-file") do return "a line" end`, "")
	r.gives(`local m = luat.host("absent"); m.x = 1; m(); return m.f(1)`, "")
	equal(t, *machine.UsedModule.Load(), "absent")
	r.fails(`luat.http.serve(0, {["GET /{"] = print})`, "bad route")
}

func TestLog(t *testing.T) {
	r := newTestNode(t)
	r.run(`luat.log.debug("hidden")
		luat.log.warn("two\nlines", {n = 3, f = 0.5, ok = true, t = {1}, nan = 0/0, Level = "ERROR", source = "node"})`)
	_, got, _ := strings.Cut(r.log.String(), ",")
	equal(t, strings.Replace(got, "-nan", "nan", 1), `"level":"WARN","msg":"two\nlines","source":"app",`+
		`"f":0.5,"field.Level":"ERROR","field.source":"node","n":3,"nan":"nan","ok":true,"t":"[1]"}`+"\n")
	r.run(`luat.log.error(setmetatable({}, {__tostring = function() return "own text" end}))`)
	r.logged(`"msg":"own text"`)
	r.run(`luat.log.info(("x"):rep(1e6))`)
	equal(t, len(r.log.String()) < 2*maxLogText, true)
	r.fails(`luat.log.info("a", "b")`, `app.lua:1: luat.log.info: argument 2 is a string ("b"), wanted a table of fields`)
}

func TestFile(t *testing.T) {
	r := newTestNode(t)
	r.files = memoryFiles{"assets/a b.png": "", "bad": "damaged"}
	r.next()
	r.topLevel = true
	r.gives(`return luat.file("./assets/x/../a b.png")`, "/release/assets/a b.png")
	r.fails(`luat.file("assets/b.png")`, "is not in the release; list it in the app's `files`")
	for _, path := range []string{"../x", "/x", `a\..\..\x`, `C:\x`} {
		r.fails(`luat.file([[`+path+`]])`, "leaves the release")
	}
	r.fails(`luat.file("bad")`, "the disk failed")
	r.fails(`luat.file()`, "luat.file: argument 1 is missing")
}
