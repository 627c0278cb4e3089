package luart

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestCallsLoseNothingToSwapsAndCountOnProbation(t *testing.T) {
	ctx, access := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}
	n := start(t, Config{Home: access.Home, App: rulesApp("1.0.0", "", ""), Probation: time.Hour})
	fleet := must(Connect(ctx, access))
	defer fleet.Close()
	var callers sync.WaitGroup
	var added atomic.Int64
	var over atomic.Bool
	for range 4 {
		callers.Go(func() {
			for !over.Load() {
				gives(t, n, []line{}, "x.echo", []line{})
				if _, err := Call[int](ctx, n, "x.add"); err != nil {
					t.Error(err)
					return
				}
				added.Add(1)
			}
		})
	}
	for _, version := range []string{"1.1.0", "1.2.0"} {
		if _, err := fleet.Publish(ctx, must(BuildFS(ctx, rulesApp(version, `bad = function(_, order) return order.lines.first.price end`, ""))), Publishing{}); err != nil {
			t.Error(err)
		}
	}
	over.Store(true)
	callers.Wait()
	gives(t, n, added.Load(), "x.n")

	for range 3 {
		_ = failsWith[int](t, n, "attempt to index", "x.bad", invoice{})
	}
	eventually(t, "the release fails", func() bool { return strings.Contains(n.Status().Error, "x.bad failed three times") })
}

func TestAFunctionThatBlocksDoesNotHoldUpClose(t *testing.T) {
	d := newDoor()
	defer close(d.open)
	n := start(t, Config{Local: true, TurnLimit: 200 * time.Millisecond, Modules: map[string]Module{"m": Functions{"wait": d.wait}},
		App: rulesApp("1.0.0", "", `luat.after(0, function() m.wait() end)`)})
	<-d.entered
	if err := n.Close(); err != nil {
		t.Error(err)
	}
}
