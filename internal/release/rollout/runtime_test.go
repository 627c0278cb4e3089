package rollout

import "testing"

func TestAnUpgradeOfTheRuntime(t *testing.T) {
	boom, due := Error{Text: "boom"}, RuntimeChanged{Runtime{Due: true}}
	proven := State{Record: Record{Current: target("1"), Proven: true}}
	unproven := State{Record: Record{Current: target("1"), Fallbacks: targets("0.5")}}
	onTrial := func(s State) State { s.Runtime.OnTrial = true; return s }
	for name, c := range map[string]struct {
		state  State
		events []Event
		last   string
	}{
		"it is due":                  {proven, []Event{Started{}, due}, "Leave"},
		"the app is asked":           {proven, []Event{Started{HasReady: true}, due}, "[running 1], AwaitReady"},
		"the app puts it off":        {proven, []Event{Started{HasReady: true}, due, Deferred{"a show"}}, "Postpone"},
		"the app is ready":           {proven, []Event{Started{HasReady: true}, due, Ready{true}}, "Leave"},
		"a release goes first":       {proven, []Event{Started{HasReady: true}, due, Heard{goal("2")}, Ready{}}, "Fetch 2"},
		"it is withdrawn":            {proven, []Event{Started{HasReady: true}, due, RuntimeChanged{}, Ready{}}, "[running 1]"},
		"a release is on probation":  {unproven, []Event{Started{}, due}, "[running 1?]"},
		"and has passed":             {unproven, []Event{Started{}, due, Passed{}}, "Checkpoint, [running 1], Leave"},
		"the app fails to start":     {onTrial(unproven), []Event{StartFailed{boom}}, "Leave"},
		"the app fails":              {onTrial(unproven), []Event{Started{}, Faulted{boom}}, "Leave"},
		"it fails after that trial":  {onTrial(unproven), []Event{Started{}, RuntimeChanged{}, Faulted{boom}}, "[swapping 1?], LogError 1, FallBack 0.5"},
		"an app that does not start": {proven, []Event{StartFailed{boom}, due}, "Leave"},
	} {
		s, actions := Step(c.state, Booted{Goal: goal("1")})
		for _, event := range c.events {
			s, actions = Step(s, event)
		}
		if got := describe(actions); got != c.last {
			t.Errorf("%s: got %q, want %q", name, got, c.last)
		}
	}
	if g := proven.Record.Goal(Fleet{Release: goal("2").Release, Upgrading: true}); proven.Record.wants(g) {
		t.Error("a binary on probation would take a release, which the one before might not run")
	}
}
