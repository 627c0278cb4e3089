package node_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/node"
)

func (s story) try(args ...any) {
	for _, arg := range args {
		_, _ = s.a.Call(context.Background(), "y", "f", arg)
	}
	time.Sleep(time.Second)
}

func method(body string) string { return `luat.export("y", { f = function(_, k) ` + body + ` end })` }

func TestWhichErrorsFailAReleaseOnProbation(t *testing.T) {
	for name, c := range map[string]struct {
		code, want string
		calls      []any
	}{
		"three faults":        {method("return self.typo + k"), "y.f failed three times", []any{1, 2, 3}},
		"two faults":          {method("return self.typo + k"), "", []any{1, 2}},
		"after a success":     {method("return 1 + k"), "", []any{1, "a", "b", "c"}},
		"error":               {method(`error("no")`), "", []any{1, 2, 3}},
		"assert":              {method(`coroutine.wrap(function() assert(false) end)()`), "", []any{1, 2, 3}},
		"after a caught one":  {method(`pcall(error) return #k`), "y.f failed", []any{1, 2, 3}},
		"another's error":     {method(`luat.ref("x", "a"):run("error('no')"):await()`), "", []any{1, 2, 3}},
		"a timer":             {`luat.every(0.1, function() end) luat.every(0.2, function() error("no") end)`, "a timer failed", nil},
		"a timer that worked": {`luat.every(0.1, function() ONCE = assert(not ONCE) end)`, "", nil},
		"a task":              {method(`luat.spawn(function() error("no") end)`), "a task failed", []any{1, 2, 3}},
	} {
		t.Run(name, func(t *testing.T) {
			tell(t, node.Config{}, func(s story) {
				s.publish(app("1.1.0", "", c.code))
				s.try(c.calls...)
				if c.want == "" {
					s.is(s.a, "running", "")
				} else {
					s.is(s.a, "failed", c.want)
					s.add(s.a, 0, "7@1.0.0")
				}
			})
		})
	}
}

func TestAFaultThatTheReleaseBeforeHadDoesNotCount(t *testing.T) {
	typo := method("return self.typo + k")
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", "", typo))
		time.Sleep(time.Minute)
		s.try(1)
		s.ok(errors.Join(s.a.Stop(), s.a.Start()))
		s.publish(app("1.2.0", "", "\n\n"+typo))
		s.a.Crash()
		s.ok(s.a.Start())
		s.try(1, 2, 3, 4)
		s.is(s.a, "running", "")
		// The fault of a release that has failed excuses no later one.
		for _, version := range []string{"1.3.0", "1.3.1"} {
			s.publish(app(version, "", method("return #k")))
			s.try(1, 2, 3)
			s.is(s.a, "failed", "y.f failed")
		}
	})
}
