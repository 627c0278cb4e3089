package spec

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

// tally is the app of most specs: a counter that shows its state. Each of
// extras is Lua that may set fields of app, or started, which runs at the end of init.
func tally(version string, extras ...string) string {
	return fmt.Sprintf(`local luat = require "luat"
local app, started = { name = "tally", version = %q, state = { count = 0 } }, function() end
%s
function app.init(self, env, old, carried)
  luat.export("tally", {
    add = function(_, n) self.count = self.count + n; return self.count end,
    get = function(_, key) return self[key or "count"] end,
    set = function(_, key, value) self[key] = value end,
    save = function() luat.checkpoint(); return self.count end,
    version = function() return tostring(self.version) end,
  })
  started(self, env, old, carried)
end
return app
`, version, strings.Join(extras, "\n"))
}

// onStart is an extra of tally that runs body at the end of init.
func onStart(body string) string {
	return "started = function(self, env, old, carried) " + body + " end"
}

// pair is the fleet of most specs: the owner's laptop and a member, each with a node.
type pair struct {
	*rig.Rig
	laptop, pi         *rig.Machine
	laptopNode, piNode *rig.Node
	token              string
}

// startPair runs source, whose version is 1.0.0, on both machines of a new loopback rig. It makes the test parallel.
func startPair(t *testing.T, source string, runFlags ...string) *pair {
	t.Helper()
	t.Parallel()
	r := rig.New(t)
	r.RunFlags = runFlags
	return startPairOn(r, source)
}

func startPairOn(r *rig.Rig, source string) *pair {
	c := &pair{Rig: r, laptop: r.Machine("laptop"), pi: r.Machine("pi")}
	c.laptopNode = c.laptop.Run(c.laptop.Write("app.lua", source))
	c.token = c.laptop.Invite()
	c.piNode = c.pi.Run("--join", c.token)
	c.laptop.AwaitVersion("1.0.0", "laptop", "pi")
	return c
}

// publishing saves source on the machine, and returns the arguments that publish it.
func publishing(m *rig.Machine, source string, flags ...string) []string {
	return append([]string{"publish", m.Write("app.lua", source)}, flags...)
}

// publishFrom publishes source, which must succeed, and returns the nodes of the report.
func publishFrom(t *testing.T, m *rig.Machine, source string, flags ...string) rig.Fleet {
	t.Helper()
	return rig.Nodes(t, m.Do(publishing(m, source, append(flags, "--json")...)...))
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func mentions(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in:\n%s", part, text)
		}
	}
}

func omits(t *testing.T, text, part string) {
	t.Helper()
	if strings.Contains(text, part) {
		t.Fatalf("%q should not be in:\n%s", part, text)
	}
}

// noise returns bytes that do not compress, and that are the same for one seed.
func noise(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // it never fails
	return string(data)
}

// inHome returns the one path under the machine's home that matches pattern.
func inHome(t *testing.T, m *rig.Machine, pattern string) string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(m.Home, pattern))
	if err != nil || len(paths) != 1 {
		t.Fatalf("%s in the home of %s: got %v, %v", pattern, m.Name, paths, err)
	}
	return paths[0]
}

// keepAdding calls tally.add(1) on a node, one call after another, and checks every total.
// stop returns the number of calls. It uses the Go API, since a process for each call would leave gaps.
func keepAdding(t *testing.T, from *rig.Machine, node string) (stop func() int) {
	t.Helper()
	fleet, err := luart.Connect(t.Context(), luart.Access{Home: from.Home, NoMDNS: true})
	rig.Must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var caller sync.WaitGroup
	calls := 0
	caller.Go(func() {
		for ctx.Err() == nil {
			answers, err := fleet.Call(t.Context(), luart.Receivers{Node: node}, "tally.add", 1)
			if calls++; err != nil || answers[0].Err != nil || string(answers[0].Result) != fmt.Sprint(calls) {
				t.Errorf("call %d gave %s, %v", calls, answers, err)
				return
			}
		}
	})
	stop = sync.OnceValue(func() int {
		cancel()
		caller.Wait()
		fleet.Close()
		return calls
	})
	t.Cleanup(func() { stop() })
	return stop
}
