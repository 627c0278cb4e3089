package luaspec

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const shortestPoll = 10 * time.Millisecond

// failAssertion raises the error, and records it so that ask can tell it from a fake's other errors.
func (t *testRun) failAssertion(L *lua.LState, label, format string, args ...any) {
	t.assertion = fmt.Sprintf(format, args...)
	if label != "" {
		t.assertion = label + ": " + t.assertion
	}
	L.RaiseError("%s", t.assertion)
}

func (t *testRun) equal(L *lua.LState) int { return t.compare(L, "spec.equal", false) }
func (t *testRun) like(L *lua.LState) int  { return t.compare(L, "spec.like", true) }

func (t *testRun) compare(L *lua.LState, fn string, partial bool) int {
	if L.GetTop() < 2 {
		luavm.ArgError(L, fn, 2, "the value to compare with")
	}
	got, label := L.Get(1), string(hostlib.Optional[lua.LString](L, fn, 3, "a string"))
	d := differ(L, got, L.Get(2), partial)
	switch {
	case d == nil:
	case d.path == "":
		t.failAssertion(L, label, "got %s, want %s", show(L, d.got), show(L, d.want))
	default:
		t.failAssertion(L, label, "at %s got %s, want %s\nin %s", d.path, show(L, d.got), show(L, d.want), show(L, got))
	}
	return 0
}

func (t *testRun) contains(L *lua.LState) int {
	const fn = "spec.contains"
	label, found := string(hostlib.Optional[lua.LString](L, fn, 3, "a string")), false
	switch got := L.Get(1).(type) {
	case lua.LString:
		found = strings.Contains(string(got), hostlib.Text(L, fn, 2, "a string"))
	case *lua.LTable:
		luavm.Each(got, func(_, item lua.LValue) bool {
			found = differ(L, item, L.Get(2), true) == nil
			return !found
		})
	default:
		luavm.ArgError(L, fn, 1, "a string or a list")
	}
	if !found {
		t.failAssertion(L, label, "%s is not in %s", show(L, L.Get(2)), show(L, L.Get(1)))
	}
	return 0
}

// attempt calls fn in protected mode. The end of the test passes through it.
func (t *testRun) attempt(L *lua.LState, fn lua.LValue) ([]lua.LValue, *luavm.Error) {
	results, err := t.vm.Call(fn)
	if cause := errors.Unwrap(err); cause != nil {
		luavm.Abort(L, cause)
	}
	failure, _ := errors.AsType[*luavm.Error](err)
	return results, failure
}

func (t *testRun) fails(L *lua.LState) int {
	fn, part := luavm.Argument[*lua.LFunction](L, "spec.fails", 1, "a function"), string(hostlib.Optional[lua.LString](L, "spec.fails", 2, "a string"))
	_, failure := t.attempt(L, fn)
	if failure == nil {
		t.failAssertion(L, "", "the function did not fail")
	} else if !strings.Contains(t.withoutPosition(failure.Message), part) {
		t.failAssertion(L, "", "want an error with %q, got: %s", part, failure.Message)
	} else {
		L.Push(failure.Value)
	}
	return 1
}

// withoutPosition keeps the spec's own path from matching the text that a test expects.
func (t *testRun) withoutPosition(message string) string {
	if _, rest, found := strings.Cut(message, filepath.Base(t.file.path)+":"); found {
		return strings.TrimLeft(rest, "0123456789")
	}
	return message
}

func (t *testRun) eventually(L *lua.LState) int {
	fn, limit := luavm.Argument[*lua.LFunction](L, "spec.eventually", 1, "a function"), waitLimit
	if L.Get(2) != lua.LNil {
		limit = luavm.SecondsAt(L, "spec.eventually", 2)
	}
	for began := time.Now(); ; {
		results, failure := t.attempt(L, fn)
		if failure == nil && (len(results) == 0 || lua.LVAsBool(results[0])) {
			return luavm.Push(L, results...)
		}
		waited := time.Since(began)
		if waited >= limit && failure != nil {
			t.failAssertion(L, "", "still not so after %v:\n%s", limit, failure.Message)
		} else if waited >= limit {
			t.failAssertion(L, "", "the function still returns %v after %v", results[0], limit)
		}
		// Polls grow with the wait, so that a simulated hour costs few of them.
		t.wait(L, "spec.eventually", func() error { t.pause(min(max(shortestPoll, waited/20), limit-waited)); return nil })
	}
}
