package luaapp

import (
	"context"
	"log/slog"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/wire"
)

// succession runs versions one after another, and passes the state on in one of three ways.
type succession struct {
	*testNode
	way string
	log strings.Builder
}

func eachWay(t *testing.T, test func(*succession)) {
	for _, way := range []string{"swap", "restart", "crash"} {
		t.Run(way, func(t *testing.T) {
			withNode(t, func(node *testNode) {
				s := &succession{testNode: node, way: way}
				s.deps.Logger = slog.New(slog.NewTextHandler(&s.log, nil))
				test(s)
			})
		})
	}
}

func (s *succession) leave() State {
	app := s.app.Load()
	if app == nil {
		return State{}
	}
	crashed := s.disk
	state := s.stop()
	switch s.way {
	case "restart":
		return must(wire.Unmarshal[State](wire.Marshal(state)))
	case "crash":
		s.disk, state.Data = crashed, crashed.base
		return must(state.Replay(s.disk.deltas))
	}
	return state
}

func (s *succession) run(source string) {
	s.t.Helper()
	s.runOn(s.leave(), source)
}

func (s *succession) runOn(state State, source string) {
	s.t.Helper()
	s.log.Reset()
	if err := s.start(source, state); err != nil {
		s.t.Fatal(err)
	}
	// The ballast makes the journal take deltas.
	s.do(`self.ballast = ("x"):rep(1e4)`)
}

func (s *succession) do(code string) string {
	s.t.Helper()
	result := s.eval(code)
	if result.Error != "" {
		s.t.Fatalf("%s: %s", code, result.Error)
	}
	if _, exact := s.disk.save(s.app.Load()); !exact {
		s.t.Fatalf("the journal differs from the state after %s", code)
	}
	return strings.Join(strings.Fields(result.Output), " ")
}

func (s *succession) is(code, want string) {
	s.t.Helper()
	if got := s.do(code); got != want {
		s.t.Errorf("%s\n got %s\nwant %s", code, got, want)
	}
}

// logged expects one line for each text.
func (s *succession) logged(texts ...string) {
	s.t.Helper()
	log := s.log.String()
	for _, text := range texts {
		if !strings.Contains(log, text) {
			s.t.Errorf("the log lacks %s:\n%s", text, log)
		}
	}
	if strings.Count(log, "\n") != len(texts) {
		s.t.Errorf("the log has other lines too:\n%s", log)
	}
}

func version(number, fields string) string {
	return `return { version = "` + number + `", ` + fields + ` }`
}

func TestAllDataIsKeptUntilSomethingDeletesIt(t *testing.T) {
	eachWay(t, func(s *succession) {
		s.run(version("1.0.0", `state = { count = 0, errands = {} }`))
		s.do(`self.count, self.sum, self.gone, self.errands, self[1], self.view = 5, 7, 1, { "a", print, "c" }, "one", { app = self }`)
		s.do(`self.gone = nil`)
		s.run(version("1.1.0", `state = { cuont = 0, erands = {} }`))
		if got := strings.Join(s.app.Load().Unlisted(), " "); got != "count errands" {
			t.Errorf("no longer listed: %s", got)
		}
		s.run(version("1.1.1", `state = { count = 0, errands = {} }, migrations = { ["1.1.1"] = function(state) state.cuont = nil end }`))
		s.is(`self.count, self.sum, self.gone, self.cuont, self.errands, self[1], self.view.app == self`, `5 7 nil nil { "a", false, "c" } "one" true`)
		s.logged()
	})
}

func TestFunctionsAndHandlesStayBehind(t *testing.T) {
	eachWay(t, func(s *succession) {
		app := version("1.0.0", `state = { jobs = {}, hook = false }, init = function(self, _, old) before = old self.rebuilt = { print } end`)
		s.run(app)
		s.do(`self.gains, self.loses, self.keyed, self.timer = { deep = { n = 1 } }, { n = 2, f = { print } }, { [print] = 1, [next] = {} }, luat.every(99, print)`)
		s.do(`self.gains.deep.timer, self.loses.f[1], self.hook = self.timer, nil, print`)
		s.do(`self.jobs = { "wash", print, { done = print }, [9] = print }`)
		s.run(app)
		s.is(`self.gains, self.keyed, self.timer, self.hook, self.loses, self.jobs`, `nil nil nil false { f = {}, n = 2 } { "wash", false, {} }`)
		s.is(`before.gains`, `{ deep = { n = 1 } }`)
		s.logged("path=self.gains", "path=self.keyed", "path=self.hook", "path=self.jobs[2]", "path=self.jobs[9]", "path=self.jobs[3].done")
		s.run(app)
		s.logged()
	})
}

func TestANewDefaultIsFilledInAndADeletedOneIsNot(t *testing.T) {
	eachWay(t, func(s *succession) {
		s.run(version("1.0.0", `state = { screen = { light = 5, users = { admin = true }, order = { "a" }, on = { tap = print } } }`))
		s.do(`self.screen.light, self.screen.users.admin, self.screen.order[1] = false, nil, nil`)
		s.run(version("1.0.1", `state = { scren = {} }`))
		next := `local ring = {} ring.next = ring ` + version("1.1.0",
			`state = { ring = ring, screen = { light = 5, night = { from = 22 }, users = { admin = true, guest = true }, order = { "a", "b" }, on = { tap = print, hold = print } } }`)
		for range 2 {
			s.run(next)
			s.is(`self.screen`, `{ light = false, night = { from = 22 }, on = { hold = <function>, tap = <function> }, order = {}, users = { guest = true }, }`)
			s.logged()
		}
	})
}

func TestAFieldOfTheAppTableIsCodeUntilTheAppChangesIt(t *testing.T) {
	eachWay(t, func(s *succession) {
		s.run(version("1.0.0", `limit = 5, colors = { "red" }, count = 0, seen = {}, removed = 1, sync = false`))
		s.do(`self.count, self.seen.a, self.report = 3, true, "text"`)
		s.run(version("1.1.0", `limit = 10, colors = { "blue" }, count = 0, seen = {}, report = print`))
		s.is(`self.limit, self.colors, self.count, self.seen, self.removed, self.sync, self.report`, `10 { "blue" } 3 { a = true } nil nil <function>`)
		s.logged("path=self.report")
	})
}

// classLibrary keeps a class apart from the metatable of its objects, and gives each object a field for it.
const classLibrary = `return function(name, super)
	local methods = {}
	methods.__index = methods
	local class = { name = name, super = super, __instanceDict = methods }
	setmetatable(methods, super and { __index = super.__instanceDict })
	function class.new() return setmetatable({ class = class, n = 0 }, methods) end
	return setmetatable(class, { __index = methods, __newindex = methods })
end`

func TestAnObjectKeepsItsClass(t *testing.T) {
	const (
		method = ` function C:get() return self.n + VERSION end `
		plain  = `local C = {} C.__index = C` + method + `function C.new() return setmetatable({ n = 0 }, C) end `
	)
	for name, idiom := range map[string]struct{ module, top, fields, make, check string }{
		"a module":          {module: plain + `return C`, top: `local C = require "m"`, make: `require("m").new()`},
		"required late":     {module: plain + `return C`, make: `require("m").new()`, check: `getmetatable(o) == require "m"`},
		"a field":           {module: plain + `return { shapes = { C = C } }`, make: `require("m").shapes.C.new()`},
		"a local":           {module: plain + `return { new = C.new }`, make: `require("m").new()`},
		"a constructor":     {module: plain + `return function() return C.new() end`, make: `require "m" ()`},
		"metatables":        {top: plain, fields: `metatables = { C = C }`, make: `self.metatables.C.new()`},
		"the defaults":      {top: plain, fields: `state = { first = { C.new() } }`, make: `self.first[1].new()`},
		"wrapped":           {module: `local C = {}` + method + `return C`, make: `setmetatable({}, { __index = require "m" })`},
		"wrapped, and more": {module: `local C = { __call = function() return true end }` + method + `return C`, make: `setmetatable({}, { __index = require "m", __call = require("m").__call })`, check: `o()`},
		"a shared wrapper": {module: `local C = {} local mt = { __index = C, __call = function() return true end }` + method + `function C.new() return setmetatable({}, mt) end return C`,
			make: `require("m").new()`, check: `o()`},
		"indexed by new": {module: `local C = {}` + method + `function C:new() self.__index = self return setmetatable({}, self) end return C`, make: `require("m"):new()`},
		"inherited": {module: plain + `local D = setmetatable({ sub = true }, C) D.__index = D return { C = C, D = D }`,
			make: `setmetatable({}, require("m").D)`, check: `o.sub`},
		"a library": {module: `local C = require "class" ("C")` + method + `return require "class" ("D", C)`,
			make: `require("m").new()`, check: `o.class == require "m" and o.class.super.name == "C"`},
		"a library and metatables": {top: `local C = require "class" ("C")` + method, fields: `metatables = { C = C }`,
			make: `self.metatables.C.new()`, check: `o.class == self.metatables.C`},
		"a library and the defaults": {top: `local C = require "class" ("C")` + method + `K = C`, fields: `state = { first = C.new() }`,
			make: `K.new()`, check: `o.class == K`},
	} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, func(s *succession) {
				run := func(number string) {
					s.modules = map[string]string{"class": classLibrary, "m": strings.ReplaceAll(idiom.module, "VERSION", number)}
					s.run(strings.ReplaceAll(idiom.top, "VERSION", number) + " " + version(number, idiom.fields))
				}
				run("1")
				s.do(`self.later = { n = 20 }`)
				s.do(`self.list = { ` + idiom.make + ` } self.list[1].n = 10`)
				s.do(`setmetatable(self.later, getmetatable(self.list[1]))`)
				for _, number := range []string{"2", "1"} {
					run(number)
					s.is(`self.list[1]:get(), self.later:get()`, "1"+number+" 2"+number)
					if idiom.check != "" {
						s.is(`local o = self.list[1] return `+idiom.check, "true")
					}
					s.logged()
				}
			})
		})
	}
}

func TestAClassThatAVersionLacksIsNamedAndComesBack(t *testing.T) {
	eachWay(t, func(s *succession) {
		const classes = `Cue, Other = { __index = { kind = "cue" } }, { __index = {} } `
		s.run(classes + version("1", `metatables = { Cue = Cue }`))
		s.do(`self.cues, self.other, self.kind = { setmetatable({}, Cue), setmetatable({}, Cue) }, { setmetatable({ n = 1 }, Other) }, Cue`)
		s.run(classes + version("2", `metatables = { Ceu = Cue }`))
		s.is(`self.cues[1].kind, self.other, getmetatable(self.other[1])`, `nil { { n = 1 } } nil`)
		s.logged("path=self.cues[1] count=2 class=metatables.Cue", "path=self.other[1] count=1")
		s.run(classes + version("3", `metatables = { Cue = Cue }`))
		s.is(`self.cues[2].kind, self.kind == Cue`, `"cue" true`)
		s.logged()
	})
}

func TestAClassMayComeFromAModuleThatNeedsInit(t *testing.T) {
	eachWay(t, func(s *succession) {
		s.modules = map[string]string{"cue": `return { __index = { room = config.k } }`}
		app := version("1", `init = function(_, env) config = env.config end`)
		s.run(app)
		s.do(`self.cue = setmetatable({}, require "cue")`)
		s.run(app)
		s.is(`self.cue.room`, `"v"`)
		s.logged()
	})
}

func TestAnErrorStaysOne(t *testing.T) {
	eachWay(t, func(s *succession) {
		s.run(version("1", ``))
		want := s.do(`self.failure = select(2, luat.ref("absent", "pi"):m():try()) return "" .. self.failure`)
		s.run(version("2", ``))
		s.is(`"" .. self.failure`, want)
		s.logged()
	})
}

func TestATableThatIsListedIsDataEvenIfItLooksLikeAClass(t *testing.T) {
	eachWay(t, func(s *succession) {
		s.modules = map[string]string{
			"store": `local M = { n = 0 } M.__index = M function M:add() self.n = self.n + 1 return self.n end return M`,
			"app":   `local A = { version = "1", state = { store = require "store" } } A.__index = A return A`,
		}
		for _, want := range []string{"1", "2", "3"} {
			s.run(`return require "app"`)
			s.is(`self.store:add()`, want)
		}
	})
}

func TestMigrationsSeeObjectsAndKeepThem(t *testing.T) {
	eachWay(t, func(s *succession) {
		s.modules = map[string]string{"till": `local T = {} T.__index = T function T:scale(by) self.sum = self.sum * by end return T`}
		first := version("1", `state = { screen = {} }`)
		second := version("2", `state = { screen = { night = 1 } }, migrations = { ["2"] = {
			up = function(state) state.till:scale(100) end, down = function(state) state.till:scale(0.01) end } }`)
		s.run(first)
		s.do(`self.till = setmetatable({ sum = 5 }, require "till")`)
		s.run(second)
		s.is(`self.added, self.ui = 1, { print } return self.till.sum`, "500")
		state := s.leave()
		state.Migrated = release.Migrated{Writer: release.Target{Version: state.Version}, Steps: must(s.load(second)).Steps()}
		s.runOn(must(must(s.load(second)).Down(context.Background(), state, 0)), first)
		s.is(`self.till:scale(2) return self.till.sum, self.added, self.ui`, "10 1 nil")
	})
}

func TestStateOfFormat1Opens(t *testing.T) {
	// {{sum = 7, limit = 5, till = {n = 1}}}, as the last release saved it.
	const data = "\x01\x01\x09\x00\x06\x03sum\x04\x0e\x06\x05limit\x04\x0a\x06\x04till\x09\x00\x06\x01n\x04\x02\x00"
	for number, want := range map[string]string{"1": `7 10 { n = 1 } "till"`, "2": `7 10 { m = 0, n = 1 } "till"`} {
		withNode(t, func(node *testNode) {
			s, one := &succession{testNode: node}, must(crdt.ParseVersion("1"))
			s.disk.base = []byte(data)
			s.runOn(must(State{Data: []byte(data), Version: one, Schema: one}.Replay(nil)),
				version(number, `limit = 10, state = { till = setmetatable({ n = 0, m = 0 }, { __index = { kind = "till" } }) }`))
			s.is(`self.sum, self.limit, self.till, self.till.kind`, want)
		})
	}
}
