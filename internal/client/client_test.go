package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

// till is an app whose source the tests vary: its version, more methods, and more fields of its table.
func till(version, methods, fields string) fstest.MapFS {
	return fstest.MapFS{"till.lua": {Data: fmt.Appendf(nil, `local luat = require "luat"
		return { version = %q, state = { total = 0 }, %s
			init = function(self)
				luat.export("till", { %s
					add = function(_, n) self.total = self.total + n; print("added " .. n); return self.total end })
			end }`, version, fields, methods)}}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fleet is the nodes a and b, which run version 1.0.0 of till, and the owner's client.
type fleet struct {
	*client.Client
	t    *testing.T
	sim  *simfleet.Fleet
	a, b *simfleet.Machine
}

func withFleet(t *testing.T, test func(t *testing.T, f *fleet)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fleet{t: t, sim: must(simfleet.New(1))}
		defer f.sim.Close()
		f.a = must(f.sim.Start(node.Config{Name: "a", Tags: map[string]string{"room": "hall"}}))
		f.b = must(f.sim.Start(node.Config{Name: "b"}))
		must(f.sim.Publish(t.Context(), till("1.0.0", "", ""), client.Publishing{Wait: client.Wait{Expect: 2}}))
		f.passTime()
		f.Client = must(f.sim.Connect(t.Context(), client.Config{Author: "laptop"}))
		defer f.Close()
		test(t, f)
	})
}

// passTime lets the bubble's clock pass the end of probation and of gossip.
func (f *fleet) passTime() { time.Sleep(2 * time.Minute) }

func (f *fleet) publish(app fstest.MapFS, choices client.Publishing) (client.Rollout, error) {
	return f.Publish(f.t.Context(), must(simfleet.Build(f.t.Context(), app)), choices)
}

func (f *fleet) call(name, method string, args ...any) (string, error) {
	result, err := f.Call(f.t.Context(), must(f.Find(name)).ID, "till", method, must(actor.Pack(args...)))
	return string(result), err
}

func (f *fleet) wantVersions(want string) {
	f.t.Helper()
	var got []string
	for _, status := range f.Status(f.t.Context()) {
		got = append(got, fmt.Sprint(status.Name, " ", status.State, " ", status.Version))
	}
	wantEqual(f.t, strings.Join(got, ", "), want)
}

func verdicts(rollout client.Rollout) string {
	var all []string
	for _, node := range rollout.Nodes {
		all = append(all, node.Name+" "+string(node.Verdict))
	}
	return strings.Join(all, ", ")
}

func wantEqual[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want %v with %q", err, kind, text)
	}
}

func TestConnectFailsWithNoNodeInReach(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim := must(simfleet.New(1))
		defer sim.Close()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err := sim.Connect(ctx, client.Config{Peers: []string{"absent:1"}})
		wantError(t, err, fault.ErrUnreachable, "")
	})
}

func TestStatusRemembersAStoppedNodeUntilItIsForgotten(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		f.wantVersions("a running 1.0.0, b running 1.0.0")
		wantError(t, f.forget("b"), fault.ErrBadInput, "b is running")
		wantEqual(t, f.b.Stop(), nil)
		f.passTime()
		f.wantVersions("a running 1.0.0, b offline 1.0.0")
		wantEqual(t, f.forget("b"), nil)
		f.passTime()
		f.wantVersions("a running 1.0.0")
		wantError(t, f.forget("b"), fault.ErrBadInput, `there is no node "b"`)
	})
}

func TestWatchSeesANodeStop(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var states []protocol.State
		f.Watch(ctx, func(nodes []protocol.Status) {
			if len(states) == 0 {
				wantEqual(t, f.b.Stop(), nil)
			}
			states = append(states, nodes[1].State)
		})
		wantEqual(t, fmt.Sprint(slices.Compact(states)), "[running offline]")
	})
}

func TestCallAndEvalReachOneNode(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		wantEqual(t, must(f.call("a", "add", 2)), "2")
		wantEqual(t, must(f.call("a", "add", 3)), "5")
		wantEqual(t, must(f.call("b", "add", 1)), "1")
		_, err := f.call("a", "absent")
		if failure, ok := errors.AsType[*actor.Error](err); !ok || !strings.Contains(failure.Error(), "absent") {
			t.Errorf("an unknown method gave %v", err)
		}
		id := must(f.Find("a")).ID
		wantEqual(t, strings.TrimSpace(must(f.Eval(t.Context(), id, "self.total")).Output), "5")
		_, err = f.Eval(t.Context(), id, strings.Repeat(" ", 1<<20+1))
		wantError(t, err, fault.ErrBadInput, "1 MiB")

		id = must(f.Find("b")).ID
		f.b.Crash()
		f.passTime()
		_, err = f.Call(t.Context(), id, "till", "add", must(actor.Pack(1)))
		wantError(t, err, fault.ErrUnreachable, "may or may not have run")
	})
}
