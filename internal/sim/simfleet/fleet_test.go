package simfleet_test

import (
	"bytes"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

func counter(version string) fstest.MapFS {
	return fstest.MapFS{"app.lua": {Data: []byte(`local luat = require "luat"
return { name = "counter", version = "` + version + `", state = { count = 0 },
  init = function(self)
    luat.export("counter", { add = function(_, n) self.count = self.count + n; return self.count end,
      later = function(_, n) luat.after(0.1, function() self.count = self.count + n end) end })
  end,
  teardown = function() print("teardown") end }`)}}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestWhatEachKindOfStopKeeps(t *testing.T) {
	for name, c := range map[string]struct {
		stop      func(*simfleet.Machine)
		count     float64
		teardowns int
	}{
		"clean":            {func(m *simfleet.Machine) { _ = m.Stop() }, 11, 1},
		"crash":            {(*simfleet.Machine).Crash, 1, 0},
		"crash at a write": {func(m *simfleet.Machine) { m.CrashAtWrite(1); time.Sleep(time.Minute) }, 1, 0},
		"full disk":        {func(m *simfleet.Machine) { m.SetFull(true); _ = m.Stop() }, 1, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				fleet := must(simfleet.New(1))
				defer fleet.Close()
				var out bytes.Buffer
				m := must(fleet.Start(node.Config{Name: "a", Stdout: &out}))
				must(fleet.Publish(t.Context(), counter("1.0.0"), client.Publishing{}))
				must(m.Call(t.Context(), "counter", "add", 1))
				must(m.Call(t.Context(), "counter", "later", 10))
				time.Sleep(time.Second)
				if c.stop(m); m.Node() != nil {
					t.Fatal("the node still runs")
				}
				m.SetFull(false)
				if err := m.Start(); err != nil {
					t.Fatal(err)
				}
				synctest.Wait()
				count := must(m.Call(t.Context(), "counter", "add", 0))
				if teardowns := strings.Count(out.String(), "teardown"); count != c.count || teardowns != c.teardowns {
					t.Errorf("the count is %v, after %d teardowns", count, teardowns)
				}
			})
		})
	}
}

func TestANodeThatWasCutOffCatchesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fleet := must(simfleet.New(1))
		defer fleet.Close()
		must(fleet.Start(node.Config{Name: "a"}))
		b := must(fleet.Start(node.Config{Name: "b"}))
		if _, err := fleet.Add(node.Config{Name: "b"}); err == nil {
			t.Error("two machines have one name")
		}
		must(fleet.Publish(t.Context(), counter("1.0.0"), client.Publishing{Wait: client.Wait{Expect: 2}}))
		fleet.Net.Isolate("b")
		time.Sleep(time.Minute)
		must(fleet.Publish(t.Context(), counter("1.1.0"), client.Publishing{}))
		before := b.Node().Status().Version
		fleet.Net.HealAll()
		time.Sleep(time.Minute)
		if after := b.Node().Status().Version; before != "1.0.0" || after != "1.1.0" {
			t.Errorf("it ran %s while cut off, and then %s", before, after)
		}
	})
}
