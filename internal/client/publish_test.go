package client_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/trust"
)

func TestPublishSwapsEveryNodeAndKeepsItsState(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.call("b", "add", 7))
		// The asset is too large to go with the announcement, so the nodes must fetch it from the client.
		app := till("1.1.0", "", `files = { "asset" },`)
		app["asset"] = &fstest.MapFile{Data: bytes.Repeat([]byte("asset"), 20_000)}
		rollout := must(f.publish(app, client.Publishing{}))
		wantEqual(t, verdicts(rollout), "a done, b done")
		wantEqual(t, rollout.Unchanged, false)
		f.wantVersions("a running 1.1.0, b running 1.1.0")
		wantEqual(t, must(f.call("b", "add", 1)), "8")
		wantEqual(t, must(f.publish(app, client.Publishing{})).Unchanged, true)
	})
}

func TestPublishRefusalsChangeNothing(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.publish(till("1.1.0", "reset = function() end,", ""), client.Publishing{}))
		for want, app := range map[string]fstest.MapFS{
			"lower than the fleet's 1.1.0":      till("1.0.5", "", ""),
			"already published with other code": till("1.1.0", "", ""),
			"removed method till.reset()":       till("1.2.0", "", ""),
			"did you mean migrations?":          till("1.2.0", "reset = function() end,", `migration = { ["1.2.0"] = function() end },`),
			"to 2.0.0 does not run":             till("1.2.0", "reset = function() end,", `migrations = { ["2.0.0"] = function() end },`),
			`no app "tilt"; add --new`:          till("1.2.0", "", `name = "tilt",`),
		} {
			_, err := f.publish(app, client.Publishing{})
			wantError(t, err, fault.ErrBadInput, want)
		}
		_, err := f.publish(till("2.0.0", "", ""), client.Publishing{Canary: []string{"room=attic"}})
		wantError(t, err, fault.ErrBadInput, "matches no node")

		member := must(f.sim.Connect(t.Context(), client.Config{Membership: f.sim.Invite("guest", trust.Member)}))
		defer member.Close()
		_, err = member.Publish(t.Context(), must(simfleet.Build(t.Context(), till("2.0.0", "", ""))), client.Publishing{})
		wantError(t, err, trust.ErrNotPublisher, "")
		f.wantVersions("a running 1.1.0, b running 1.1.0")

		must(f.publish(till("1.1.0", "", ""), client.Publishing{Force: true}))
	})
}

func TestARolloutNamesTheNodesThatDoNotRunIt(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		wantEqual(t, f.b.Stop(), nil)
		f.passTime()
		wantEqual(t, verdicts(must(f.publish(till("1.1.0", "", `ready = function() return false, "busy" end,`), client.Publishing{}))), "a done, b away")

		rollout, err := f.publish(till("1.2.0", "", ""), client.Publishing{Wait: client.Wait{Timeout: 5 * time.Second}})
		wantError(t, err, fault.ErrUnreachable, "time ran out: 0 of 1 nodes run till 1.2.0")
		wantEqual(t, rollout.Nodes[0].Why, "its app puts the update off: busy")
	})
}

func TestACanaryRunsAloneUntilItIsPromoted(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		_, err := f.Promote(t.Context(), "", client.Wait{})
		wantError(t, err, fault.ErrBadInput, "is not a canary")
		wantEqual(t, verdicts(must(f.publish(till("1.1.0", "", ""), client.Publishing{Canary: []string{"room=hall"}}))), "a done, b spared")
		f.wantVersions("a running 1.1.0, b running 1.0.0")
		wantEqual(t, verdicts(must(f.Promote(t.Context(), "", client.Wait{}))), "a done, b done")
		f.wantVersions("a running 1.1.0, b running 1.1.0")
	})
}

func TestASecondCanaryAddsNodesOrNamesThoseItTakesDown(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.publish(till("1.1.0", "", ""), client.Publishing{Canary: []string{"room=hall"}}))
		rollout := must(f.publish(till("1.1.0", "", ""), client.Publishing{Canary: []string{"b"}}))
		wantEqual(t, fmt.Sprintf("%s; %s; %v", verdicts(rollout), rollout.Canary, rollout.TakenDown), "a done, b done; room=hall, b; []")
		rollout = must(f.publish(till("1.2.0", "", ""), client.Publishing{Canary: []string{"b"}}))
		wantEqual(t, fmt.Sprint(rollout.TakenDown), "[a]")
		f.passTime()
		f.wantVersions("a running 1.0.0, b running 1.2.0")
	})
}

func TestReplacedRevisionsCanBeRolledBackTo(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		for _, price := range []string{"1", "2", "3"} {
			must(f.publish(till("1.1.0", "price = function() return "+price+" end,", ""), client.Publishing{Force: true}))
			time.Sleep(10 * time.Minute) // for the nodes to remove the files that they no longer need
		}
		for _, want := range []string{"2", "1"} {
			must(f.Rollback(t.Context(), "", "", false, client.Wait{}))
			wantEqual(t, must(f.call("b", "price", 0)), want)
		}
	})
}

func TestAFailedCanaryIsNotPromoted(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		rollout, err := f.publish(till("1.1.0", `x = error("typo"),`, ""), client.Publishing{Canary: []string{"a"}})
		wantEqual(t, fmt.Sprint(err), "till 1.1.0 failed on 1 of 1 nodes")
		wantEqual(t, verdicts(rollout), "a failed, b spared")
		_, err = f.Promote(t.Context(), "till", client.Wait{})
		wantError(t, err, fault.ErrBadInput, "the canary 1.1.0 is halted, since it failed on a")
		_, err = f.publish(till("1.1.0", `x = error("typo"),`, ""), client.Publishing{})
		wantError(t, err, fault.ErrBadInput, "the canary 1.1.0 is halted, since it failed on a")
		must(f.Rollback(t.Context(), "till", "", false, client.Wait{}))
		f.wantVersions("a running 1.0.0, b running 1.0.0")
	})
}

func TestRollbackAndHistory(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.publish(till("1.1.0", "", `migrations = { ["1.1.0"] = { up = function() end } },`), client.Publishing{}))
		for version, want := range map[string]string{"": "no `down` for migration 1.1.0", "0.9.0": "not among", "1.1.0": "not lower", "soon": "soon"} {
			_, err := f.Rollback(t.Context(), "", version, false, client.Wait{})
			wantError(t, err, fault.ErrBadInput, want)
		}
		wantEqual(t, verdicts(must(f.Rollback(t.Context(), "", "", true, client.Wait{}))), "a done, b done")
		f.wantVersions("a running 1.0.0, b running 1.0.0")

		app, entries, err := f.History(t.Context(), "")
		wantEqual(t, err, nil)
		got := app
		for _, entry := range entries {
			got += fmt.Sprintf(", %s %s by %q %v %v", entry.Kind, entry.Version, entry.By, entry.Current, entry.RolledBack)
		}
		wantEqual(t, got, `till, rollback 1.0.0 by "owner@laptop" true false, publish 1.1.0 by "owner@laptop" false true, publish 1.0.0 by "owner" false false`)
		_, _, err = f.History(t.Context(), "tilt")
		wantError(t, err, fault.ErrBadInput, `did you mean "till"?`)
	})
}

func TestRevokeCutsOffAPublisherAndKeepsItsRelease(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		lost := f.sim.Invite("lost laptop", trust.Publisher)
		publisher := must(f.sim.Connect(t.Context(), client.Config{Membership: lost}))
		must(publisher.Publish(t.Context(), must(simfleet.Build(t.Context(), till("9.0.0", "", ""))), client.Publishing{}))
		publisher.Close()

		var saved trust.Revocations
		owner := must(f.sim.Connect(t.Context(), client.Config{Revoked: func(r trust.Revocations) { saved = r }}))
		defer owner.Close()
		wantEqual(t, owner.Revoke(t.Context(), f.sim.Owner, []string{lost.Grant.ID}), nil)
		wantEqual(t, saved.Has(lost.Grant.ID), true)
		f.passTime()
		f.wantVersions("a running 9.0.0, b running 9.0.0")
		_, err := f.sim.Connect(t.Context(), client.Config{Membership: lost})
		wantError(t, err, fault.ErrBadInput, "new token")

		must(f.publish(till("1.1.0", "", ""), client.Publishing{Force: true}))
		f.wantVersions("a running 1.1.0, b running 1.1.0")
	})
}

func TestADryRunNamesWhatAMigrationMayLose(t *testing.T) {
	for fields, want := range map[string]string{
		`state = { sum = 0 }, migrations = { ["1.1.0"] = function(s) s.sum, s.total = s.total, nil end },`: "",
		`state = { sum = 0 }, migrations = { ["1.1.0"] = function(s) s.sum, s.total = s.totl, nil end },`:  "the migrations delete total, and leave sum to the default",
		`migrations = { ["1.1.0"] = { shared = { laons = { up = tostring, down = tonumber } } } },`:        `the map "laons" has a migration and no values`,
	} {
		withFleet(t, func(t *testing.T, f *fleet) {
			app := till("1.1.0", "", fields)
			app["till.lua"].Data = bytes.Replace(app["till.lua"].Data, []byte("state = { total = 0 },"), nil, 1)
			source, bundle := must(build.FS(app)), must(simfleet.Build(t.Context(), app))
			preview := must(f.DryRun(t.Context(), source, bundle, []string{"a"}, client.Publishing{}))
			got := strings.Join(preview.Warnings, "\n")
			if !strings.Contains(got, want) || want == "" && strings.Contains(got, "check") {
				t.Errorf("%s: the warnings are %q", fields, got)
			}
		})
	}
}

func TestADryRunMigratesACopyOfTheState(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.call("b", "add", 7))
		app := till("1.1.0", "", `migrations = { ["1.1.0"] = { up = function(state) assert(state.total == 0, "it has " .. state.total) end } },`)
		source, bundle := must(build.FS(app)), must(simfleet.Build(t.Context(), app))
		preview := must(f.DryRun(t.Context(), source, bundle, []string{"a"}, client.Publishing{}))
		wantEqual(t, fmt.Sprint(preview.From, preview.Files, preview.Methods, preview.Rehearsal.Migrations), "1.0.0[changed till.lua] [till.add(n)] [1.1.0]")
		preview, err := f.DryRun(t.Context(), source, bundle, []string{"b"}, client.Publishing{})
		if err == nil || !strings.Contains(preview.Rehearsal.Error, "it has 7") {
			t.Errorf("got %+v and %v", preview.Rehearsal, err)
		}
		f.wantVersions("a running 1.0.0, b running 1.0.0")
	})
}
