package luaapp

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/release"
)

func TestABadTableIsRefusedWithItsLine(t *testing.T) {
	for source, want := range map[string]string{
		``:                                      "app.lua: the file returns no table",
		`return 3`:                              "app.lua: the file returns a number",
		`return {}`:                             "app.lua: the app table has no version",
		"return {\nversion = '1.o.0' }":         `app.lua:2: version "1.o.0" is not a version; write it like "1.0.0"`,
		`return { version = 1.0 }`:              "app.lua:1: version is a number",
		`return { version = "1", init = 1 }`:    "app.lua:1: init is a number",
		`return { version = "1", files = {1} }`: "app.lua:1: files holds a number",
		`return { version = "1", migrations = { [2] = {up = print} } }`: "app.lua:1: a key of migrations is a number",
		`return { version = "1", metatables = { {} } }`:                 "app.lua:1: a key of metatables is a number",
		`return { version = "1", metatables = { Cue = 1 } }`:            "app.lua:1: metatables.Cue is a number",
		`luat.after(1, print)`:                                          "app.lua:1: luat.after has an effect, and a file's top level may only build the app table; move this into init",
		`os.remove("x")`:                                                "app.lua:1: os.remove has an effect",
		`os.exit(1)`:                                                    "app.lua:1: os.exit has an effect",
		`luat.crdt.counter("c"):add(1)`:                                 "app.lua:1: counter:add has an effect",
	} {
		if _, err := newTestNode(t).load(source); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: got %v", source, err)
		}
	}
}

func TestAnEndlessTopLevelIsStopped(t *testing.T) {
	s := newTestNode(t)
	s.deps.TurnLimit = time.Millisecond
	if _, err := s.load(`while true do end`); !errors.Is(err, actor.ErrTurnLimit) {
		t.Fatalf("got %v", err)
	}
}

func TestAMistypedHookGetsAWarning(t *testing.T) {
	app := must(newTestNode(t).load(`return { version = "v1.2", tearDown = print, start = print }`))
	if got := strings.Join(app.Warnings, "|"); got != "app.lua:1: tearDown means nothing to luat-go; did you mean teardown?" || app.Version.String() != "1.2.0" {
		t.Fatalf("got %q and %v", got, app.Version)
	}
}

func TestStateCarriedAndMigrationsCrossSkippedVersions(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(`return { name = "a", version = luat.version(1, 0, 0), state = { n = 1, off = true },
			init = function(self, env, old, carried)
				print(self.name, "v" .. self.version, old, carried, env.node.name, env.node.tags.room, env.config.k, env.dir)
				self.n, self.off, self.extra, self.peer = 5, false, { f = print }, luat.ref("x", "far")
				self.timer = luat.every(1000, print)
				luat.defer(function() print("defer 1") end)
				luat.defer(function() print("defer 2") end)
			end,
			teardown = function(self) print("teardown") return { extra = self.extra } end }`)
		s.printed("a v1.0.0 nil nil pi hall v /data")
		s.swap(`local function step(name) return { up = function(s) s.n = s.n .. name end } end
			return { version = "3.0.0-rc.1", state = { n = 0, off = true, name = "default" },
			migrations = { ["1.0.0"] = step"a", ["3.0.0"] = step"c", ["2.0.0"] = step"b", ["4.0.0"] = step"d" },
			init = function(self, env, old, carried)
				print(self.n, self.off, self.name, self.timer, old.extra == carried.extra, old.extra.f, old.timer, old.peer)
				print(old.version, old.version.major, old.version < self.version, old.version == luat.version "1.0.0")
			end }`)
		s.printed("teardown|defer 2|defer 1|5bc false default nil true nil nil x@far|1.0.0 1 true true")
	})
}

func TestNothingOfAnOldVersionSurvives(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.modules = map[string]string{"child": `local luat = require "luat" luat.every(70, function() print("child") end) luat.defer(function() print("child ends") end)`}
		s.swap(`return { version = "1.0.0", teardown = function() error("ignored") end, init = function()
			luat.export("old", {})
			luat.every(70, function() print("timer") end)
			luat.spawn(function() while true do print(pcall(luat.sleep, 70)) end end)
			luat.mirror { receive = function() print("mirror") end }
			luat.crdt.counter("c"):watch(print)
			luat.actor("child")
		end }`)
		s.printed("")
		s.swap(task(`luat.crdt.counter("c"):add(1) print(select(2, luat.ref("old", "pi"):m():try()).kind)`))
		s.printed("child ends|no_receiver")
	})
}

func TestAFailedInitHasNoEffect(t *testing.T) {
	withNode(t, func(s *testNode) {
		err := s.start(`return { version = "1.0.0", init = function()
			luat.send(luat.ref("x", "pi"), "fail")
			luat.crdt.counter("c"):add(1)
			luat.spawn(function() print("task") end)
			luat.defer(function() print("deferred") end)
			luat.ref("x", "far"):m():await()
		end }`, State{})
		if err == nil || !strings.Contains(err.Error(), "init: app.lua:6: this call is delivered only after the swap") || Traceback(err) == "" {
			t.Errorf("got %v", err)
		}
		s.app.Store(nil)
		s.swap(task(`print(luat.crdt.counter("c"):value())`))
		s.printed("deferred|0")
	})
}

func TestInitAndTeardownHaveThirtySeconds(t *testing.T) {
	withNode(t, func(s *testNode) {
		began := time.Now()
		if err := s.start(`return { version = "1.0.0", init = function() luat.sleep(99) end }`, State{}); !errors.Is(err, actor.ErrTurnLimit) {
			t.Errorf("got %v", err)
		}
		s.app.Store(nil)
		s.swap(`return { version = "1.0.0", state = { n = 1 }, teardown = function(self) self.n = 2 luat.sleep(99) end }`)
		s.swap(`return { version = "1.0.1", init = function(_, _, old) print(old.n) end }`)
		if took := time.Since(began); took != time.Minute {
			t.Errorf("it took %v", took)
		}
		s.printed("2")
	})
}

func TestDownMigrationsRunInReverse(t *testing.T) {
	withNode(t, func(s *testNode) {
		const source = `local function step(name) return { up = print, down = function(s) s.n = s.n .. name end } end
			return { version = "4.0.0", state = { n = "" }, migrations = { ["2.0.0"] = print, ["3.0.0"] = step"3", ["4.0.0"] = step"4" } }`
		s.swap(source)
		state := s.stop()
		state.Migrated = release.Migrated{Writer: release.Target{Version: state.Version}, Steps: must(s.load(source)).Steps()}
		if _, err := must(s.load(source)).Down(context.Background(), state, 0); !errors.Is(err, ErrIrreversible) {
			t.Errorf("got %v", err)
		}
		state = must(must(s.load(source)).Down(context.Background(), state, 1))
		if err := s.start(`return { version = "2.1.0", init = function(_, _, old) print(old.n, old.version) end }`, state); err != nil {
			t.Fatal(err)
		}
		s.printed("43 4.0.0")
	})
}

func TestReadyCatchesTheOneTurnInWhichTheAppIsFree(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(`return { version = "1.0.0", ready = function(self, next) return not self.busy, "slide before " .. next end,
			init = function(self)
				self.busy = true
				luat.after(2.5, function() self.busy = false; luat.after(0, function() self.busy = true end) end)
			end }`)
		began, reason := time.Now(), ""
		ready := s.app.Load().AwaitReady(context.Background(), must(crdt.ParseVersion("2.0.0")), func(why string) { reason = why })
		if !ready || reason != "slide before 2.0.0" || time.Since(began) != 2500*time.Millisecond {
			t.Errorf("got %v, %q after %v", ready, reason, time.Since(began))
		}
		s.swap(`return { version = "2.0.0", init = function(_, _, old) print(old.busy) end }`)
		s.printed("false")
	})
}

func TestAProgramInThePapersStyleRuns(t *testing.T) {
	withNode(t, func(s *testNode) {
		program := func(minor string) string {
			return `require "actor"(function()
				local App, Version = arequire "project/lib/app_crdt", require "lib.semantic_version"
				App({ version = Version.new(1, ` + minor + `, 0), init = function(self, env, old)
					self.state = (old and old.state or 40) + 1
					print(self.state)
				end }, _ENV)
			end)`
		}
		s.swap(program("0"))
		s.swap(program("1"))
		s.printed("41|42")
	})
}

func TestARehearsalChangesNothingButItsScratchFolder(t *testing.T) {
	s := newTestNode(t)
	s.deps.Env.Dir = t.TempDir()
	s.deps.Library = hostlib.New(hostlib.Config{Machine: &hostlib.Null{Scratch: s.deps.Env.Dir}})
	app := must(s.load(`return { version = "1.0.0", init = function(_, env)
		local inside, outside = env.dir .. "/f", env.dir .. "/../f"
		assert(io.open(inside, "w")):write("kept")
		assert(io.open(outside, "w")):write("x")
		assert(os.execute("touch " .. outside) == 0 and os.rename(inside, outside))
		assert(not io.open(outside), "the file exists")
		assert(io.open(inside):read("*a") == "kept")
	end }`))
	if err := app.Rehearse(t.Context(), State{}); err != nil {
		t.Fatal(err)
	}
}

func TestEval(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(`return { version = "1.0.0", state = { list = { 1, "two\n\27" } } }`)
		for _, line := range [][2]string{
			{`self.list, nil`, "{ 1, \"two\\n\\027\" }\tnil\n"},
			{`t = { b = luat.version "1.2", ["a b"] = {} } t.t = t print("set")`, "set\n"},
			{`t, _G.t`, "{ [\"a b\"] = {}, b = 1.2.0, t = <cycle> }\tnil\n"},
			{`for i = 1, 2 do`, "incomplete"},
			{`1 +`, "incomplete"},
			{`print("a" .. ("é"):rep(2^19))`, "a" + strings.Repeat("é", 1<<19-1) + "... (cut at 1 MiB)\n"},
			{`error("boom")`, "repl:1: boom"},
			{`"got " .. luat.all {}`, "repl:1: a future is used in place of its result; add :await() to the call"},
			{`luat.sleep(luat.discover "x")`, "repl:1: luat.sleep: argument 1 is a group, wanted a number of seconds, 0 or more"},
		} {
			var got Evaluation
			if err := s.deps.System.Do(context.Background(), func() { got = s.app.Load().Eval(line[0]) }); err != nil {
				t.Fatal(err)
			}
			if got.Incomplete {
				got.Error = "incomplete"
			}
			if got.Output+got.Error != line[1] {
				t.Errorf("%s: got %+.200v", line[0], got)
			}
		}
	})
}

func TestAMigrationThatReturnsANewStateFails(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(`return { version = "1.0.0", state = { n = 1 } }`)
		err := s.start(`return { version = "2.0.0", migrations = { ["2.0.0"] = function(s) return { m = s.n } end } }`, s.stop())
		if err == nil || !strings.Contains(err.Error(), "edit the state in place") {
			t.Errorf("got %v", err)
		}
	})
}
