package luart

import (
	"context"
	"fmt"
	"slices"
	"testing"
)

func TestASlowWatcherMissesNothing(t *testing.T) {
	ctx, owner := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}
	n := start(t, Config{Home: owner.Home, App: clicks("1.0.0", "")})
	watch := n.Watch(ctx)
	fleet := must(Connect(ctx, owner))
	defer fleet.Close()
	want := []string{"running 1.0.0"}
	publish := func(version, extra string, states ...string) {
		_, _ = fleet.Publish(ctx, must(BuildFS(ctx, clicks(version, extra))), Publishing{}) // the statuses tell
		want = append(want, states...)
	}
	publish("1.1.0", `error("boom")`, "failed 1.0.0")
	publish("1.2.0", `luat.export("x", { fault = function() return nil + 1 end })`, "running 1.2.0", "failed 1.0.0")
	for range 3 {
		_, _ = n.Call(ctx, "x.fault")
	}
	eventually(t, "the node goes back", func() bool { return n.Status().State == "failed" })
	for i := range watchBuffer / 2 {
		publish(fmt.Sprint("2.0.", i), "", fmt.Sprint("running 2.0.", i))
	}
	must(0, n.Close())

	var got []string
	for status := range watch {
		if status.State == "offline" {
			got = append(got, "offline")
		} else if status.State != "updating" {
			got = append(got, status.State+" "+status.Version)
		}
	}
	if got = slices.Compact(got); !slices.Equal(got, append(want, "offline")) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// TestMain finds the goroutine if the watch that nobody reads outlives its node.
func TestAWatchEndsWithItsContextOrItsNode(t *testing.T) {
	n := start(t, Config{Local: true, App: clicks("1.0.0", "")})
	n.Watch(context.Background())
	ctx, cancel := context.WithCancel(t.Context())
	watch := n.Watch(ctx)
	if first := <-watch; first.State != "running" || first.ID == "" || first.App != "clicks" {
		t.Errorf("the first status is %+v", first)
	}
	add(t, n, 1, "1@1.0.0")
	cancel()
	for status := range watch {
		t.Errorf("nothing has changed, but got %+v", status)
	}
	must(0, n.Close())
	var states []string
	for status := range n.Watch(t.Context()) {
		states = append(states, status.State)
	}
	if !slices.Equal(states, []string{"offline"}) {
		t.Errorf("a stopped node gave %q", states)
	}
}
