package spec

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// soon is an extra of tally that runs body just after init has returned.
func soon(body string) string { return onStart("luat.after(0.01, function() " + body + " end)") }

func TestABadReleaseSendsEachNodeBackByItself(t *testing.T) {
	t.Parallel()
	const hoard = `local hoard = {}; while true do hoard[#hoard + 1] = ("x"):rep(2^20) .. #hoard; luat.sleep(0.001) end`
	for name, bad := range map[string]struct {
		extra, cause string
		flags        []string
	}{
		"unhealthy":       {`function app.health() return false, "the sensor is silent" end`, "health", nil},
		"error in health": {`function app.health() error("the sensor is silent") end`, "the sensor is silent", nil},
		"endless loop":    {soon(`while true do pcall(function() while true do end end) end`), "limit", []string{"--turn-limit", "1s"}},
		"eats memory":     {soon(hoard), "memory", []string{"--memory-limit", "96MiB"}},
		"os.exit":         {soon(`os.exit(1)`), "exit", nil},
	} {
		t.Run(name, func(t *testing.T) {
			c := startPair(t, tally("1.0.0"), append(bad.flags, "--probation", "5m")...)
			c.laptop.Call("pi", "tally.add", "5")

			c.laptop.Fail(1, bad.cause, publishing(c.laptop, tally("1.1.0", bad.extra), "--wait", "healthy")...)

			expectFallBackAndFix(t, c, bad.cause)
		})
	}
}

func TestARouteThatAlwaysFaultsSendsTheNodeBack(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	laptop.AwaitVersion("1.0.0", "laptop")
	bad := tally("1.1.0", onStart(`
		local server = luat.http.serve(0, { ["GET /"] = function() return self.cuont + 1 end })
		luat.every(0.05, function() luat.http.request{ url = "http://127.0.0.1:" .. server.port } end)`))

	laptop.Fail(1, "GET / failed three times", publishing(laptop, bad, "--wait", "healthy")...)
}

func TestAFixStartsOnAStateThatPassesTheMemoryLimit(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	laptop.Run("--memory-limit", "48MiB", "--probation", "5m", laptop.Write("app.lua", tally("1.0.0")))
	laptop.AwaitVersion("1.0.0", "laptop")
	publishFrom(t, laptop, tally("1.1.0", onStart(`luat.export("leak", { start = function()
		self.junk = {}
		luat.every(0.02, function() self.junk[#self.junk + 1] = ("x"):rep(2^20) .. #self.junk end)
	end })`)))
	laptop.Call("laptop", "tally.add", "5")
	laptop.Call("laptop", "leak.start")
	laptop.AwaitNode("laptop", "to go back", func(s rig.Status) bool { return s.State == "failed" && s.Version == "1.0.0" })

	publishFrom(t, laptop, tally("2.0.0", `app.migrations = { ["2.0.0"] = function(s) assert(#s.junk > 1); s.junk = nil end }`))

	same(t, "the count", laptop.Call("laptop", "tally.get"), "5")
}

// expectFallBackAndFix checks that pi is back on 1.0.0 with a count of 5, stays so across a restart, and takes a fix.
func expectFallBackAndFix(t *testing.T, c *pair, cause string) {
	t.Helper()
	wentBack := func(s rig.Status) bool { return s.State == "failed" && s.Version == "1.0.0" }
	mentions(t, c.laptop.AwaitNode("pi", "to go back", wentBack).Error, cause)
	same(t, "the count", c.laptop.Call("pi", "tally.get"), "5")

	c.piNode.Stop()
	c.piNode.Again()
	pi := c.laptop.AwaitNode("pi", "to remember", wentBack)
	mentions(t, pi.Error, cause)
	omits(t, c.piNode.Stderr(), "the release failed")

	same(t, "the state after the fix", publishFrom(t, c.laptop, tally("1.1.1")).Node("pi").State, "running")
	same(t, "the count after the fix", c.laptop.Call("pi", "tally.get"), "5")
}

func TestAReleaseThatKillsTheProcessIsGivenUpAtTheThirdRestart(t *testing.T) {
	t.Parallel()
	// The shell's parent is the node.
	const die = `if env.node.name == "pi" then os.execute("kill -9 $PPID") end`
	for name, bad := range map[string]string{"in init": onStart(die), "in a timer": soon(die)} {
		t.Run(name, func(t *testing.T) {
			c := startPair(t, tally("1.0.0"), "--probation", "5m")
			c.laptop.Call("pi", "tally.add", "5")
			c.laptop.Call("pi", "tally.save")

			publishFrom(t, c.laptop, tally("1.1.0", bad), "--no-wait")
			for range 3 {
				same(t, "the exit code of a killed node", c.piNode.Wait().Code, -1)
				c.piNode.Relaunch()
			}

			expectFallBackAndFix(t, c, "three times")
		})
	}
}

func TestStuckCodeCannotBlockTheNextRelease(t *testing.T) {
	t.Parallel()
	for name, stuck := range map[string]string{
		"a handler that spins":    soon(`print("stuck"); while true do end`),
		"a handler that waits":    soon(`print("stuck"); luat.sleep(1e6)`),
		"a handler in a command":  soon(`print("stuck"); os.execute("exec >/dev/null 2>&1; while kill -0 $PPID; do sleep 0.2; done")`),
		"a teardown that fails":   soon(`print("stuck")`) + ` function app.teardown() error("no") end`,
		"a ready hook that fails": soon(`print("stuck")`) + ` function app.ready() error("no") end`,
	} {
		t.Run(name, func(t *testing.T) { expectFixPast(t, stuck) })
	}
}

func TestATeardownThatNeverEndsCannotBlockTheNextRelease(t *testing.T) {
	expectFixPast(t, soon(`print("stuck")`)+` function app.teardown() luat.sleep(1e6) end`)
}

// expectFixPast runs an extra of tally until it prints "stuck", and then publishes a fix. It makes the test parallel.
func expectFixPast(t *testing.T, stuck string) {
	t.Helper()
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	// The swap itself must end a handler, with no help from the turn limit.
	laptop.Run("--turn-limit", "1h", laptop.Write("app.lua", tally("1.0.0", `app.state.count = 5`, stuck))).Expect("stuck")

	publishFrom(t, laptop, tally("1.1.0"))

	same(t, "the count", laptop.Call("laptop", "tally.get"), "5")
}

func TestAfterProbationAnEndlessHandlerIsOnlyAnError(t *testing.T) {
	spinner := onStart(`luat.export("spinner", { spin = function() while true do end end })`)
	c := startPair(t, tally("1.0.0"), "--probation", "300ms", "--turn-limit", "1s")

	for _, node := range publishFrom(t, c.laptop, tally("1.1.0", spinner, `function app.health() return true end`), "--wait", "healthy") {
		same(t, "whether "+node.Name+" was on probation when publish returned", node.Probation, false)
	}

	c.laptop.Fail(1, "app.lua:", "call", "--node", "pi", "spinner.spin")
	same(t, "the version", c.laptop.Call("pi", "tally.version"), `"1.1.0"`)
}

func TestForceRetriesAReleaseThatFailed(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	needy := tally("1.1.0", onStart(`assert(env.node.name ~= "pi" or io.open("driver"), "no driver")`))
	c.laptop.Fail(1, "no driver", publishing(c.laptop, needy)...)
	c.pi.Write("driver", "")
	c.laptop.Fail(1, "no driver", publishing(c.laptop, needy)...)

	same(t, "pi's version", publishFrom(t, c.laptop, needy, "--force").Node("pi").Version, "1.1.0")
}

func TestCodeThatWouldKillAPlainLuaHostIsOnlyAnError(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0", onStart(`luat.export("lua", { run = function(_, code) assert(loadstring(code))() end })`))))
	laptop.AwaitVersion("1.0.0", "laptop")
	for _, code := range []string{
		`local function f() return 1 + f() end; f()`,
		`local t = setmetatable({}, { __index = function(t, k) return t[k] end }); print(t.x)`,
		`local function f() string.gsub("x", ".", f) end; f()`,
		`local function f() coroutine.wrap(f)() end; f()`,
		`print(("x"):rep(2^40))`,
		`print(unpack({}, 1, 2^30))`,
		`assert(loadstring("return " .. ("("):rep(1e6) .. "1" .. (")"):rep(1e6)))`,
	} {
		laptop.Fail(1, "", "call", "lua.run", code)
		same(t, "the version after "+code, laptop.Call("laptop", "tally.version"), `"1.0.0"`)
	}
}
