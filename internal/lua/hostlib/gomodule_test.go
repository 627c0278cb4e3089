package hostlib_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

type point struct {
	X int8 `json:"x"`
}

type record struct {
	point
	Name   string    `json:"name,omitempty"`
	Next   *record   `json:"next"`
	At     time.Time `json:"at,omitzero"`
	Hidden chan int  `json:"-"`
}

func withModule(name string, m hostlib.Module) func(*hostlib.Config) {
	return func(c *hostlib.Config) { c.Machine = hostlib.NewReal(map[string]hostlib.Module{name: m}) }
}

func TestGoFunctions(t *testing.T) {
	m := hostlib.Module{Functions: map[string]any{
		"join":   func(_ context.Context, sep string, parts ...string) string { return strings.Join(parts, sep) },
		"sizes":  func(a uint8, b int64, c float32) (uint8, int64, float32, error) { return a, b, c, nil },
		"twice":  func(d time.Duration, b []byte) (time.Duration, []byte) { return 2 * d, append(b, b...) },
		"record": func(s *record) *record { return s },
		"maps":   func(m map[string][]int) map[string][]int { return m },
		"any":    func(v any) (string, any) { return fmt.Sprintf("%T", v), v },
		"fail":   func() (int, error) { return 0, errors.New("pin 3 is busy") },
		"panic":  func() { panic("boom") },
		"cycle":  func() *record { s := &record{}; s.Next = s; return s },
	}}
	equal(t, gomodule.Check("gpio", m), nil)
	r := newTestNode(t, withModule("gpio", m))
	r.run(`m = luat.host("gpio"); json = luat.json.encode; loop = {}; loop.next = loop`)
	for call, want := range map[string]string{
		`m.join("-", "a", "b"), m:join("+", "c", "d")`: "a-b c+d",
		`m.sizes(255, -2^53, 0.5)`:                     "255 -9007199254740992 0.5",
		`m.twice(0.25, "ab")`:                          "0.5 abab",
		`m.record()`:                                   "nil",
		`json(m.maps{a = {1, 2}, b = {}})`:             `{"a":[1,2],"b":[]}`,
		`json{m.any{1, {a = true}, luat.json.null}}`:   `["[]interface {}",[1,{"a":true},null]]`,

		`json(m.record{x = 1, next = {name = "n", at = "2020-01-02T03:04:05Z"}})`: `{"next":{"at":"2020-01-02T03:04:05Z","name":"n","x":0},"x":1}`,
	} {
		r.gives("return "+call, want)
	}
	for call, want := range map[string]string{
		`m.sizes(256, 0, 0)`:         "gpio.sizes: argument 1 is a number (256), wanted a whole number from 0 to 255",
		`m.sizes(0, 2^63, 0)`:        "to 9223372036854775807",
		`m.sizes(0.5, 0, 0)`:         "a whole number",
		`m.sizes(0, 0, 1e300)`:       "float32",
		`m.sizes(0, 0)`:              "argument 3 is nil",
		`m.twice(0/0, "")`:           "a number of seconds",
		`m.fail(1)`:                  "got 1 arguments, wanted 0",
		`m.join("", "a", 1)`:         "argument 3 is a number (1), wanted a string",
		`m.record{next = {x = 128}}`: "argument 1.next.x is a number (128), wanted a whole number from -128 to 127",
		`m.record{names = ""}`:       `unknown field "names"; did you mean "name"?`,
		`m.record{at = "noon"}`:      "the text of a time.Time",
		`m.record(loop)`:             "contains itself",
		`m.any(loop)`:                "contains itself",
		`m.any(print)`:               "argument 1 is a function",
		`m.maps{a = {1, n = 1}}`:     "wanted a list",
		`m.maps{{}}`:                 "has a key that is a number",
		`m.cycle()`:                  "result 1.next.next",
		`m.fail()`:                   "app.lua:1: gpio.fail: pin 3 is busy",
		`m.panic()`:                  "gpio.panic: the Go function panicked: boom",
		`m.jion()`:                   `did you mean "join"?`,
		`m.join = 1`:                 "cannot be changed",
		`luat.host("gpoi").join("")`: `this node has no module "gpoi"; did you mean "gpio"?`,
	} {
		r.fails(call, want)
	}
}

func TestBlockedGoFunctionHoldsUpNothing(t *testing.T) {
	entered, release := make(chan context.Context), make(chan struct{})
	defer close(release)
	r := newTestNode(t, withModule("m", hostlib.Module{Functions: map[string]any{
		"block": func(ctx context.Context) { entered <- ctx; <-release },
	}}))
	done := r.background(`luat.host("m").block()`)
	ctx := <-entered
	r.gives(`return "others run"`, "others run")
	r.swap(``)
	equal(t, <-done, "app.lua:1: "+hostlib.ErrEnded.Error())
	equal(t, ctx.Err(), context.Canceled)
}

func TestLoaderModule(t *testing.T) {
	loads := 0
	r := newTestNode(t, withModule("m", hostlib.Module{Loader: func(L *lua.LState) int {
		loads++
		module := L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{
			"add":   func(L *lua.LState) int { return luavm.Push(L, L.CheckNumber(1)+L.CheckNumber(2), lua.LTrue) },
			"size":  func(L *lua.LState) int { return luavm.Push(L, L.CheckTable(1).RawGetString("n")) },
			"panic": func(*lua.LState) int { panic("boom") },
		})
		return luavm.Push(L, module)
	}}))
	r.run(`m = luat.host("m")`)
	equal(t, loads, 0)
	r.gives(`m.n = 5; return m.n, m:size(), m.absent, luat.host("m").add(1, 2)`, "5 5 nil 3 true")
	r.fails(`m.panic()`, "boom")
	equal(t, loads, 1)
}

// gopher-lua's own functions stand for a module's Go code, which finds whole keys only in a table's slice.
func TestALoaderModuleSeesKeysPastAMillion(t *testing.T) {
	stock := lua.NewState()
	defer stock.Close()
	r := newTestNode(t, withModule("m", hostlib.Module{Loader: func(L *lua.LState) int {
		return luavm.Push(L, luavm.Record(L, map[string]lua.LValue{"get": stock.GetGlobal("rawget"), "set": stock.GetGlobal("rawset")}))
	}}))
	r.run(`m, i = luat.host("m"), 2^20 + 7`)
	r.gives(`return m.get({[i] = "lua"}, i)`, "lua")
	r.gives(`local t = {[i] = "lua"}; m.set(t, i, "go"); return t[i], next(t, i)`, "go nil")
	r.gives(`m[i] = "member"; return m[i], m:get(i)`, "member member")
}

func TestALargeKeyInALoaderModuleMakesNoArray(t *testing.T) {
	var module *lua.LTable
	r := newTestNode(t, withModule("m", hostlib.Module{Loader: func(L *lua.LState) int {
		module = L.NewTable()
		return luavm.Push(L, module)
	}}))
	r.gives(`local m = luat.host("m"); m[2e6] = "x"; return m[2e6]`, "x")
	equal(t, module.MaxN(), 0)
	r.fails(`luat.host("m")[0/0] = 1`, "NaN")
}

func doNothing(*lua.LState) int { return 0 }

func TestCheck(t *testing.T) {
	for want, fn := range map[string]any{
		"it is a int, wanted a Go function": 3,
		"it is nil":                         (func())(nil),
		"parameter 1 needs a chan int":      func([]chan int) {},
		"parameter 2 needs a io.Reader":     func(context.Context, io.Reader) {},
		"result 1 holds a func()":           func() map[string]func() { return nil },
		"offer it through a loader":         doNothing,
	} {
		if err := gomodule.Check("m", hostlib.Module{Functions: map[string]any{"f": fn}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	equal(t, gomodule.Check("m", hostlib.Module{}) != nil, true)
	equal(t, gomodule.Check("m", hostlib.Module{Loader: doNothing}), nil)
}

func TestLongWholeNumbersKeepTheirDigits(t *testing.T) {
	type ids struct {
		Signed   int64            `json:"s"`
		Unsigned *uint64          `json:"u"`
		Keys     map[int64]uint64 `json:"k"`
	}
	r := newTestNode(t, withModule("m", hostlib.Module{Functions: map[string]any{
		"ids":   func(v ids) ids { return v },
		"next":  func(n int64) any { return n + 1 },
		"small": func(int32) {},
		"float": func(f float64) float64 { return f },
	}}))
	r.run(`m, json = luat.host("m"), luat.json`)
	for call, want := range map[string]string{
		`json.encode(m.ids(json.decode[[{"s": -9223372036854775808, "u": 18446744073709551615, "k": {"9007199254740993": 1}}]]))`: `{"k":{"9007199254740993":1},"s":"-9223372036854775808","u":"18446744073709551615"}`,

		`json.encode{m.next(2^53 - 1), m.next(2^53), m.next("9007199254740993")}`:                 `[9007199254740992,"9007199254740993","9007199254740994"]`,
		`json.encode(json.decode"[-9007199254740992, -9007199254740993, 1e19, 1.5, 1e-2]")`:       `[-9007199254740992,"-9007199254740993",10000000000000000000,1.5,0.01]`,
		`json.decode(("9"):rep(400)) == ("9"):rep(400), m.float("100000000000000000000") == 1e20`: "true true",
		`json.encode(2^60)`: "1152921504606846976",
	} {
		r.gives("return "+call, want)
	}
	for _, call := range []string{`m.next("9223372036854775808")`, `m.next("12 ")`, `m.small("9007199254740993")`, `m.ids{u = "-9007199254740993"}`} {
		r.fails(call, "wanted a whole number from")
	}
}
