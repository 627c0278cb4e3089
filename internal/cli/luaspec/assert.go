package luaspec

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const shortestPoll = 10 * time.Millisecond

// complain fails an assertion.
func (t *trial) complain(L *lua.LState, label, format string, args ...any) {
	if t.complaint = fmt.Sprintf(format, args...); label != "" {
		t.complaint = label + ": " + t.complaint
	}
	L.RaiseError("%s", t.complaint)
}

func (t *trial) equal(L *lua.LState) int { return t.compare(L, "spec.equal", false) }
func (t *trial) like(L *lua.LState) int  { return t.compare(L, "spec.like", true) }

func (t *trial) compare(L *lua.LState, fn string, partial bool) int {
	if L.GetTop() < 2 {
		luavm.ArgError(L, fn, 2, "the value to compare with")
	}
	got, label := L.Get(1), optionalText(L, fn, 3)
	switch d := differ(L, got, L.Get(2), partial); {
	case d == nil:
	case d.path == "":
		t.complain(L, label, "got %s, want %s", show(L, d.got), show(L, d.want))
	default:
		t.complain(L, label, "at %s got %s, want %s\nin %s", d.path, show(L, d.got), show(L, d.want), show(L, got))
	}
	return 0
}

func (t *trial) contains(L *lua.LState) int {
	const fn = "spec.contains"
	label, found := optionalText(L, fn, 3), false
	switch got := L.Get(1).(type) {
	case lua.LString:
		found = strings.Contains(string(got), text(L, fn, 2, "a string"))
	case *lua.LTable:
		luavm.Each(got, func(_, item lua.LValue) bool {
			found = differ(L, item, L.Get(2), true) == nil
			return !found
		})
	default:
		luavm.ArgError(L, fn, 1, "a string or a list")
	}
	if !found {
		t.complain(L, label, "%s is not in %s", show(L, L.Get(2)), show(L, L.Get(1)))
	}
	return 0
}

// attempt calls fn in protected mode. The end of the test passes through it.
func (t *trial) attempt(L *lua.LState, fn lua.LValue) ([]lua.LValue, *luavm.Error) {
	results, err := t.vm.Call(fn)
	if cause := errors.Unwrap(err); cause != nil {
		luavm.Abort(L, cause)
	}
	failure, _ := errors.AsType[*luavm.Error](err)
	return results, failure
}

func (t *trial) fails(L *lua.LState) int {
	fn, part := luavm.Argument[*lua.LFunction](L, "spec.fails", 1, "a function"), optionalText(L, "spec.fails", 2)
	_, failure := t.attempt(L, fn)
	if failure == nil {
		t.complain(L, "", "the function did not fail")
	} else if !strings.Contains(t.withoutPosition(failure.Message), part) {
		t.complain(L, "", "want an error with %q, got: %s", part, failure.Message)
	} else {
		L.Push(failure.Value)
	}
	return 1
}

// withoutPosition keeps the spec's own path from matching the text that a test expects.
func (t *trial) withoutPosition(message string) string {
	if _, rest, found := strings.Cut(message, filepath.Base(t.file.path)+":"); found {
		return strings.TrimLeft(rest, "0123456789")
	}
	return message
}

func (t *trial) eventually(L *lua.LState) int {
	fn, limit := luavm.Argument[*lua.LFunction](L, "spec.eventually", 1, "a function"), patience
	if L.Get(2) != lua.LNil {
		limit = seconds(L, "spec.eventually", 2)
	}
	for began := time.Now(); ; {
		results, failure := t.attempt(L, fn)
		if failure == nil && (len(results) == 0 || lua.LVAsBool(results[0])) {
			return luavm.Push(L, results...)
		}
		waited := time.Since(began)
		if waited >= limit && failure != nil {
			t.complain(L, "", "still not so after %v:\n%s", limit, failure.Message)
		} else if waited >= limit {
			t.complain(L, "", "the function still returns %v after %v", results[0], limit)
		}
		// Polls grow with the wait, so that a simulated hour costs few of them.
		t.wait(L, "spec.eventually", func() error { t.pause(min(max(shortestPoll, waited/20), limit-waited)); return nil })
	}
}
