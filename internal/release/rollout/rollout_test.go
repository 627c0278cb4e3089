package rollout

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

func version(text string) crdt.Version {
	v, err := crdt.ParseVersion(text)
	if err != nil {
		panic(err)
	}
	return v
}

func target(text string) release.Target {
	return release.Target{Version: version(text), Content: blob.Sum([]byte(text))}
}

func targets(texts string) (list []release.Target) {
	for _, text := range strings.Fields(texts) {
		list = append(list, target(text))
	}
	return list
}

func goal(text string, edits ...func(*release.Release)) Goal {
	r := &release.Release{Manifest: release.Manifest{Target: target(text)}, Raw: []byte(text)}
	for _, edit := range edits {
		edit(r)
	}
	return Goal{Target: r.Target, Release: r}
}

func forced(r *release.Release) { r.Force, r.Attempt = true, 1 }

func rolledBack(from, to string) func(*release.Release) {
	return func(r *release.Release) {
		r.Epoch++
		r.Rollbacks = append(r.Rollbacks, release.Reversal{Epoch: r.Epoch, From: version(from), To: version(to)})
		r.Withdrawn = append(r.Withdrawn, version(from))
	}
}

func history(kind release.Kind, versions string) func(*release.Release) {
	return func(r *release.Release) {
		for _, t := range targets(versions) {
			r.History = append(r.History, release.Entry{Target: t, Kind: kind})
		}
	}
}

func short(v crdt.Version) string {
	return strings.TrimSuffix(strings.TrimSuffix(v.String(), ".0"), ".0")
}

// describe writes actions as the table has them. A status is in brackets, with the version that runs.
func describe(actions []Action) string {
	var words []string
	for _, action := range actions {
		text := reflect.TypeOf(action).Name()
		switch a := action.(type) {
		case Status:
			parts := []string{cmp.Or(string(a.Stage), a.State), short(a.Running.Version), a.Reason, a.Err.Text, a.Restarted}
			if a.Probation {
				parts[1] += "?"
			}
			text = "[" + strings.Join(slices.DeleteFunc(parts, func(p string) bool { return p == "" || p == "0" }), " ") + "]"
		case Fetch:
			text += " " + short(a.Target.Version)
			if a.Again {
				text += " again"
			}
		case Load:
			text += " " + short(a.Goal.Version)
		case Start:
			text = []string{"Update", "Resume", "Restart", "FallBack", "Restore", "Stay", "Earlier"}[a.Reason] + " " + short(a.Target.Version)
			if a.Floor != a.Target.Version {
				text += " through " + short(a.Floor)
			}
			if a.Discard {
				text += " discarding"
			}
			if a.Rejected != "" {
				text += " on the state before"
			}
		case Seek:
			for _, target := range a.Targets {
				text += " " + short(target.Version)
			}
		case SetTimer:
			text += " " + a.After.String()
		case LogError:
			text += " " + short(a.Version)
		}
		words = append(words, text)
	}
	return strings.Join(words, ", ")
}

// step is an event and the actions that it must lead to. marker, if set, is the suspect and its deaths afterwards.
type step struct {
	event           Event
	actions, marker string
}

func TestStep(t *testing.T) {
	var (
		boom, missing = Error{Text: "boom"}, Error{Text: "gone", Missing: true}
		started       = Started{Saved: true}
		proven        = State{Record: Record{Current: target("1"), Proven: true}}
		onProbation   = State{Record: Record{Current: target("3"), Fallbacks: targets("1 2")}}
		revoked       = Goal{Target: target("2"), Release: goal("2").Release, Revoked: true}
	)
	died := func(s State, suspect string, times int) State {
		s.Marker = CrashMarker{Suspect: target(suspect), Deaths: times - 1}
		return s
	}
	ended := func(s State, suspect string, times int) State {
		s = died(s, suspect, times)
		s.Marker.Ends = times - 1
		return s
	}
	looping := func(times int, version string) string {
		return fmt.Sprintf("[failed the process has ended %d times in a row soon after version %s.0.0 started, so the node waits for a fix before the next try]", times, version)
	}
	fourth := goal("4", history(release.KindPublish, "1 2"), history(release.KindCanary, "2.5"), history(release.KindPublish, "3 4"))
	newcomer := []step{{Booted{Goal: fourth}, "Fetch 4", ""}, {Fetched{}, "[loading], Load 4", ""}}
	boot := []step{{Booted{Goal: goal("1")}, "Resume 1", "1×0"}, {started, "[running 1]", ""}}
	bootPicky := []step{boot[0], {Started{HasReady: true, Saved: true}, "[running 1]", ""}}
	load := []step{{Heard{goal("2")}, "Fetch 2", ""}, {Fetched{}, "[loading 1], Load 2", "2×0"}}
	swap := slices.Concat(boot, load, []step{{Loaded{}, "[swapping 1], Update 2", ""}})
	deferred := slices.Concat(bootPicky, load, []step{
		{Loaded{}, "AwaitReady", "1×0"},
		{Deferred{"busy"}, "Checkpoint, [deferred 1 busy]", ""},
	})

	for name, c := range map[string]struct {
		from         State
		after, steps []step
	}{
		"an update, from its announcement to the end of its probation": {proven, boot, []step{
			{Passed{}, "Checkpoint, [running 1]", "0×0"},
			{Heard{goal("2")}, "Fetch 2", ""},
			{Fetching{}, "[fetching 1]", "0×0"},
			{Fetched{}, "[loading 1], Load 2", "2×0"},
			{Loaded{}, "[swapping 1], Update 2", ""},
			{started, "[running 2?]", "2×0"},
			{Passed{}, "Checkpoint, [running 2]", "0×0"},
		}},
		"a newer release interrupts a load": {proven, slices.Concat(boot, load), []step{
			{Heard{goal("3")}, "Cancel", ""},
			{Loaded{Err: boom}, "Discard, Fetch 3", "1×0"},
		}},
		"a revocation interrupts a load": {proven, slices.Concat(boot, load), []step{
			{Heard{revoked}, "Cancel", ""},
			{Loaded{}, "Discard, [running 1]", ""},
		}},
		"the end of a probation leaves a loading release the suspect": {proven, slices.Concat(boot, load), []step{
			{Passed{}, "Checkpoint, [loading 1]", "2×0"},
		}},
		"a release that does not load is tried again only when forced": {proven, slices.Concat(boot, load), []step{
			{Loaded{Err: boom}, "LogError 2, Checkpoint, Discard, [failed 1 boom]", "1×0"},
			{Heard{goal("2")}, "[failed 1 boom]", ""},
			{Heard{goal("2", forced)}, "Fetch 2", ""},
		}},
		"a failure does not outlive a rollback": {proven, slices.Concat(boot, load), []step{
			{Loaded{Err: boom}, "LogError 2, Checkpoint, Discard, [failed 1 boom]", ""},
			{Heard{goal("1", rolledBack("2", "1"))}, "[running 1]", ""},
			{Heard{goal("2")}, "Fetch 2", ""},
		}},
		"a damaged file is not the release's fault": {proven, slices.Concat(boot, load), []step{
			{Loaded{Err: missing}, "Discard, Fetch 2 again", ""},
			{Fetched{}, "[loading 1], Load 2", ""},
		}},
		"ready puts an update off": {proven, deferred, []step{
			{Deferred{"still busy"}, "[deferred 1 still busy]", ""},
			{Ready{true}, "[swapping 1], Update 2", "2×0"},
		}},
		"force passes over ready": {proven, deferred, []step{
			{Heard{goal("2", forced)}, "Cancel", ""},
			{Ready{}, "Discard, Fetch 2", ""},
			{Fetched{}, "[loading 1], Load 2", ""},
			{Loaded{}, "[swapping 1], Update 2", ""},
		}},
		"an app that has said yes is swapped, whatever came meanwhile": {proven, deferred, []step{
			{Heard{goal("3")}, "Cancel", ""},
			{Ready{true}, "[swapping 1], Update 2", ""},
			{started, "Fetch 3", ""},
		}},
		"a failed init starts the release before again": {proven, swap, []step{
			{StartFailed{boom}, "LogError 2, Restart 1", ""},
			{started, "[failed 1 boom]", "1×0"},
		}},
		"a failed init stays the suspect until that is on disk": {proven, swap, []step{
			{StartFailed{boom}, "LogError 2, Restart 1", ""},
			{Started{}, "[failed 1 boom]", "2×0"},
		}},
		"an init that meets a damaged file gets one more try": {proven, swap, []step{
			{StartFailed{missing}, "Restart 1", ""},
			{started, "Fetch 2", ""},
			{Fetched{}, "[loading 1], Load 2", ""},
			{Loaded{}, "[swapping 1], Update 2", ""},
			{StartFailed{missing}, "LogError 2, Restart 1", ""},
		}},
		"a fault on probation falls back": {proven, swap, []step{
			{started, "[running 2?]", ""},
			{Faulted{boom}, "[swapping 2?], LogError 2, FallBack 1", ""},
			{started, "[failed 1 boom]", ""},
		}},
		"a fault goes before the update under way": {proven, swap, []step{
			{started, "[running 2?]", ""},
			{Heard{goal("3")}, "Fetch 3", ""},
			{Faulted{boom}, "Cancel", ""},
			{Fetched{missing}, "[swapping 2?], LogError 2, FallBack 1", ""},
			{started, "Fetch 3", ""},
		}},
		"a fault with no fallback restarts": {proven, boot, []step{
			{Faulted{boom}, "[swapping 1 the app was started again: boom], Restart 1", ""},
			{started, "[running 1 the app was started again: boom]", ""},
			{Passed{}, "Notice, Checkpoint, [running 1]", ""},
		}},
		"each fallback is tried on both states, and the last again later": {onProbation, nil, []step{
			{Booted{Goal: goal("3")}, "Resume 3", ""},
			{StartFailed{boom}, "LogError 3, FallBack 2", ""},
			{StartFailed{boom}, "FallBack 2 on the state before", ""},
			{StartFailed{boom}, "LogError 2, FallBack 1", ""},
			{StartFailed{boom}, "FallBack 1 on the state before", ""},
			{StartFailed{boom}, "LogError 1, Stay 3", ""},
			{StartFailed{boom}, "Idle, [failed boom; and the node cannot go back to 2.0.0: boom], SetTimer 5s", ""},
			{RetryDue{}, "FallBack 1", ""},
		}},
		"a node that cannot go back runs the failed release, and takes the fix": {proven, swap, []step{
			{started, "[running 2?]", ""},
			{Faulted{boom}, "[swapping 2?], LogError 2, FallBack 1", ""},
			{StartFailed{Error{Text: "no down"}}, "FallBack 1 on the state before", ""},
			{StartFailed{boom}, "LogError 1, Stay 2", ""},
			{started, "[failed 2? boom; the node cannot go back to 1.0.0: no down]", ""},
			{Passed{}, "Checkpoint, [failed 2 boom; the node cannot go back to 1.0.0: no down]", ""},
			{Heard{goal("3")}, "Fetch 3", ""},
		}},
		"one that kills the process waits for a fix first": {died(State{Record: Record{Current: target("2"), Fallbacks: targets("1")}}, "2", 3), nil, []step{
			{Booted{Goal: goal("2")}, "LogError 2, FallBack 1", ""},
			{StartFailed{boom}, "FallBack 1 on the state before", ""},
			{StartFailed{boom}, "LogError 1, Idle, [failed the process ended uncleanly three times in a row while it was on probation; " +
				"and the node cannot go back to 1.0.0: boom], SetTimer 1s", ""},
			{RetryDue{}, "FallBack 1", ""},
			{StartFailed{boom}, "FallBack 1 on the state before", ""},
			{StartFailed{boom}, "LogError 1, Stay 2", ""},
		}},
		"only the publisher's consent discards state": {onProbation, nil, []step{
			{Booted{Goal: goal("1", rolledBack("3", "1"), forced), Stored: true}, "Fetch 1", ""},
			{Fetched{}, "[loading], Load 1", ""},
			{Loaded{}, "[swapping], Update 1", ""},
			{StartFailed{boom}, "LogError 1, Restart 3", ""},
			{started, "[failed 3? boom]", ""},
			{Heard{goal("1", rolledBack("3", "1"), func(r *release.Release) { r.Attempt, r.DiscardState = 2, true })}, "Fetch 1", ""},
			{Fetched{}, "[loading 3?], Load 1", ""},
			{Loaded{}, "[swapping 3?], Update 1 discarding", ""},
		}},
		"the wait between tries doubles, and a fix does not wait": {proven, boot[:1], []step{
			{StartFailed{boom}, "LogError 1, Idle, [failed boom], SetTimer 5s", ""},
			{RetryDue{}, "Resume 1", ""},
			{StartFailed{missing}, "Repair, Idle, [failed fetching a damaged file again: gone], SetTimer 10s", ""},
			{Heard{goal("2")}, "Fetch 2", ""},
			{RetryDue{}, "SetTimer 20s", ""},
		}},
		"a first release that fails is tried again": {State{}, nil, []step{
			{Booted{Goal: goal("1")}, "Fetch 1", ""},
			{Fetched{}, "[loading], Load 1", ""},
			{Loaded{}, "[swapping], Update 1", ""},
			{StartFailed{boom}, "LogError 1, Idle, [failed boom], SetTimer 5s", ""},
			{RetryDue{}, "Fetch 1", ""},
		}},
		"a newcomer runs the newest earlier release that starts": {State{}, newcomer, []step{
			{Loaded{Err: boom}, "LogError 4, Checkpoint, Discard, [failed boom], Seek 3 2 1", ""},
			{Found{}, "[failed boom], SetTimer 5s", ""},
			{RetryDue{}, "Fetch 4", ""},
			{Fetched{}, "[loading], Load 4", ""},
			{Loaded{}, "[swapping], Update 4", ""},
			{StartFailed{boom}, "LogError 4, Idle, [failed boom], Seek 3 2 1", ""},
			{Found{target("3")}, "[swapping], Earlier 3", "3×0"},
			{StartFailed{boom}, "LogError 3, Idle, [failed boom], Seek 2 1", ""},
			{Found{target("1")}, "[swapping], Earlier 1", ""},
			{started, "[failed 1? boom]", ""},
			{Passed{}, "Checkpoint, [failed 1 boom]", ""},
			{Heard{goal("5")}, "Fetch 5", ""},
		}},
		"an unhealthy first release gives way, but to none below its schema": {State{}, newcomer, []step{
			{Loaded{Schema: version("2")}, "[swapping], Update 4", ""},
			{started, "[running 4?]", ""},
			{Checked{boom}, "[failed 4? boom], Seek 3 2", ""},
			{Found{target("3")}, "LogError 4, [swapping 4?], Earlier 3", ""},
			{started, "[failed 3? boom]", ""},
			{Checked{boom}, "[failed 3? boom], Seek 2", ""},
		}},
		"with nothing earlier to be had, it runs on and may get well": {State{}, newcomer, []step{
			{Loaded{}, "[swapping], Update 4", ""},
			{started, "[running 4?]", ""},
			{Checked{boom}, "[failed 4? boom], Seek 3 2 1", ""},
			{Found{}, "[failed 4? boom], SetTimer 5s", ""},
			{RetryDue{}, "[failed 4? boom], Seek 3 2 1", ""},
			{Checked{}, "", ""},
			{Found{target("3")}, "[running 4?]", ""},
		}},
		"a fix interrupts the search": {State{}, newcomer, []step{
			{Loaded{Err: boom}, "LogError 4, Checkpoint, Discard, [failed boom], Seek 3 2 1", ""},
			{Heard{goal("5")}, "Cancel", ""},
			{Found{target("3")}, "Fetch 5", ""},
		}},
		"a release that has passed probation is only tried again": {State{Record: Record{Current: target("4"), Proven: true}}, nil, []step{
			{Booted{Goal: fourth}, "Resume 4", ""},
			{StartFailed{boom}, "LogError 4, Idle, [failed boom], SetTimer 5s", ""},
		}},
		"an earlier release runs until lost files are back": {State{Record: Record{Current: target("4"), Proven: true}}, nil, []step{
			{Booted{Goal: fourth}, "Resume 4", ""},
			{StartFailed{missing}, "Repair, Idle, [failed fetching a damaged file again: gone], SetTimer 5s", ""},
			{RetryDue{Stuck: true}, "Seek 3 2 1", ""},
			{Found{target("3")}, "[swapping], Earlier 3", ""},
			{started, "Fetch 4", ""},
		}},
		"a known fix goes before a restart, unless its files do not come": {proven, boot, []step{
			{Heard{goal("2")}, "Fetch 2", ""},
			{Faulted{boom}, "Cancel", ""},
			{Fetched{missing}, "LogError 1, Idle, Fetch 2", ""},
			{Fetching{}, "[fetching], SetTimer 5s", ""},
			{RetryDue{}, "SetTimer 10s", ""},
			{RetryDue{Stuck: true}, "Cancel", ""},
			{Fetched{missing}, "Resume 1", ""},
			{started, "Fetch 2", ""},
		}},
		"from the third fault in a row the node waits": {proven, boot, []step{
			{Faulted{boom}, "[swapping 1 the app was started again: boom], Restart 1", ""},
			{started, "[running 1 the app was started again: boom]", ""},
			{Faulted{boom}, "[swapping 1 the app was started again: boom], Restart 1", ""},
			{started, "[running 1 the app was started again: boom]", ""},
			{Faulted{boom}, "LogError 1, Idle, [failed boom the app was started again: boom], SetTimer 1s", ""},
			{RetryDue{}, "Resume 1", ""},
			{started, "[running 1 the app was started again: boom]", ""},
			{Faulted{boom}, "LogError 1, Idle, [failed boom the app was started again: boom], SetTimer 2s", ""},
		}},
		"from the third end at the start the node waits, and a fix does not": {ended(proven, "1", 3), nil, []step{
			{Booted{Goal: goal("1")}, "Notice, AskFleet", ""},
			{Asked{goal("1")}, "Idle, " + looping(3, "1") + ", SetTimer 1s", ""},
			{Heard{goal("2")}, "Fetch 2", ""},
		}},
		"the wait grows to a minute": {ended(proven, "1", 70), nil, []step{
			{Booted{Goal: goal("1"), Exited: true}, "Notice, AskFleet", ""},
			{Asked{goal("1")}, "Idle, " + looping(70, "1") + ", SetTimer 1m0s", ""},
			{RetryDue{}, "Resume 1", ""},
		}},
		"a run that answered did not end at its start": {ended(proven, "1", 9), nil, []step{
			{Booted{Goal: goal("1"), Answered: true}, "Notice, AskFleet", ""},
			{Asked{goal("1")}, "Resume 1", ""},
		}},
		"a first release that kills the process gives way too": {ended(State{}, "4", 3), nil, []step{
			{Booted{Goal: fourth}, "Notice, AskFleet", ""},
			{Asked{fourth}, "LogError 4, Idle, " + looping(3, "4") + ", Seek 3 2 1", ""},
		}},
		"with no crash marker a fix goes first, for a while": {proven, nil, []step{
			{Booted{Goal: goal("1"), Unmarked: true}, "AskFleet", ""},
			{Asked{goal("2")}, "Fetch 2", ""},
			{Fetching{}, "[fetching], SetTimer 5s", ""},
			{RetryDue{}, "Cancel", ""},
			{Fetched{missing}, "Resume 1", ""},
		}},
		"a revoked publisher's release is never begun": {State{}, nil, []step{
			{Booted{Goal: revoked}, "[waiting waiting for a release from a publisher who is not revoked], SetTimer 5s", ""},
		}},
		"state goes down to the lowest rollback that it missed": {onProbation, nil, []step{
			{Booted{Goal: goal("4", rolledBack("3", "1"), rolledBack("3", "2"), forced), Stored: true}, "Fetch 4", ""},
			{Fetched{}, "[loading], Load 4", ""},
			{Loaded{}, "[swapping], Update 4 through 1", ""},
			{started, "[running 4?]", ""},
			{Heard{goal("5", rolledBack("3", "1"), rolledBack("3", "2"))}, "Fetch 5", ""},
			{Fetched{}, "[loading 4?], Load 5", ""},
			{Loaded{}, "[swapping 4?], Update 5", ""},
		}},
		"at boot the app runs during a download": {proven, nil, []step{
			{Booted{Goal: goal("2")}, "Resume 1", ""},
			{started, "Fetch 2", ""},
		}},
		"at boot a stored release goes first": {proven, nil, []step{
			{Booted{Goal: goal("2"), Stored: true}, "Inspect", "1×0"},
			{Inspected{}, "Discard, Fetch 2", ""},
		}},
		"at boot a ready hook is still asked": {proven, nil, []step{
			{Booted{Goal: goal("2"), Stored: true}, "Inspect", ""},
			{Inspected{true}, "Resume 1", ""},
		}},
		"after os.exit a fix goes first": {proven, nil, []step{
			{Booted{Goal: goal("1"), Exited: true}, "AskFleet", ""},
			{Asked{goal("2")}, "Fetch 2", ""},
		}},
		"two deaths fail nothing":    {died(onProbation, "3", 2), nil, []step{{Booted{Goal: goal("3")}, "Resume 3", "3×2"}}},
		"the third death falls back": {died(onProbation, "3", 3), nil, []step{{Booted{Goal: goal("3")}, "LogError 3, FallBack 2", ""}}},
		"a candidate's deaths count across a resume": {died(proven, "2", 2), nil, []step{
			{Booted{Goal: goal("2")}, "Resume 1", ""},
			{started, "Fetch 2", "2×2"},
		}},
		"a candidate's third death fails it": {died(proven, "2", 3), nil, []step{
			{Booted{Goal: goal("2"), Stored: true}, "LogError 2, Resume 1", ""},
			{started, "[failed 1 the process ended uncleanly three times in a row while it was on probation]", "1×0"},
		}},
		"a crash loop with no fallback asks for a fix, and runs on": {died(proven, "1", 3), nil, []step{
			{Booted{Goal: goal("1")}, "Notice, AskFleet", ""},
			{Asked{goal("1")}, "Resume 1", ""},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := c.from
			for i, step := range slices.Concat(c.after, c.steps) {
				before := fmt.Sprint(s.Record)
				next, actions := Step(s, step.event)
				if fmt.Sprint(s.Record) != before {
					t.Fatalf("step %d changed the state that it was given", i)
				}
				s = next
				marker := fmt.Sprintf("%s×%d", short(s.Marker.Suspect.Version), s.Marker.Deaths)
				if got := describe(actions); got != step.actions || step.marker != "" && marker != step.marker {
					t.Fatalf("step %d, %T:\n got %s (%s)\nwant %s (%s)", i, step.event, got, marker, step.actions, step.marker)
				}
			}
		})
	}
}

func TestFallbacksAfterAnUpdate(t *testing.T) {
	published := history(release.KindPublish, "1 2 3 4")
	ran := Record{Current: target("4"), Proven: true, Kept: targets("1 2 3")}
	for name, c := range map[string]struct {
		from         Record
		goal         Goal
		schema, want string
	}{
		"the proven release":                           {ran, goal("5", published), "0", "4"},
		"the oldest and the latest two":                {Record{Current: target("4"), Fallbacks: targets("1 2 3")}, goal("5"), "0", "1 3 4"},
		"never a higher version":                       {Record{Current: target("4"), Fallbacks: targets("1 3")}, goal("2"), "0", "1"},
		"taken down: what ran before":                  {ran, goal("3", published, rolledBack("4", "3")), "0", "1 2"},
		"but not below a migration":                    {ran, goal("3", published), "2", "2"},
		"nor what was rolled back":                     {ran, goal("3", published, rolledBack("2", "1")), "0", "1"},
		"nor a canary":                                 {ran, goal("3", history(release.KindPublish, "1"), history(release.KindCanary, "2")), "0", "1"},
		"nor an unknown signer's, once one is revoked": {ran, goal("3", published, func(r *release.Release) { r.Generation = 1 }), "0", ""},
		"nor what the history lacks":                   {ran, goal("3"), "0", ""},
	} {
		if got := c.from.advanced(c.goal, version(c.schema)).Fallbacks; !slices.Equal(got, targets(c.want)) {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}

func TestEditsUnderOneVersionDoNotPushOutKeptReleases(t *testing.T) {
	r := Record{Current: target("6"), Kept: targets("1 2 3 4 5")}
	for i := range 9 {
		edit := goal("7")
		edit.Content[0] = byte(i)
		r = r.advanced(edit, crdt.Version{})
	}
	if !slices.Equal(r.Kept[:len(r.Kept)-1], targets("3 4 5 6")) {
		t.Errorf("it keeps %v", r.Kept)
	}
}

func TestDownMigrationsThatKillTheProcessGetThreeRuns(t *testing.T) {
	var s State
	for range 3 {
		if !s.Marker.MayMigrateDown() {
			t.Fatalf("refused after %d runs", s.Marker.DownsTried)
		}
		s, _ = Step(s, MigratingDown{})
	}
	ended, _ := Step(s, MigratingDown{Ended: true})
	if s.Marker.MayMigrateDown() || !ended.Marker.MayMigrateDown() {
		t.Errorf("got %+v, and after a run that ended %+v", s.Marker, ended.Marker)
	}
}

func TestWhichHigherMajorsAreWorthHolding(t *testing.T) {
	r, back := Record{Current: target("1")}, rolledBack("2", "1")
	failed := Record{Failure: &Failure{Target: target("2")}}
	for name, c := range map[string]struct {
		err  error
		hold bool
	}{
		"not heard of yet":    {r.Expects(version("2"), goal("1")), true},
		"on its way":          {r.Expects(version("2"), goal("2")), true},
		"failed here":         {failed.Expects(version("2"), goal("2")), false},
		"after the failed":    {failed.Expects(version("3"), goal("2")), true},
		"rolled back":         {r.Expects(version("2"), goal("1", back)), false},
		"published once more": {r.Expects(version("2"), goal("2.0.1", back)), true},
	} {
		if (c.err == nil) != c.hold {
			t.Errorf("%s: got %v", name, c.err)
		}
	}
}
