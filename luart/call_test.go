package luart

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/actor"
)

// rulesApp exports methods as x, with the module m in reach. more runs in init.
func rulesApp(version, methods, more string) fstest.MapFS {
	return fstest.MapFS{
		"app.lua": {Data: fmt.Appendf(nil, `local luat = require "luat" local m = luat.host "m"
			return { name = "rules", version = %q, files = { "child.lua" }, state = { n = 0 }, init = function(self)
				luat.export("x", { echo = function(_, ...) return ... end, n = function() return self.n end,
					add = function() self.n = self.n + 1 return self.n end, %s })
				%s
			end }`, version, methods, more)},
		"child.lua": {Data: []byte(`local m = require("luat").host "m" return { f = function() return m.f() end }`)},
	}
}

func startRules(t *testing.T, m Functions, methods string) *Node {
	t.Helper()
	config := Config{Local: true, App: rulesApp("1.0.0", methods, "")}
	if m != nil {
		config.Modules = map[string]Module{"m": m}
	}
	return start(t, config)
}

func gives[T any](t *testing.T, n *Node, want T, target string, args ...any) {
	t.Helper()
	if got, err := Call[T](t.Context(), n, target, args...); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s gave %#v, %v; want %#v", target, got, err, want)
	}
}

func failsWith[T any](t *testing.T, n *Node, want, target string, args ...any) error {
	t.Helper()
	got, err := Call[T](t.Context(), n, target, args...)
	if err == nil || !strings.Contains(err.Error(), want) || !reflect.ValueOf(&got).Elem().IsZero() {
		t.Errorf("%s gave %#v, %v; want the error %s", target, got, err, want)
	}
	return err
}

type line struct {
	Price uint8 `json:"price"`
}

type invoice struct {
	ID     int64            `json:"id"`
	Serial uint64           `json:"serial"`
	Lines  []line           `json:"lines"`
	Gaps   []*int           `json:"gaps"`
	Empty  []string         `json:"empty"`
	Counts map[int64]string `json:"counts"`
	Grace  time.Duration    `json:"grace"`
	At     time.Time        `json:"at"`
	Next   *invoice         `json:"next"`
	Exact  json.Number      `json:"exact,omitempty"`
	Raw    []byte           `json:"raw"`
}

// A mirror sees a call as a message, so the values take another way.
func TestValuesCrossWholeWithAndWithoutAMirror(t *testing.T) {
	for _, mirror := range []string{"", `luat.mirror{ receive = function(msg, pass) pass() end }`} {
		n := start(t, Config{Local: true, App: rulesApp("1.0.0", `
			none = function() return {} end, show = function(_, ...) return luat.json.encode{ ... } end`, mirror)})
		sent := invoice{
			ID: math.MinInt64 + 1, Serial: math.MaxUint64, Lines: []line{{1}, {255}}, Gaps: []*int{nil, new(2), nil}, Empty: []string{},
			Counts: map[int64]string{1<<53 + 1: "a", 2: "b"}, Grace: 1500*time.Millisecond + 1, At: time.Unix(1, 2).UTC(), Exact: "0.25", Raw: []byte{0, 255},
		}
		sent.Next = new(sent)
		gives(t, n, sent, "x.echo", sent)
		gives(t, n, &sent, "x.echo", &sent)
		gives(t, n, []line{}, "x.none")
		gives(t, n, map[string]int{}, "x.none")
		gives(t, n, (*line)(nil), "x.echo")
		gives[any](t, n, map[string]any{"a": []any{}, "b": []any{1.0, nil}}, "x.echo", map[string]any{"a": []int{}, "b": []any{1, nil}})
		gives(t, n, `[[],[null,1]]`, "x.show", []int(nil), []any{nil, 1})
		gives(t, n, false, "x.echo", false, "why")
	}
}

func TestAMirrorEditsAndRejectsACall(t *testing.T) {
	n := start(t, Config{Local: true, App: rulesApp("1.0.0", "", `luat.mirror{ receive = function(msg, pass)
		if msg.args[1] == "no" then return msg:reject("not that") end
		msg.args = msg.args[1] == "drop" and { n = 0 } or { msg.args[1] .. "!" }
		pass() end }`)})
	gives(t, n, "a!", "x.echo", "a")
	gives[any](t, n, nil, "x.echo", "drop")
	_ = failsWith[string](t, n, "rejected: not that", "x.echo", "no")
}

func TestAConversionErrorNamesThePathAndBothTypes(t *testing.T) {
	n := startRules(t, nil, `bad = function() return { id = 1, lines = { { price = 1 }, { price = "x" } } } end`)
	_ = failsWith[invoice](t, n, `x.bad: result.lines[2].price is a string ("x"), wanted a whole number from 0 to 255, for Go's uint8`, "x.bad")
	_ = failsWith[line](t, n, `result is for Go's luart.line, and has the unknown field "prise"; did you mean "price"?`, "x.echo", map[string]int{"prise": 1})
	_ = failsWith[int](t, n, "result is nil, wanted a whole number", "x.echo")
	for _, err := range []error{
		failsWith[int](t, n, "argument 1.a[1] is a chan int, which Lua cannot take", "x.add", map[string]any{"a": []any{make(chan int)}}),
		failsWith[[]func()](t, n, "the result needs a func()", "x.add"),
		failsWith[int](t, n, "does not name a method", "add"),
	} {
		if !errors.Is(err, ErrBadInput) {
			t.Errorf("%v is not bad input", err)
		}
	}
	gives(t, n, 0, "x.n")
}

func TestNilAndAReasonIsAnError(t *testing.T) {
	n := startRules(t, nil, "")
	err := failsWith[*line](t, n, "sold out", "x.echo", nil, "sold out")
	if failure, ok := errors.AsType[*actor.Error](err); !ok || failure.Kind != actor.Raised || failure.Message != "sold out" {
		t.Errorf("got %#v", err)
	}
	_ = failsWith[any](t, n, "closed", "x.echo", nil, map[string]string{"message": "closed"})
	if got, err := n.Call(t.Context(), "x.echo", nil, "sold out"); got != nil || err != nil {
		t.Errorf("the untyped call gave %v, %v", got, err)
	}
}

func TestGoErrorsAreFoundThroughLua(t *testing.T) {
	cause := &fs.PathError{Op: "open", Path: "100%", Err: fs.ErrNotExist}
	for _, f := range []any{func() error { return cause }, func(context.Context) error { return cause }, func(...int) { panic(cause) }} {
		n := startRules(t, Functions{"f": f, "eof": func() error { return io.EOF }, "is": func(err error) bool { return errors.Is(err, cause) }}, `
			plain = function() m.f() end,
			again = function() local _, e = pcall(m.f) pcall(m.eof) error("pricing: " .. e) end,
			reason = function() return nil, select(2, pcall(m.f)) end,
			child = function() luat.actor("child"):f():await() end,
			field = function() return { err = select(2, pcall(m.f)) } end,
			back = function() return m.is(select(2, pcall(m.f))) end,
			other = function() pcall(m.f) error("something else") end`)
		for _, method := range []string{"x.plain", "x.again", "x.reason", "x.child"} {
			err := failsWith[any](t, n, "open 100%", method)
			found, _ := errors.AsType[*fs.PathError](err)
			if _, ok := errors.AsType[*actor.Error](err); !ok || found != cause || errors.Is(err, io.EOF) {
				t.Errorf("%T, %s: got %#v", f, method, err)
			}
		}
		if _, err := n.Call(t.Context(), "x.plain"); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the untyped call gave %v", err)
		}
		if got, err := Call[struct{ Err error }](t.Context(), n, "x.field"); err != nil || !errors.Is(got.Err, cause) {
			t.Errorf("got %v, %v", got, err)
		}
		gives(t, n, true, "x.back")
		if err := failsWith[any](t, n, "something else", "x.other"); errors.Is(err, cause) {
			t.Error("an error that Lua had handled was found")
		}
		if err := failsWith[any](t, n, "EOF", "x.echo", nil, io.EOF); !errors.Is(err, io.EOF) {
			t.Error("an argument's error was lost")
		}
	}
}

type tenant struct{}

func TestAContextsValuesReachGoFunctions(t *testing.T) {
	n := startRules(t, Functions{"f": func(ctx context.Context) any { return ctx.Value(tenant{}) }}, `
		own = function() luat.sleep(0.001) return m.f() end, child = function() return luat.actor("child"):f():await() end`)
	var callers sync.WaitGroup
	for i := range 8 {
		callers.Go(func() {
			ctx := context.WithValue(t.Context(), tenant{}, i)
			for _, method := range []string{"x.own", "x.child"} {
				if got, err := Call[int](ctx, n, method); got != i || err != nil {
					t.Errorf("%s gave caller %d %v, %v", method, i, got, err)
				}
			}
		})
	}
	callers.Wait()
	gives[any](t, n, nil, "x.own")
}

// door is a Go function that blocks until it is opened.
type door struct{ entered, open chan struct{} }

func newDoor() door  { return door{make(chan struct{}, 8), make(chan struct{})} }
func (d door) wait() { d.entered <- struct{}{}; <-d.open }

func TestACallWhoseContextHasEndedNeverStarts(t *testing.T) {
	d := newDoor()
	n := startRules(t, Functions{"wait": d.wait}, `hold = function() m.wait() self.n = self.n + 10 end`)
	ctx, cancel := context.WithCancelCause(t.Context())
	errs := make(chan error)
	call := func(method string) { _, err := Call[any](ctx, n, method); errs <- err }
	untyped := func(method string) { _, err := n.Call(ctx, method); errs <- err }
	go call("x.hold")
	<-d.entered
	go call("x.add")
	go untyped("x.add")
	brief, stop := context.WithTimeout(t.Context(), 30*time.Millisecond)
	defer stop()
	if _, err := Call[int](brief, n, "x.add"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	cancel(io.ErrClosedPipe)
	expect := func(count int) {
		for range count {
			if err := <-errs; !errors.Is(err, io.ErrClosedPipe) {
				t.Errorf("got %v", err)
			}
		}
	}
	expect(3) // also the caller of the handler that is still blocked
	close(d.open)
	gives(t, n, 10, "x.n")
	go call("x.add")
	go untyped("x.add")
	expect(2)
	gives(t, n, 10, "x.n")
}

func TestOnlyAFunctionWithAContextLetsOtherHandlersRun(t *testing.T) {
	d := newDoor()
	n := startRules(t, Functions{
		"one": func() int { runtime.Gosched(); return 1 }, "sum": func(n ...uint8) uint8 { runtime.Gosched(); return n[0] },
		"wait": func(context.Context) { d.wait() },
	}, `bump = function() self.n = self.n + m.one() + m.sum(1) end, hold = function() m.wait() end`)
	var callers sync.WaitGroup
	callers.Go(func() { gives[any](t, n, nil, "x.hold") })
	<-d.entered
	gives(t, n, 0, "x.n")
	close(d.open)
	for range 50 {
		callers.Go(func() {
			for range 10 {
				gives[any](t, n, nil, "x.bump")
			}
		})
	}
	callers.Wait()
	gives(t, n, 1000, "x.n")
}

func TestAFunctionThatNeverReturnsDoesNotStrandTheNode(t *testing.T) {
	d := newDoor()
	defer close(d.open)
	n := start(t, Config{Local: true, TurnLimit: 200 * time.Millisecond,
		Modules: map[string]Module{"m": Functions{"wait": d.wait, "exit": runtime.Goexit, "panic": func() { panic("boom") }}},
		App:     rulesApp("1.0.0", `run = function(_, name) m[name]() self.n = -100 end`, ""),
	})
	for i, fault := range [][2]string{{"wait", "passed the turn limit"}, {"exit", "passed the turn limit"}, {"panic", "m.panic: the Go function panicked: boom"}} {
		_ = failsWith[any](t, n, fault[1], "x.run", fault[0])
		gives(t, n, i+1, "x.add")
	}
	d.open <- struct{}{}
	gives(t, n, 4, "x.add")
}

func TestAFunctionThatCallsItsOwnNodeWorksOrIsToldWhyNot(t *testing.T) {
	var node atomic.Pointer[Node]
	add := func(ctx context.Context) (int, error) { return Call[int](ctx, node.Load(), "x.add") }
	n := startRules(t, Functions{"with": add, "without": func() (int, error) { return add(t.Context()) }}, `run = function(_, name) return m[name]() end`)
	node.Store(n)
	_ = failsWith[int](t, n, "give that function a context.Context", "x.run", "without")
	gives(t, n, 1, "x.run", "with")
}

func TestQuickCallsFollowTheGeneralRules(t *testing.T) {
	n := startRules(t, Functions{
		"next": func(n int64) int64 { return n + 1 }, "add": func(a, b int) (int, error) { return a + b, nil },
		"upper": strings.ToUpper, "prefix": strings.HasPrefix, "sqrt": math.Sqrt, "set": func(bool) {},
	}, `run = function(_, name, ...) return m[name](...) end, method = function() return m:add(1, 2, nil) end`)
	gives(t, n, int64(1<<53+1), "x.run", "next", int64(1<<53))
	gives(t, n, int64(math.MaxInt64), "x.run", "next", int64(math.MaxInt64-1))
	gives(t, n, -1, "x.run", "add", 1, -2)
	gives(t, n, 3, "x.method")
	gives(t, n, "A", "x.run", "upper", "a")
	gives(t, n, true, "x.run", "prefix", "ab", "a")
	gives(t, n, 1.5, "x.run", "sqrt", 2.25)
	gives[any](t, n, nil, "x.run", "set", true)
	_ = failsWith[any](t, n, "argument 2 is a number (0.5), wanted a whole number", "x.run", "add", 1, 0.5)
	_ = failsWith[any](t, n, "wanted a whole number", "x.run", "next", math.Ldexp(1, 63))
	_ = failsWith[any](t, n, "argument 1 is a number (1), wanted a string", "x.run", "upper", 1)
	_ = failsWith[any](t, n, "got 2 arguments, wanted 1", "x.run", "sqrt", 1, 2)
	_ = failsWith[any](t, n, "argument 1 is nil, wanted true or false", "x.run", "set")
}
