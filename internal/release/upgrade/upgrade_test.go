package upgrade

import (
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

func kept(version string) Binary {
	return Binary{Platform: "linux/arm64", Version: version, Store: 2, Hash: blob.Sum([]byte(version)), Size: 1}
}

func installed(version string) Binary {
	return Binary{Platform: "linux/arm64", Version: version, Store: 2}
}

func orderOf(binaries ...Binary) Order {
	return Order{ID: "new", Binaries: binaries, Replaces: binaries[0].Version}
}

func TestVersionsAreOrdered(t *testing.T) {
	rising := []string{"devel", "0.0.0-20261231120000-abcdef123456", "0.0.0+r99.gfff", "0.0.0+r100.gaaa", "0.2.0-rc.1", "0.2.0", "0.2.0+r3.gabc", "0.10.0"}
	for i, a := range rising {
		for j, b := range rising {
			if got := Compare(a, b); got != max(min(i-j, 1), -1) {
				t.Errorf("Compare(%q, %q) = %d", a, b, got)
			}
		}
	}
}

func TestPlan(t *testing.T) {
	fresh, upgraded := State{Installed: installed("1.0.0")}, State{Installed: installed("1.0.0"), Current: kept("1.2.0"), Previous: kept("1.1.0"), Order: "old"}
	failed := func(unlinked bool) State {
		return State{Installed: fresh.Installed, Failure: &Failure{Order: "new", Reason: "it hangs", Unlinked: unlinked}}
	}
	foreign, later := kept("2.0.0"), kept("2.0.0")
	foreign.Platform, later.Store = "linux/386", 3
	forced, down := orderOf(later), orderOf(kept("0.9.0"))
	forced.Force, down.Replaces = true, "1.2.0"
	for name, c := range map[string]struct {
		node        Node
		order       Order
		stage       Stage
		reason, try string
	}{
		"newer":               {Node{State: fresh}, orderOf(foreign, kept("2.0.0")), Waiting, "", "2.0.0"},
		"the same bytes":      {Node{State: fresh, Hash: kept("1.0.0").Hash}, orderOf(kept("1.0.0")), Done, "", ""},
		"older":               {Node{State: fresh}, orderOf(kept("0.9.0")), Skipped, "newer", ""},
		"older, on purpose":   {Node{State: upgraded}, down, Waiting, "", "0.9.0"},
		"installed since":     {Node{State: State{Installed: installed("3.0.0")}}, down, Skipped, "newer", ""},
		"another platform":    {Node{State: fresh}, orderOf(foreign), Skipped, "linux/arm64", ""},
		"embedded":            {Node{State: fresh, Cannot: "embedded"}, orderOf(kept("2.0.0")), Skipped, "embedded", ""},
		"another store":       {Node{State: fresh}, orderOf(later), Skipped, "--force", ""},
		"forced":              {Node{State: fresh}, forced, Waiting, "", "2.0.0"},
		"failed":              {Node{State: failed(false), Alone: true}, orderOf(kept("2.0.0")), Failed, "it hangs", ""},
		"unlinked":            {Node{State: failed(true), Linked: true}, orderOf(kept("2.0.0")), Failed, "it hangs", ""},
		"perhaps alone":       {Node{State: failed(true)}, orderOf(kept("2.0.0")), Waiting, "tried again", ""},
		"alone":               {Node{State: failed(true), Alone: true}, orderOf(kept("2.0.0")), Waiting, "", "2.0.0"},
		"back":                {Node{State: upgraded}, Order{ID: "new", Replaces: "1.2.0"}, Waiting, "", "1.1.0"},
		"back, never there":   {Node{State: upgraded}, Order{ID: "new", Replaces: "1.3.0"}, Done, "", ""},
		"back, as installed":  {Node{State: fresh}, Order{ID: "new", Replaces: "1.0.0"}, Skipped, "no binary before", ""},
		"back, another store": {Node{State: State{Installed: fresh.Installed, Current: later}}, Order{ID: "new", Replaces: "2.0.0", Force: true}, Skipped, "cannot read", ""},
	} {
		plan, try := c.node.Plan(c.order), ""
		if plan.Try != nil {
			try = plan.Try.Binary.Version
		}
		if plan.Stage != c.stage || !strings.Contains(plan.Reason, c.reason) || try != c.try {
			t.Errorf("%s: got %+v, trying %q", name, plan, try)
		}
	}
}

func TestTheLaunchersState(t *testing.T) {
	try := func(s State, b Binary) State {
		return s.Switched(Switch{Trial: &Trial{Order: b.Version, Binary: b}}).Starting()
	}
	runs := func(s State, want string) State {
		t.Helper()
		if got := s.Running().Version; got != want {
			t.Fatalf("it runs %s, not %s: %+v", got, want, s)
		}
		return s
	}
	s := runs(try(State{}.Launched(installed("1.0.0")), kept("1.1.0")).Passed(), "1.1.0")
	trying := runs(try(s, kept("1.2.0")), "1.2.0")
	runs(trying.Switched(Switch{Failure: "no"}), "1.1.0")
	runs(trying.Switched(Switch{}), "1.1.0")
	runs(trying.Lost(), "1.1.0")
	runs(runs(trying.Passed().Lost(), "1.1.0").Lost(), "1.0.0")
	for range maxStarts - 1 {
		trying = runs(trying.Starting(), "1.2.0")
	}
	runs(trying.Starting(), "1.1.0")

	runs(s.Launched(installed("1.0.5")), "1.1.0")
	runs(s.Launched(installed("1.3.0")), "1.3.0")
	runs(try(s, kept("0.9.0")).Passed().Launched(installed("1.0.0")), "0.9.0")
	if after := try(s, kept("1.2.0")).Failed("alone?", true).Launched(installed("1.0.0")); after.Failure.Unlinked {
		t.Error("a restart with nobody in reach would try a binary again that could not link")
	}

	n := Node{State: try(try(s, kept("1.2.0")).Passed(), kept("1.3.0"))}
	needed := slices.DeleteFunc([]string{"1.1.0", "1.2.0", "1.3.0"}, func(v string) bool { return !n.Keeps(Plan{}, kept(v).Hash) })
	if n.State = n.Passed(); len(needed) != 3 || n.Keeps(Plan{}, kept("1.1.0").Hash) {
		t.Errorf("on probation it needs %v, and then %+v", needed, n.State)
	}
}

func FuzzOrder(f *testing.F) {
	f.Add(wire.Marshal(orderOf(kept("1.0.0"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		o, err := parseOrder(data)
		if err != nil {
			return
		}
		o.ID = "new"
		if try := (Node{State: State{Installed: installed("1.0.0")}}).Plan(o).Try; try != nil && (!try.Binary.Kept() || try.Binary.Size > MaxSize) {
			t.Fatalf("it would try %+v", try)
		}
	})
}
