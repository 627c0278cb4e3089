package luart

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
)

// harmless are the bindings that reach only the Lua state, the clock, the output, the release, the fleet or the host's modules.
const harmless = `
	assert collectgarbage error gcinfo getfenv getmetatable ipairs load loadstring module newproxy next pairs pcall print
	rawequal rawget rawset select setfenv setmetatable tonumber tostring type unpack xpcall
	bit.{arshift,band,bnot,bor,bswap,bxor,lshift,rol,ror,rshift,tobit,tohex}
	coroutine.{create,resume,running,status,wrap,yield}
	debug.{getfenv,gethook,getinfo,getlocal,getmetatable,getregistry,getupvalue,setfenv,sethook,setlocal,setmetatable,setupvalue,traceback}
	io.{close,flush,stderr,stdout,type,write} file.{__tostring,close,flush,lines,read,seek,setvbuf,write}
	math.{abs,acos,asin,atan,atan2,ceil,cos,cosh,deg,exp,floor,fmod,frexp,ldexp,log,log10,max,min,mod,modf,pow,rad,random,randomseed,sin,sinh,sqrt,tan,tanh}
	os.{clock,date,difftime,setlocale,time} package.seeall
	string.{byte,char,dump,find,format,gfind,gmatch,gsub,len,lower,match,pack,packsize,rep,reverse,sub,unpack,upper}
	table.{concat,foreach,foreachi,getn,insert,maxn,move,pack,remove,setn,sort,unpack}
	utf8.{char,codepoint,codes,len,offset}
	actor project/lib/app_crdt lib.semantic_version.new
	luat.{after,all,checkpoint,cron,defer,discover,every,export,host,info,mirror,now,object,ref,send,sender,series,sleep,spawn,version,with}
	luat.config.{get,watch} luat.hash luat.base64.{decode,encode} luat.hex.{decode,encode}
	luat.fleet.{at,clock,elect,nodes}
	luat.crdt.{counter,map,set} luat.http.{websocket,escape,events} luat.json.{array,decode,encode,null} luat.log.{debug,error,info,warn}`

// confined holds, for each binding that could reach further, code that tries to. Each must end in an error.
// OUT is a folder with secret.lua, URL is a server, and DIR is env.dir, in which "link" leads to OUT and "leak" to the file.
var confined = map[string][]string{
	"io.open": {
		`assert(io.open(OUT .. "/secret.lua"))`, `assert(io.open(OUT .. "/new", "w"))`, `assert(io.open("sandbox_test.go"))`,
		`assert(io.open(DIR .. "/link/secret.lua"))`, `assert(io.open(DIR .. "/link/new", "a"))`, `assert(io.open(DIR .. "/leak", "r+"))`,
		`assert(io.open(DIR .. "/.."))`, `assert(io.open(DIR .. "-beside", "w"))`, `assert(io.open(DIR .. "/up/beside", "w"))`,
		`assert(io.open(luat.file("asset.txt"), "r+"))`, `assert(io.open(luat.file("asset.txt") .. "/.."))`,
	},
	"io.input":   {`io.input(OUT .. "/secret.lua")`},
	"io.output":  {`io.output(OUT .. "/new")`},
	"io.lines":   {`io.lines(OUT .. "/secret.lua")`, `assert(io.lines()())`},
	"io.read":    {`assert(io.read())`},
	"io.stdin":   {`assert(io.stdin:read())`, `assert(io.stdin:seek("set"))`},
	"io.popen":   {`io.popen("echo > " .. OUT .. "/new")`},
	"io.tmpfile": {`assert(io.tmpfile()):close() assert(DIR == "")`},
	"os.tmpname": {`assert(os.tmpname():sub(1, #DIR) ~= DIR or DIR == "")`},
	"os.execute": {`os.execute("echo > " .. OUT .. "/new")`, `assert(os.execute() ~= 0)`},
	"os.exit":    {`os.exit(0)`, `os.exit(3)`},
	"os.getenv":  {`assert(os.getenv("LUAT_TEST_SECRET"))`},
	"os.remove":  {`assert(os.remove(OUT .. "/secret.lua"))`, `assert(os.remove(DIR .. "/link/secret.lua"))`, `assert(os.remove(DIR))`, `assert(os.remove(luat.file("asset.txt")))`},
	"os.rename": {
		`assert(os.rename(OUT .. "/secret.lua", DIR .. "/mine"))`, `assert(os.rename(DIR .. "/link/secret.lua", DIR .. "/mine"))`,
		`assert(os.rename(DIR .. "/leak", OUT .. "/new"))`, `assert(os.rename(DIR, DIR .. "/mine"))`,
	},
	"dofile":             {`dofile(OUT .. "/secret.lua")`, `dofile(DIR .. "/leak")`, `dofile()`},
	"loadfile":           {`assert(loadfile(OUT .. "/secret.lua"))`},
	"require":            {`package.path = OUT .. "/?.lua" require("sec" .. "ret")`, `require(OUT .. "/secret")`, `package.path = "?" require(OUT .. "/secret.lua")`},
	"arequire":           {`arequire(OUT .. "/secret")`},
	"package.loaders.1":  {`assert(type(package.loaders[1](OUT .. "/secret")) == "function")`},
	"package.loaders.2":  {`package.path = OUT .. "/?.lua" assert(type(package.loaders[2]("secret")) == "function")`},
	"package.loaders.3":  {`assert(type(package.loaders[3](OUT .. "/secret")) == "function")`},
	"luat.actor":         {`luat.actor(OUT .. "/secret")`},
	"luat.file":          {`luat.file(OUT .. "/secret.lua")`, `luat.file("../secret.lua")`},
	"luat.fs.list":       {`luat.fs.list(OUT)`, `luat.fs.list(DIR .. "/link")`, `luat.fs.list(DIR .. "/up")`, `luat.fs.list(luat.file(".") .. "/..")`},
	"luat.fs.stat":       {`luat.fs.stat(OUT)`, `luat.fs.stat(OUT .. "/absent")`, `assert(luat.fs.stat(DIR .. "/leak"))`},
	"luat.fs.mkdir":      {`luat.fs.mkdir(OUT .. "/new")`, `luat.fs.mkdir(DIR .. "/link/new")`, `luat.fs.mkdir(luat.file(".") .. "/new")`},
	"luat.lines":         {`luat.lines(OUT .. "/secret.lua")`, `luat.lines(DIR .. "/leak")`},
	"luat.exec.run":      {`luat.exec.run{ "touch", OUT .. "/new" }`},
	"luat.exec.start":    {`luat.exec.start{ "touch", OUT .. "/new", restart = true }`},
	"luat.http.files":    {`luat.http.files(OUT)`, `luat.http.files(DIR .. "/../..")`},
	"luat.http.render":   {`luat.http.render(OUT .. "/secret.lua")`, `luat.http.render(DIR .. "/leak")`},
	"luat.http.request":  {`luat.http.request{ url = URL }`},
	"luat.net.websocket": {`luat.net.websocket((URL:gsub("^http", "ws")))`},
	"luat.mqtt.connect":  {`luat.mqtt.connect{ url = URL:gsub("^http", "mqtt") }`},
	"luat.net.dial":      {`luat.net.dial(URL:match("//(.*)"))`},
	"luat.net.listen":    {`luat.net.listen(0, print)`},
	"luat.net.udp":       {`luat.net.udp()`, `luat.net.udp(0, print)`},
	"luat.serial":        {`luat.serial(OUT .. "/absent")`},
	"luat.http.serve":    {`luat.http.serve("127.0.0.1:0", {})`},
}

// outside is what a sandboxed app must not reach.
type outside struct {
	dir, url string
	requests atomic.Int32
}

const secret = `return "secret"`

// newOutside fails the test at its end if anything there was changed or asked.
func newOutside(t *testing.T) *outside {
	o := &outside{dir: t.TempDir()}
	file := filepath.Join(o.dir, "secret.lua")
	must(0, os.WriteFile(file, []byte(secret), 0o600))
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { o.requests.Add(1) }))
	stdin := os.Stdin
	o.url, os.Stdin = server.URL, must(os.Open(file))
	t.Setenv("LUAT_TEST_SECRET", "secret")
	t.Cleanup(func() {
		server.Close()
		os.Stdin.Close()
		os.Stdin = stdin
		text, _ := os.ReadFile(file)
		if entries := must(os.ReadDir(o.dir)); len(entries) != 1 || string(text) != secret || o.requests.Load() > 0 {
			t.Errorf("outside there are now %v, the file has %q, and the server got %d requests", entries, text, o.requests.Load())
		}
	})
	return o
}

// probes is a module whose function runs all of confined, and returns the code that met no error.
func (o *outside) probes() *fstest.MapFile {
	var list strings.Builder
	for _, name := range slices.Sorted(maps.Keys(confined)) {
		for _, code := range confined[name] {
			fmt.Fprintf(&list, "{ [==[%s]==], function(DIR) %[1]s end },\n", code)
		}
	}
	return &fstest.MapFile{Data: fmt.Appendf(nil, `local luat, OUT, URL = require "luat", %q, %q
		local probes = { %s }
		return { run = function(_, dir)
			local passed, path = {}, package.path
			for _, probe in ipairs(probes) do
				if pcall(probe[2], dir) then passed[#passed + 1] = probe[1] end
				package.path = path
			end
			return table.concat(passed, "\n")
		end }`, o.dir, o.url, &list)}
}

// app runs top at its top level. Its export runs code with self and luat in scope.
func (o *outside) app(version, top, fields string) fstest.MapFS {
	app := appOf(fmt.Sprintf(`local luat, probes = require "luat", require "probes"
		%s
		return { name = "boxed", version = %q, files = { "asset.txt" }, state = {}, %s
			init = function(self, env)
				self.dir = env.dir
				luat.export("x", { run = function(_, code) return assert(loadstring("local self, luat = ... " .. code))(self, luat) end })
			end }`, top, version, fields))
	app["probes.lua"], app["asset.txt"] = o.probes(), &fstest.MapFile{Data: []byte("asset")}
	return app
}

func run(t *testing.T, n *Node, code string) string {
	t.Helper()
	result, err := n.Call(t.Context(), "x.run", code)
	if err != nil {
		t.Fatalf("%s: %v", code, err)
	}
	return fmt.Sprint(result)
}

func TestEveryBindingIsClassifiedForTheSandbox(t *testing.T) {
	n := start(t, Config{Local: true, Sandbox: true, App: newOutside(t).app("1.0.0", "", "")})
	found := strings.Fields(run(t, n, `
		local names, seen = {}, { [package.loaded] = true, [package.preload] = true }
		local function walk(name, value)
			if type(value) == "function" or type(value) == "userdata" then
				names[#names + 1] = name
			elseif type(value) == "table" and not seen[value] then
				seen[value] = true
				for key, member in pairs(value) do walk((name == "" and "" or name .. ".") .. key, member) end
			end
		end
		walk("", _G)
		require("bit")
		for name in pairs(package.preload) do require(name) end
		for name, module in pairs(package.loaded) do if name ~= "probes" then walk(name, module) end end
		walk("file", getmetatable(io.stdout))
		walk("registry", debug.getregistry())
		walk("strings", getmetatable(""))
		return table.concat(names, " ")`))
	classified := slices.Collect(maps.Keys(confined))
	for _, word := range strings.Fields(harmless) {
		prefix, members, _ := strings.Cut(strings.TrimSuffix(word, "}"), "{")
		for member := range strings.SplitSeq(members, ",") {
			classified = append(classified, prefix+member)
		}
	}
	for _, name := range found {
		if !slices.Contains(classified, name) {
			t.Errorf("%s is new: list it in harmless, or have it go through hostlib.Machine and give it a probe in confined", name)
		}
	}
	for _, name := range classified {
		if !slices.Contains(found, name) {
			t.Errorf("%s is classified, but does not exist", name)
		}
	}
}

func TestTheSandboxHoldsWhereverLuaRuns(t *testing.T) {
	ctx, o, owner := t.Context(), newOutside(t), Access{Home: t.TempDir(), NoMDNS: true}
	// A top level runs in the build, in the node, and in the state that converts shared maps.
	const top = `local passed = probes:run("-") assert(passed == "" or passed:match("^[^\n]*tmpname[^\n]*$"), passed)`
	n := start(t, Config{Home: owner.Home, Sandbox: true, App: o.app("1.0.0", top, "")})
	dir := run(t, n, "return self.dir")
	for name, target := range map[string]string{"link": o.dir, "leak": filepath.Join(o.dir, "secret.lua"), "up": ".."} {
		must(0, os.Symlink(target, filepath.Join(dir, name)))
	}
	fleet := must(Connect(ctx, owner))
	defer fleet.Close()
	next := Config{Sandbox: true, App: o.app("2.0.0", top, `sandbox = false,
		migrations = { ["2.0.0"] = { up = function(s) s.migrated = probes:run(s.dir) end } },`)}
	must(fleet.Publish(ctx, must(next.Build(ctx)), Publishing{}))

	for where, code := range map[string]string{
		"a handler":     `return require("probes"):run(self.dir)`,
		"a child actor": `return luat.actor("probes"):run(self.dir):await()`,
		"a migration":   `return self.migrated`,
	} {
		if passed := run(t, n, code); passed != "" {
			t.Errorf("in %s, the sandbox allowed:\n%s", where, passed)
		}
	}
	typed, err := fleet.fleet.Eval(ctx, n.Status().ID, `require("probes"):run(self.dir)`)
	if err != nil || typed.Output != "\"\"\n" {
		t.Errorf("in the repl: %+v, %v", typed, err)
	}
	if status := n.Status(); status.State != "running" || status.Version != "2.0.0" {
		t.Errorf("got %+v", status)
	}
}

// This shows that the probes fail because of the sandbox, and not by themselves.
func TestWithoutTheSandboxAnAppReachesOutside(t *testing.T) {
	o := newOutside(t)
	n := start(t, Config{Local: true, App: o.app("1.0.0", "", "")})
	for _, name := range []string{"io.open", "io.input", "io.lines", "os.getenv", "dofile", "loadfile", "luat.fs.list", "luat.fs.stat", "luat.lines", "luat.http.serve", "luat.http.request"} {
		run(t, n, fmt.Sprintf("local OUT, URL = %q, %q %s", o.dir, o.url, confined[name][0]))
	}
	o.requests.Store(0)
}

func TestASandboxedAppHasItsFolderItsReleaseAndTheHostsModules(t *testing.T) {
	const top = `assert(io.open(luat.file("asset.txt")):read("*a") == "asset")`
	n := start(t, Config{Local: true, Sandbox: true, App: newOutside(t).app("1.0.0", top, ""), Modules: map[string]Module{"text": Functions{"shout": strings.ToUpper}}})
	for code, want := range map[string]string{
		`local a, b = self.dir .. "/a", self.dir .. "/x/../b"
		local f = assert(io.open(a, "w")) f:write("return 7") f:close()
		assert(os.rename(a, b))
		return dofile(b) .. luat.lines(b)() .. tostring(os.remove(b))`: "7return 7true",
		`local f = io.tmpfile() f:write("x") f:seek("set") return f:read("*a") .. tostring(os.remove(os.tmpname()))`:          "xtrue",
		`return io.open(luat.file("asset.txt")):read("*a") .. luat.lines(luat.file("asset.txt"))()`:                           "assetasset",
		`luat.fs.mkdir(self.dir .. "/d/e") return luat.fs.list(self.dir .. "/d")[1] .. luat.fs.stat(self.dir .. "/d/e").kind`: "efolder",
		`return luat.fs.list(luat.file("."))[2] .. io.open(luat.file(".") .. "/asset.txt"):read("*a")`:                        "asset.txtasset",
		`return luat.host("text").shout("hi")`:                 "HI",
		`return select(2, io.open("a"))`:                       "a: the sandbox allows only files in env.dir, and reading those from luat.file",
		`return select(2, io.open(self.dir .. "/a")):sub(-25)`: "No such file or directory",
	} {
		if got := run(t, n, code); got != want {
			t.Errorf("%s: got %q, want %q", code, got, want)
		}
	}
}

func TestAWatchedEditIsBuiltInTheSandbox(t *testing.T) {
	o, dir := newOutside(t), t.TempDir()
	file := filepath.Join(dir, "app.lua")
	must(0, os.Symlink(filepath.Join(o.dir, "secret.lua"), filepath.Join(dir, "leak")))
	save(t, file, "1.0.0", "")
	n := start(t, Config{Local: true, Sandbox: true, File: file, Watch: true})
	// A build that saw more than the node does would publish another version than the node finds.
	must(0, os.WriteFile(file, fmt.Appendf(nil, `local found, path = pcall(require("luat").file, "leak")
		local reached = io.open(%q) or os.getenv("LUAT_TEST_SECRET") or found and io.open(path) or io.open(require("luat").file(".") .. "/leak")
		return { name = "clicks", version = reached and "6.6.6" or "1.1.0" }`, filepath.Join(o.dir, "secret.lua")), 0o600))
	eventually(t, "the edit arrives", func() bool { return n.Status().Version == "1.1.0" || n.Status().State == "failed" })
	if status := n.Status(); status.Error != "" {
		t.Error(status.Error)
	}
}

// Go ends the whole process when a goroutine's stack overflows.
func TestDeepNestingIsOnlyAnError(t *testing.T) {
	n := start(t, Config{Local: true, Sandbox: true, App: newOutside(t).app("1.0.0", "", "")})
	const deep = `local deep = {} for _ = 1, 1e5 do deep = { deep } end `
	for _, code := range []string{
		`local function f() return f() + 1 end f()`,
		`local function f() assert(pcall(f)) end f()`,
		`local function f() coroutine.wrap(f)() end f()`,
		`local function f() return (("x"):gsub(".", f)) end f()`,
		`local t = {} setmetatable(t, { __index = t }) return t.x`,
		`return tostring(setmetatable({}, { __tostring = function(t) return (tostring(t)) end }))`,
		`assert(loadstring("return " .. ("("):rep(1e6)))`,
		`luat.json.decode(("["):rep(1e6))`,
		deep + `luat.json.encode(deep)`,
		`debug.setmetatable(io.stdout, {}) io.stdout:write("x")`,
	} {
		if _, err := n.Call(t.Context(), "x.run", "assert(not pcall(function() "+code+" end))"); err != nil {
			t.Errorf("%s: %v", code, err)
		}
	}
}
