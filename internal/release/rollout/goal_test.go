package rollout

import (
	"fmt"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/release"
)

// inWaves is version 4, which replaces the waves of version 3, on the base 2.
func inWaves(wave, underway int, halt string) Fleet {
	r := goal("4").Release
	r.Waves, r.Probation = &release.Waves{ID: "plan", Base: target("2"), Kept: targets("3")}, time.Hour
	return Fleet{Release: r, Wave: wave, Listed: true, Progress: release.Progress{Wave: underway, Halt: halt}}
}

func TestWavesAndPinsChooseTheGoal(t *testing.T) {
	on := func(text string) Record { return Record{Current: target(text), Proven: true} }
	failed := on("2")
	failed.Failure = &Failure{Target: target("4"), Error: "no printer"}
	pinned := Fleet{Release: goal("4").Release, Pinned: true}
	for name, c := range map[string]struct {
		record Record
		fleet  Fleet
		want   string
	}{
		"its wave":                    {on("2"), inWaves(2, 2, ""), "Fetch 4"},
		"before its wave":             {on("2"), inWaves(2, 1, ""), "[running 2]"},
		"it has missed the base":      {on("1"), inWaves(2, 1, ""), "Fetch 2"},
		"a newcomer":                  {Record{}, inWaves(2, 1, ""), "Fetch 2"},
		"it has passed earlier waves": {on("3"), inWaves(2, 1, ""), "[running 3]"},
		"its wave is halted":          {on("2"), inWaves(1, 1, "halt"), "[running 2]"},
		"it has passed before a halt": {on("4"), inWaves(1, 2, "halt"), "[running 4]"},
		"it is the cause of the halt": {failed, inWaves(1, 1, "halt"), "[failed 2 no printer]"},
		"pinned":                      {on("1"), pinned, "[running 1]"},
		"pinned, with nothing to run": {Record{}, pinned, "Fetch 4"},
	} {
		_, actions := Step(State{Record: c.record, phase: idle, running: c.record.Begun()}, Heard{c.record.Goal(c.fleet)})
		if got := describe(actions); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestANodeSpeaksOnlyOfWhatItHasRun(t *testing.T) {
	s := State{Record: Record{Current: target("2"), Proven: true}, phase: idle, running: true, hasReady: true}
	play := func(want string, events ...Event) {
		t.Helper()
		for _, event := range events {
			s, _ = Step(s, event)
		}
		if fact, ok := s.Fact(); fmt.Sprint(ok, " ", fact.Failure) != want {
			t.Fatalf("after %v it says %v %+v, want %s", events, ok, fact, want)
		}
	}
	play("false ", Heard{s.Record.Goal(inWaves(1, 1, ""))}, Fetched{}, Loaded{}, Deferred{"busy"}, Passed{})
	play("false ", Ready{Yes: true}, Started{Saved: true})
	if s.Record.Probation != time.Hour {
		t.Errorf("its probation is %v", s.Record.Probation)
	}
	onProbation := s
	play("true ", Passed{})
	s = onProbation
	play("true no printer", Faulted{Error{Text: "no printer"}})
	play("true no printer", Started{Saved: true}, Passed{})
}

func TestAHaltOrAPinStopsAnUpdateThatIsPutOff(t *testing.T) {
	open := inWaves(1, 1, "")
	halted, pinned := open, open
	halted.Progress.Halt, pinned.Pinned = "halt", true
	for _, fleet := range []Fleet{halted, pinned} {
		for yes, want := range map[bool]string{false: "Discard, [running 2]", true: "Discard, [swapping 2], Restart 2"} {
			s := State{Record: Record{Current: target("2"), Proven: true}, phase: idle, running: true, hasReady: true}
			var actions []Action
			for _, event := range []Event{Heard{s.Record.Goal(open)}, Fetched{}, Loaded{}, Deferred{}, Heard{s.Record.Goal(fleet)}, Ready{yes}} {
				s, actions = Step(s, event)
			}
			if got := describe(actions); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
}
