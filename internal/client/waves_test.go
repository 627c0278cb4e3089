package client_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/trust"
)

// withThree is withFleet with a third node, c.
func withThree(t *testing.T, test func(t *testing.T, f *fleet)) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.sim.Start(node.Config{Name: "c"}))
		f.passTime()
		test(t, f)
	})
}

// illOn is a release whose health says no on one node.
func illOn(name, version string) fstest.MapFS {
	app := till(version, "", `health = function(self) return self.ill ~= true, "no printer" end,`)
	source := strings.Replace(string(app["till.lua"].Data), "init = function(self)", fmt.Sprintf("init = function(self, env) self.ill = env.node.name == %q", name), 1)
	app["till.lua"].Data = []byte(source)
	return app
}

func inWaves(totals string) client.Publishing {
	return client.Publishing{Waves: totals, Wait: client.Wait{None: true}}
}

func (f *fleet) wantRollout(want string) {
	f.t.Helper()
	var got []string
	for _, r := range must(f.Rollouts(f.t.Context())) {
		got = append(got, strings.TrimSuffix(r.Summary()+": "+r.Reason, ": "))
	}
	if all := strings.Join(got, "; "); !strings.HasPrefix(all, want) || want == "" && all != "" {
		f.t.Errorf("the rollouts are %q, want %q", all, want)
	}
}

func TestEachWaveWaitsOutTheReleasesProbation(t *testing.T) {
	withThree(t, func(t *testing.T, f *fleet) {
		choices := inWaves("1,2,100%")
		choices.Probation = 10 * time.Minute
		must(f.publish(till("1.1.0", "", ""), choices))
		time.Sleep(9 * time.Minute)
		must(f.sim.Start(node.Config{Name: "d"}))
		time.Sleep(30 * time.Second)
		f.wantVersions("a running 1.1.0, b running 1.0.0, c running 1.0.0, d running 1.0.0")
		f.wantRollout("till 1.1.0 is out in wave 1 of 3")
		time.Sleep(time.Minute)
		f.wantVersions("a running 1.1.0, b running 1.1.0, c running 1.0.0, d running 1.0.0")

		// The same command follows the waves again, for however long they take.
		choices.Wait = client.Wait{}
		rollout := must(f.publish(till("1.1.0", "", ""), choices))
		wantEqual(t, fmt.Sprint(rollout.Unchanged, " ", verdicts(rollout)), "true a done, b done, c done, d done")
		time.Sleep(11 * time.Minute)
		f.wantRollout("")

		must(f.publish(till("1.2.0", "", ""), client.Publishing{}))
		must(f.Rollback(t.Context(), "", "", false, client.Wait{}))
		f.wantVersions("a running 1.1.0, b running 1.1.0, c running 1.1.0, d running 1.1.0")
	})
}

func TestAWaveDoesNotPassWhileTheAppIsNotReady(t *testing.T) {
	withThree(t, func(_ *testing.T, f *fleet) {
		must(f.publish(till("1.1.0", "", `ready = function(self) return self.total > 0, "busy" end,`), client.Publishing{}))
		must(f.call("b", "add", 1))
		must(f.publish(till("1.2.0", "", ""), inWaves("1,100%")))
		f.passTime()
		f.wantVersions("a running 1.1.0, b running 1.1.0, c running 1.1.0")
		must(f.call("a", "add", 1))
		f.passTime()
		f.wantVersions("a running 1.2.0, b running 1.2.0, c running 1.1.0")
	})
}

func TestAFailureHaltsTheWaves(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *fleet){
		"until a rollback": func(t *testing.T, f *fleet) {
			must(f.Rollback(t.Context(), "", "", false, client.Wait{}))
			f.wantVersions("a running 1.0.0, b running 1.0.0, c running 1.0.0")
		},
		"until a fix, which takes no node down": func(_ *testing.T, f *fleet) {
			must(f.publish(till("1.1.1", "", ""), inWaves("b,100%")))
			time.Sleep(10 * time.Second)
			f.wantVersions("a running 1.1.0, b running 1.1.1, c running 1.0.0")
			f.passTime()
			f.wantVersions("a running 1.1.1, b running 1.1.1, c running 1.1.1")
		},
		"until it is forced": func(t *testing.T, f *fleet) {
			_, err := f.Promote(t.Context(), "", client.Wait{})
			wantError(t, err, fault.ErrBadInput, "promote --force")
			must(f.ForcePromote(t.Context(), "", client.Wait{}))
			f.passTime()
			f.wantVersions("a running 1.1.0, b failed 1.0.0, c running 1.1.0")
		},
	} {
		t.Run(name, func(t *testing.T) {
			withThree(t, func(t *testing.T, f *fleet) {
				rollout, err := f.publish(illOn("b", "1.1.0"), client.Publishing{Waves: "1,2,100%"})
				wantError(t, err, err, "till 1.1.0 is halted in wave 2 of 3")
				wantEqual(t, verdicts(rollout), "a done, b failed, c spared")
				for _, m := range f.sim.Machines() {
					wantEqual(t, m.Stop(), nil)
					wantEqual(t, m.Start(), nil)
				}
				f.passTime()
				f.wantVersions("a running 1.1.0, b failed 1.0.0, c running 1.0.0")
				f.wantRollout("till 1.1.0 is halted in wave 2 of 3: it failed on b: ")
				end(t, f)
				f.wantRollout("")
			})
		})
	}
}

func TestAHaltOutlivesItsNode(t *testing.T) {
	withThree(t, func(t *testing.T, f *fleet) {
		guest := f.sim.Invite("guest", trust.Member)
		d := must(f.sim.Start(node.Config{Name: "d", Membership: guest}))
		f.passTime()
		must(f.publish(illOn("d", "1.1.0"), inWaves("d,100%")))
		f.passTime()
		wantEqual(t, d.Stop(), nil)
		f.passTime()
		wantEqual(t, f.forget("d"), nil)
		f.passTime()
		wantEqual(t, f.Revoke(t.Context(), f.sim.Owner, []string{guest.Grant.ID}), nil)
		f.passTime()
		f.wantVersions("a running 1.0.0, b running 1.0.0, c running 1.0.0")
		f.wantRollout("till 1.1.0 is halted")
	})
}

func TestAHaltOutlivesACrashRightAfterIt(t *testing.T) {
	withThree(t, func(t *testing.T, f *fleet) {
		guest := f.sim.Invite("guest", trust.Member)
		must(f.sim.Start(node.Config{Name: "d", Membership: guest}))
		e := must(f.sim.Start(node.Config{Name: "e", Membership: guest}))
		f.passTime()
		must(f.publish(illOn("d", "1.1.0"), inWaves("d,100%")))
		for deadline := time.Now().Add(time.Hour); !e.Node().Status().Rollout.Halted; time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("e hears of no halt")
			}
		}
		f.sim.Net.Isolate("e")
		e.Crash()
		wantEqual(t, e.Start(), nil)
		wantEqual(t, e.Node().Status().Rollout.Halted, true)
	})
}

func TestANodeThatOnlyThePlanKnowsCanBeForgotten(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.publish(till("1.0.1", pay, ""), client.Publishing{}))
		f.passTime()
		f.a.SetFull(true)
		f.b.SetFull(true)
		d := must(f.sim.Start(node.Config{Name: "d"}))
		f.passTime()
		id := d.Node().ID()
		must(f.publish(till("1.1.0", pay, ""), inWaves("d,100%")))
		// A checkpoint saves the release, and not the list of members. By now maintenance has tried that, and waits for seconds.
		time.Sleep(2 * time.Second)
		f.a.SetFull(false)
		must(f.call("a", "add", 1))
		for _, m := range []*simfleet.Machine{f.a, f.b, d} {
			m.Crash()
		}
		wantEqual(t, f.a.Start(), nil)
		f.Client = must(f.sim.Connect(t.Context(), client.Config{}))
		defer f.Close()
		f.passTime()
		f.wantRollout("till 1.1.0 is out in wave 1 of 2: it waits for " + id + ", out of reach")
		wantError(t, f.forget(strings.Repeat("a", len(id))), fault.ErrBadInput, "there is no node")
		must(f.call("a", "pay", "add", id))
		wantError(t, f.forget(id), fault.ErrBadInput, "would lose 2 durable messages")
		wantEqual(t, must(f.Forget(t.Context(), true, id))[0].Discarded, 2)
		f.passTime()
		wantEqual(t, f.a.Node().Status().Version, "1.1.0")
	})
}

func TestAVanishedNodeHoldsItsWaveUp(t *testing.T) {
	for name, end := range map[string]func(*fleet, *simfleet.Machine, string) error{
		"until it is back":      func(_ *fleet, d *simfleet.Machine, _ string) error { return d.Start() },
		"until it is forgotten": func(f *fleet, _ *simfleet.Machine, _ string) error { return f.forget("d") },
		"until it is revoked": func(f *fleet, _ *simfleet.Machine, grant string) error {
			return f.Revoke(f.t.Context(), f.sim.Owner, []string{grant})
		},
	} {
		t.Run(name, func(t *testing.T) {
			withFleet(t, func(t *testing.T, f *fleet) {
				guest := f.sim.Invite("guest", trust.Member)
				d := must(f.sim.Start(node.Config{Name: "d", Membership: guest}))
				f.passTime()
				time.AfterFunc(10*time.Second, d.Crash)
				_, err := f.publish(till("1.1.0", "", ""), client.Publishing{Waves: "d,100%"})
				wantError(t, err, fault.ErrUnreachable, "it waits for d, out of reach")
				f.wantVersions("a running 1.0.0, b running 1.0.0, d offline 1.1.0")
				wantEqual(t, end(f, d, guest.Grant.ID), nil)
				f.passTime()
				f.wantRollout("")
				late := must(f.sim.Start(node.Config{Name: "late"}))
				f.passTime()
				for _, m := range []*simfleet.Machine{f.a, f.b, late} {
					wantEqual(t, m.Name()+" "+m.Node().Status().Version, m.Name()+" 1.1.0")
				}
			})
		})
	}
}
