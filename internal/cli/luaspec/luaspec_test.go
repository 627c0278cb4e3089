package luaspec

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
)

const preamble = `local spec = require "luat.spec"; local function app(init) return {["app.lua"] = ` +
	`"return {version = '1.0.0', init = function(self) " .. init .. " end}"} end` + "\n"

func run(t *testing.T, options Options) (results []Result, err error) {
	t.Helper()
	err = Run(t.Context(), t, options, func(r Result) { results = append(results, r) })
	return results, err
}

func save(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

// failure runs body as a test on line 2 of its file, and checks that the next test still passes.
func failure(t *testing.T, body string, limit time.Duration) Result {
	t.Helper()
	path := save(t, t.TempDir(), "x_spec.lua", preamble+`spec.test("a", function(fleet) `+body+" end)\n"+`spec.test("b", function() end)`)
	results, err := run(t, Options{Paths: []string{path}, Limit: limit})
	if err != nil || len(results) != 2 || results[0].Passed || !results[1].Passed || !strings.Contains(results[0].Error, "x_spec.lua:2: ") {
		t.Fatalf("%s\ngot %+v, %v; want a failure on line 2, and then a pass", body, results, err)
	}
	return results[0]
}

func TestTheSpecAPI(t *testing.T) {
	results, err := run(t, Options{Paths: []string{"testdata"}, Limit: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range results {
		if !r.Passed {
			t.Errorf("%s: %s\n%s", r.Name, r.Error, strings.Join(r.Log, "\n"))
		}
	}
}

func TestFailuresSayWhereAndWhy(t *testing.T) {
	for body, want := range map[string]string{
		`spec.equal(0.1 + 0.2, 0.3, "sum")`:                  "sum: got 0.30000000000000004, want 0.3",
		`spec.equal("1", 1)`:                                 `got "1", want 1`,
		`spec.equal({a = {1, {b = 2}}}, {a = {1, {b = 3}}})`: "at .a[2].b got 2, want 3\nin {a = {1, {b = 2}}}",
		`spec.equal({["a b"] = false}, {})`:                  `at ["a b"] got false, want nil`,
		`spec.equal(nil)`:                                    "argument 2 is missing",
		`local t = {}; t[t] = t; spec.equal(t, 1)`:           "..., want 1",
		`spec.like({1, 2}, {1})`:                             "at [2] got 2, want nil",
		`spec.contains("abc", ".")`:                          `"." is not in "abc"`,
		`spec.fails(function() end)`:                         "did not fail",
		`spec.fails(function() error("x") end, "spec")`:      `want an error with "spec"`,
		`spec.eventually(function() return nil end, 5)`:      "still returns nil after 5s",
		`spec.eventually(function() spec.equal(1, 2) end)`:   "got 1, want 2",
		`error({})`:                          "table",
		`os.exit(0)`:                         "cannot end a spec",
		`fleet.start("a")`:                   "call it with a colon",
		`fleet:start("a", {tag = {}})`:       `did you mean "tags"`,
		`fleet:start("a"); fleet:start("a")`: "already has a node",
		`fleet:start("a"):call("x.y")`:       "no app runs",
		`fleet:start("a"):feed("tty", "x")`:  "devices",
		`fleet:publish("nowhere")`:           "no such file",
		`fleet:start("a[1]")`:                "a name of letters",
		`fleet:rollback()`:                   "no node is in reach",
		`fleet:publish(app("error('boom')")); fleet:start("a")`: "app.lua:1: boom",
		`fleet:publish(app("")); fleet:start("a"):http("/")`:    "serves no HTTP",
		`local a = fleet:start("a"); a:stop(); a:call("x.y")`:   "a is not running",
		`fleet:publish(app("local luat = require 'luat'; luat.export('x', {y = function() luat.sleep(1e6) end})")); fleet:start("a"):call("x.y")`: "no answer within 1m0s",
		`fleet:publish(app("pcall(require('luat').exec.run, {'ls'})")); fleet:start("a", {exec = function(c) spec.equal(c[1], "cp") end})`:        `got "ls", want "cp"`,
	} {
		if got := failure(t, body, 0).Error; !strings.Contains(got, want) {
			t.Errorf("%s\n got %s\nwant %s", body, got, want)
		}
	}
}

func TestRealTimeEndsWhatSimulatedTimeCannot(t *testing.T) {
	const spin = `while true do pcall(function() while true do end end) end`
	bodies := map[string]string{
		"spec":      spin,
		"sleep":     `fleet:start("a"); spec.sleep(math.huge)`,
		"top level": `fleet:publish({["app.lua"] = "` + spin + `"})`,
		"init":      `fleet:publish(app("` + spin + `")); fleet:start("a")`,
		"timer":     `fleet:publish(app("require('luat').every(5, function() ` + spin + ` end)")); fleet:start("a"); spec.sleep(60)`,
		"fake":      `fleet:publish(app("require('luat').exec.run{'ls'}")); fleet:start("a", {exec = function() ` + spin + ` end})`,
		"tasks":     `fleet:publish(app("local function f() require('luat').spawn(f) end f()")); fleet:start("a"); spec.sleep(1)`,
	}
	if runtime.GOOS != "windows" {
		bodies["blocked"] = `fleet:publish(app("os.execute('sleep 4')")); fleet:start("a")`
	}
	for name, body := range bodies {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got := failure(t, body, time.Second).Error; !strings.Contains(got, "1s of real time") {
				t.Errorf("got %s", got)
			}
		})
	}
}

func TestSpecsAreFoundAndFiltered(t *testing.T) {
	dir := t.TempDir()
	save(t, dir, "my app/lib.lua", "return 7")
	one := save(t, dir, "my app/spec/one_spec.lua", "\ufeff"+preamble+
		"spec.test('First', function() spec.equal(require 'lib', 7); shared = 1 end)\r\nspec.test('second', function() assert(not shared) end)")
	save(t, dir, "two_spec.lua", preamble+"spec.test('first again', function() end)")
	save(t, dir, ".git/no_spec.lua", "error()")
	for filter, want := range map[string][]string{"": {"First", "second", "first again"}, "first": {"First", "first again"}} {
		results, err := run(t, Options{Paths: []string{dir, one}, Filter: filter})
		var passed []string
		for _, r := range results {
			if r.Passed {
				passed = append(passed, r.Name)
			}
		}
		if err != nil || !slices.Equal(passed, want) {
			t.Errorf("filter %q: got %+v, %v; want %v", filter, results, err, want)
		}
	}
}

func TestBadInputRunsNothing(t *testing.T) {
	good := save(t, t.TempDir(), "good_spec.lua", preamble+"spec.test('a', function() end)")
	with := func(source string) Options {
		return Options{Paths: []string{good, save(t, t.TempDir(), "x_spec.lua", preamble+source)}}
	}
	for want, options := range map[string]Options{
		"no such file":      {Paths: []string{good, "missing"}},
		"no *_spec.lua":     {Paths: []string{t.TempDir()}},
		`no test has "zzz"`: {Paths: []string{good}, Filter: "zzz"},
		"x_spec.lua:2:":     with("if then"),
		"declares no test":  with(""),
		"two tests":         with("spec.test('a', print) spec.test('a', print)"),
	} {
		if results, err := run(t, options); len(results) > 0 || !errors.Is(err, fault.ErrBadInput) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, %v; want bad input with %q", results, err, want)
		}
	}
}

func TestACancelledRunReportsNoMoreTests(t *testing.T) {
	path := save(t, t.TempDir(), "x_spec.lua", preamble+"spec.test('a', function() end) spec.test('b', function() while true do end end)")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	count := 0
	if err := Run(ctx, t, Options{Paths: []string{path}}, func(Result) { count++; cancel() }); count != 1 || !errors.Is(err, context.Canceled) {
		t.Errorf("got %d results, %v", count, err)
	}
}
