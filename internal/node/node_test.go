package node_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/trust"
	lua "github.com/yuin/gopher-lua"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// app counts in self.n. fields go into its table, and code into its init.
func app(version, fields, code string) fstest.MapFS {
	return fstest.MapFS{"app.lua": {Data: fmt.Appendf(nil, `local luat = require "luat"
		return { version = %q, state = { n = 0 }, %s
		init = function(self, env, old)
			luat.export("x", { add = function(_, k) self.n = self.n + k return self.n .. "@" .. self.version end,
				run = function(_, code) return assert(loadstring("local self, luat = ... " .. code))(self, luat) end })
			%s
		end }`, version, fields, code)}}
}

const tenfold = `migrations = { ["2.0.0"] = { up = function(s) s.n = s.n * 10 end, down = function(s) s.n = s.n / 10 end } },`
const oneWay = `migrations = { ["2.0.0"] = { up = function(s) s.n = s.n * 10 end } },`

type story struct {
	*testing.T
	*simfleet.Fleet
	a *simfleet.Machine
}

// tell runs a story about the node "a", which runs version 1.0.0 and has counted to 7.
func tell(t *testing.T, config node.Config, test func(story)) {
	synctest.Test(t, func(t *testing.T) {
		s := story{T: t, Fleet: must(simfleet.New(1))}
		defer s.Close()
		config.Name = "a"
		s.a = must(s.Start(config))
		s.publish(app("1.0.0", "", ""))
		s.add(s.a, 7, "7@1.0.0")
		test(s)
	})
}

func (s story) publish(files fstest.MapFS) {
	s.Helper()
	if rollout, err := s.Publish(context.Background(), files, client.Publishing{}); err != nil {
		s.Fatalf("%v: %+v", err, rollout)
	}
}

func (s story) command(do func(*client.Client) (client.Rollout, error)) error {
	c := must(s.Connect(context.Background(), client.Config{}))
	defer c.Close()
	_, err := do(c)
	return err
}

func (s story) rollback(discard bool) error {
	return s.command(func(c *client.Client) (client.Rollout, error) {
		return c.Rollback(context.Background(), "", "", discard, client.Wait{})
	})
}

func (s story) add(m *simfleet.Machine, k int, want string) {
	s.Helper()
	if got, err := m.Call(context.Background(), "x", "add", k); err != nil || got != want {
		s.Fatalf("got %v, %v; want %s; status %+v", got, err, want, m.Node().Status())
	}
}

func (s story) is(m *simfleet.Machine, state, text string) {
	s.Helper()
	synctest.Wait()
	if got := m.Node().Status(); string(got.State) != state || !strings.Contains(got.Error+got.Notice+got.Reason, text) {
		s.Fatalf("got %+v; want %s with %q", got, state, text)
	}
}

func (s story) ok(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func TestEachFaultOnProbationGoesBackThroughTheDownMigration(t *testing.T) {
	for want, fault := range map[string][2]string{
		"health returned false: cold": {`health = function() return false, "cold" end,`, ""},
		"health: app.lua":             {`health = function() error("x") end,`, ""},
		"os.exit(3)":                  {"", `luat.after(1, function() os.exit(3) end)`},
	} {
		tell(t, node.Config{}, func(s story) {
			s.publish(app("2.0.0", tenfold+fault[0], fault[1]))
			s.add(s.a, 10, "80@2.0.0")
			time.Sleep(2 * time.Second)
			s.is(s.a, "failed", want)
			s.add(s.a, 0, "8@1.0.0")
			s.ok(errors.Join(s.a.Stop(), s.a.Start()))
			s.is(s.a, "failed", want)
			s.publish(app("2.0.1", tenfold, ""))
			s.add(s.a, 0, "80@2.0.1")
		})
	}
}

func TestAfterProbationAFaultNoLongerSendsTheNodeBack(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", "", `luat.after(31, function() os.exit(0) end)`))
		time.Sleep(time.Minute)
		if s.a.Node() != nil {
			t.Fatal("os.exit did not stop the node")
		}
		s.ok(s.a.Start())
		s.add(s.a, 0, "7@1.1.0")
	})
}

func TestWithoutADownMigrationTheSavedStateIsUsed(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("2.0.0", oneWay, ""))
		s.add(s.a, 1, "71@2.0.0")
		if err := s.rollback(false); !errors.Is(err, fault.ErrBadInput) {
			t.Fatalf("got %v", err)
		}
		s.ok(s.rollback(true))
		s.add(s.a, 0, "7@1.0.0")
		s.is(s.a, "running", "has no down function, so version 1.0.0 starts from the state that version 1.0.0 saved")
	})
}

// missRollback has a run 2.0.0, and be off while the fleet rolls that back and takes a 2.0.1 with these fields.
func (s story) missRollback(fields string) {
	s.Helper()
	must(s.Start(node.Config{Name: "b"}))
	time.Sleep(time.Second)
	s.publish(app("2.0.0", tenfold, ""))
	s.ok(s.a.Stop())
	s.ok(s.rollback(false))
	s.publish(app("2.0.1", fields, ""))
	s.ok(s.a.Start())
}

func TestANodeThatMissedARollbackMigratesDownAndUpAgain(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.missRollback(`migrations = { ["2.0.0"] = function(s) s.n = s.n * 100 end },`)
		time.Sleep(5 * time.Second)
		s.add(s.a, 0, "700@2.0.1")
	})
}

func TestTheThirdUncleanExitInARowSendsTheNodeBack(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("2.0.0", tenfold, ""))
		for _, want := range []string{"70@2.0.0", "70@2.0.0", "7@1.0.0", "7@1.0.0"} {
			s.a.Crash()
			s.ok(s.a.Start())
			s.add(s.a, 0, want)
		}
		s.is(s.a, "failed", "three times in a row")
	})
}

func TestAReleaseThatKillsTheProcessInInitIsGivenUp(t *testing.T) {
	var machine atomic.Pointer[simfleet.Machine]
	var deaths atomic.Int32
	die := hostlib.Module{Functions: map[string]any{"now": func() { deaths.Add(1); machine.Load().Crash() }}}
	tell(t, node.Config{Modules: map[string]hostlib.Module{"die": die}}, func(s story) {
		machine.Store(s.a)
		must(s.Start(node.Config{Name: "b"}))
		_, _ = s.Publish(context.Background(), app("1.1.0", "", `if env.node.name == "a" then luat.host("die").now() end`), client.Publishing{})
		for range 6 {
			time.Sleep(5 * time.Second)
			if s.a.Node() == nil {
				s.ok(s.a.Start())
			}
		}
		s.is(s.a, "failed", "three times in a row")
		if deaths.Load() != 3 {
			t.Errorf("it died %d times", deaths.Load())
		}
		s.publish(app("1.1.1", "", ""))
		s.add(s.a, 0, "7@1.1.1")
	})
}

func TestAReleaseThatEatsMemoryIsLeftWithItsState(t *testing.T) {
	var hungry atomic.Bool
	memory := func(collect bool) uint64 {
		if collect && hungry.Swap(false) || !collect && hungry.Load() {
			return 2 << 20
		}
		return 0
	}
	tell(t, node.Config{MemoryLimit: 1 << 20, Memory: memory}, func(s story) {
		s.publish(app("1.1.0", "", `self.junk = ("x"):rep(1e6)`))
		hungry.Store(true)
		time.Sleep(3 * time.Second)
		s.is(s.a, "failed", "passed its memory limit of 1.0 MiB")
		if got := must(s.a.Call(context.Background(), "x", "run", "return self.n")); got != 7.0 {
			t.Errorf("got %v", got)
		}
	})
}

func TestAFullDiskStopsNeitherTheAppNorASmallUpdate(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.a.SetFull(true)
		if _, err := s.Publish(context.Background(), app("1.1.0", "", ""), client.Publishing{}); err == nil || !strings.Contains(err.Error(), "not stored") {
			t.Errorf("with no disk to hold the release, got %v", err)
		}
		if got := s.run("return self.n"); got != 7.0 {
			t.Errorf("a read gave %v", got)
		}
		if _, err := s.a.Call(context.Background(), "x", "add", 1); err == nil || !strings.HasPrefix(err.Error(), "unsaved: x.add ran") {
			t.Errorf("a change that the disk refused gave %v", err)
		}
		s.is(s.a, "running", "no space left")
		s.a.SetFull(false)
		time.Sleep(6 * time.Second)
		if condition := s.a.Node().Status().Error; condition != "" {
			t.Errorf("still says %q", condition)
		}
		s.a.Crash()
		s.ok(s.a.Start())
		s.add(s.a, 0, "8@1.1.0")
	})
}

func TestReadyPutsAnUpdateOffAcrossARestartUntilForced(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", `ready = function() return false, "mid-show" end,`, ""))
		next := app("1.2.0", "", "")
		if _, err := s.Publish(context.Background(), next, client.Publishing{Wait: client.Wait{Timeout: time.Second}}); !errors.Is(err, fault.ErrUnreachable) {
			t.Fatalf("got %v", err)
		}
		for range 4 {
			s.a.Crash()
			s.ok(s.a.Start())
			time.Sleep(time.Minute)
			s.is(s.a, "running", "mid-show")
		}
		s.add(s.a, 0, "7@1.1.0")
		must(s.Publish(context.Background(), next, client.Publishing{Force: true}))
		s.add(s.a, 0, "7@1.2.0")
	})
}

func TestAnAppThatCannotStartYetIsTriedAgain(t *testing.T) {
	var busy atomic.Bool
	port := hostlib.Module{Functions: map[string]any{"busy": busy.Load}}
	tell(t, node.Config{Modules: map[string]hostlib.Module{"port": port}}, func(s story) {
		s.publish(app("1.1.0", "", `assert(not luat.host("port").busy(), "in use")`))
		time.Sleep(time.Minute)
		busy.Store(true)
		s.ok(errors.Join(s.a.Stop(), s.a.Start()))
		s.is(s.a, "failed", "in use")
		busy.Store(false)
		time.Sleep(time.Minute)
		s.add(s.a, 0, "7@1.1.0")
	})
}

func TestTwoAppsShareAFleetAndNothingElse(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		big := app("5.0.0", `name = "other", files = { "big" },`, "")
		big["big"] = &fstest.MapFile{Data: make([]byte, 1<<20)}
		s.publish(big)
		b, undecided := must(s.Start(node.Config{Name: "b", App: "other"})), must(s.Start(node.Config{Name: "c"}))
		time.Sleep(5 * time.Second)
		s.add(b, 1, "1@5.0.0")
		s.is(undecided, "waiting", "several apps")
		if got := must(s.a.Call(context.Background(), "x", "run", `return #luat.discover("x"):list()`)); got != 0.0 {
			t.Errorf("it found %v exports of another app", got)
		}
	})
}

func TestACanaryRunsOnlyWhereItMatchesUntilPromoted(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		b := must(s.Start(node.Config{Name: "b", Tags: map[string]string{"room": "lab"}}))
		time.Sleep(time.Second)
		must(s.Publish(context.Background(), app("1.1.0", "", ""), client.Publishing{Canary: []string{"room=lab"}}))
		late := must(s.Start(node.Config{Name: "late"}))
		time.Sleep(5 * time.Second)
		s.add(b, 0, "0@1.1.0")
		s.add(late, 0, "0@1.0.0")
		s.ok(s.command(func(c *client.Client) (client.Rollout, error) {
			return c.Promote(context.Background(), "", client.Wait{})
		}))
		s.add(s.a, 0, "7@1.1.0")
	})
}

func TestACanaryThatFailedIsNotPromoted(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Second)
		choosy := app("1.1.0", "", `assert(env.node.name == "a", "no printer")`)
		if _, err := s.Publish(context.Background(), choosy, client.Publishing{Canary: []string{"b"}}); err == nil {
			s.Fatal("the canary did not fail")
		}
		err := s.command(func(c *client.Client) (client.Rollout, error) {
			return c.Promote(context.Background(), "", client.Wait{})
		})
		if err == nil || !strings.Contains(err.Error(), "the canary 1.1.0 is halted, since it failed on b") {
			s.Fatalf("got %v", err)
		}
		s.add(s.a, 0, "7@1.0.0")
		if rollout, _ := s.Publish(context.Background(), choosy, client.Publishing{Force: true}); rollout.Count(client.Done) != 1 {
			s.Fatalf("the way round it that the error names gave %+v", rollout)
		}
		s.add(s.a, 0, "7@1.1.0")
	})
}

func TestStateThatABadReleaseHasSpoiltIsLeftBehind(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", "", `assert(type(self.n) == "number")`))
		time.Sleep(time.Minute)
		s.publish(app("1.2.0", `health = function() return false end,`, `self.n = { self.n }`))
		s.a.Crash()
		s.ok(s.a.Start())
		time.Sleep(2 * time.Second)
		s.add(s.a, 0, "7@1.1.0")
		s.is(s.a, "failed", "goes on from the state before the update")
	})
}

func TestAProvenReleaseThatExitsAtEachStartStillTakesItsFix(t *testing.T) {
	var broken atomic.Bool
	device := hostlib.Module{Functions: map[string]any{"broken": broken.Load}}
	tell(t, node.Config{Modules: map[string]hostlib.Module{"device": device}}, func(s story) {
		must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Second)
		s.publish(app("1.1.0", "", `if env.node.name == "a" and luat.host("device").broken() then os.exit(0) end`))
		time.Sleep(time.Minute)
		broken.Store(true)
		s.ok(errors.Join(s.a.Stop(), s.a.Start()))
		time.Sleep(time.Second)
		s.publish(app("1.2.0", "", ""))
		s.ok(s.a.Start())
		time.Sleep(5 * time.Second)
		s.add(s.a, 0, "7@1.2.0")
	})
}

func TestAHandlerThatHoldsUpTheFirstCheckpointDoesNotBlockTheFix(t *testing.T) {
	for name, rolledBack := range map[string]bool{"after an update": false, "after a rollback past a migration": true} {
		t.Run(name, func(t *testing.T) {
			var unblock chan struct{}
			var broken atomic.Bool
			device := hostlib.Module{Loader: func(L *lua.LState) int {
				L.Push(L.NewFunction(func(*lua.LState) int {
					if broken.Load() {
						<-unblock
					}
					return 0
				}))
				return 1
			}}
			tell(t, node.Config{TurnLimit: time.Hour, Modules: map[string]hostlib.Module{"device": device}}, func(s story) {
				unblock = make(chan struct{})
				defer close(unblock)
				ctx, noWait := context.Background(), client.Wait{None: true}
				broken.Store(!rolledBack)
				must(s.Publish(ctx, app("1.1.0", "", `luat.spawn(function() luat.host("device")() end)`), client.Publishing{Wait: noWait}))
				if rolledBack {
					s.publish(app("2.0.0", tenfold, ""))
					broken.Store(true)
					s.ok(s.command(func(c *client.Client) (client.Rollout, error) { return c.Rollback(ctx, "", "", false, noWait) }))
				}
				time.Sleep(time.Second)
				s.publish(app("1.1.1", "", ""))
				s.add(s.a, 0, "7@1.1.1")
			})
		})
	}
}

func TestAChildThatDoesNotStartFailsTheReleaseAndExitInReadyCountsAsYes(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", `ready = function() os.exit(0) end,`, ""))
		time.Sleep(time.Minute)
		files := app("1.2.0", "", `luat.actor("kid")`)
		files["kid.lua"] = &fstest.MapFile{Data: []byte(`error("boom")`)}
		if _, err := s.Publish(context.Background(), files, client.Publishing{Wait: client.Wait{Healthy: true}}); err == nil {
			t.Error("it was published as healthy")
		}
		s.is(s.a, "failed", "the start of the actor kid: kid.lua:1: boom")
	})
}

func TestARollbackAndTheAPICheckPassOverAReleaseThatRanNowhere(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		if _, err := s.Publish(context.Background(), app("1.1.0", "", `luat.export("y", {}) error("boom")`), client.Publishing{}); err == nil {
			s.Fatal("a failing init was published without an error")
		}
		s.publish(app("1.2.0", "", ""))
		s.ok(s.rollback(false))
		s.add(s.a, 1, "8@1.0.0")
	})
}

func TestAnUpdateGoesRoundALinkThatHasJustBroken(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		b, c := must(s.Start(node.Config{Name: "b"})), must(s.Start(node.Config{Name: "c", Membership: s.Owner.Membership()}))
		for i, cut := range [][2]string{{"a", "b"}, {"a", "c"}, {"b", "c"}} {
			time.Sleep(time.Minute)
			s.Net.Cut(cut[0], cut[1])
			version := fmt.Sprint("1.1.", i)
			must(c.Node().Offer(must(simfleet.Build(context.Background(), app(version, "", ""))), node.Offering{}))
			time.Sleep(time.Second) // long before anyone misses a heartbeat
			s.add(s.a, 0, "7@"+version)
			s.add(b, 0, "0@"+version)
			s.Net.HealAll()
		}
	})
}

func TestASlipInTheReplDoesNotFailAReleaseOnProbation(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", "", ""))
		c := must(s.Connect(context.Background(), client.Config{}))
		defer c.Close()
		_, _ = c.Eval(context.Background(), s.a.Node().ID(), "os.exit(0)") // the node may stop before it answers
		s.ok(s.a.Wait())
		s.ok(s.a.Start())
		s.add(s.a, 1, "8@1.1.0")
	})
}

func TestAMistypedKeyOutlivesGoingBack(t *testing.T) {
	const mistyped = `state = { m = 0, job = false },`
	for name, fields := range map[string]string{"health": `health = function() return false end,`, "rollback": ""} {
		tell(t, node.Config{}, func(s story) {
			s.publish(app("1.0.1", "", `self.job = old and old.job`))
			must(s.a.Call(context.Background(), "x", "run", `self.job = "due"`))
			s.publish(app("1.1.0", mistyped+fields, `luat.spawn(function() luat.sleep(0.1) self.job = nil end)`))
			time.Sleep(500 * time.Millisecond)
			s.ok(errors.Join(s.a.Stop(), s.a.Start()))
			time.Sleep(2 * time.Second)
			if name == "rollback" {
				s.ok(s.rollback(false))
			}
			s.add(s.a, 1, "8@1.0.1")
			if job := must(s.a.Call(context.Background(), "x", "run", `return self.job`)); job != nil {
				t.Errorf("%s: a key that the release had kept and then cleared is back: %v", name, job)
			}
		})
	}
}

// The claims of the paper's Algorithm 1: a newer version's init gets what the teardown before it returned, and an older one changes nothing.
func TestAlgorithm1TearsDownAndThenInitializes(t *testing.T) {
	files := func(version string) fstest.MapFS {
		return fstest.MapFS{"app.lua": {Data: fmt.Appendf(nil, `local trail
			return { version = %q,
			teardown = function(self) return trail .. ", teardown " .. tostring(self.version) end,
			init = function(self, env, old, carried)
				trail = (carried or "nothing") .. ", init " .. tostring(self.version)
				require("luat").export("x", { add = function() return trail end })
			end }`, version)}}
	}
	tell(t, node.Config{}, func(s story) {
		s.publish(files("2.0.0"))
		s.publish(files("3.0.0"))
		if _, err := s.Publish(context.Background(), files("2.5.0"), client.Publishing{}); err == nil {
			t.Error("an older version was published")
		}
		s.add(s.a, 0, "nothing, init 2.0.0, teardown 2.0.0, init 3.0.0")
	})
}

func TestANodeThatIsTakenDownToABadReleaseFallsBackFurther(t *testing.T) {
	const exits = `luat.after(1, function() os.exit(0) end)`
	for name, c := range map[string]struct {
		revoke bool
		want   string
	}{
		"to the release before":                  {false, "7@1.1.0"},
		"past that of a publisher since revoked": {true, "7@1.0.0"},
	} {
		t.Run(name, func(t *testing.T) {
			tell(t, node.Config{}, func(s story) {
				ctx, other := context.Background(), s.Invite("other", trust.Publisher)
				publisher := must(s.Connect(ctx, client.Config{Membership: other}))
				must(publisher.Publish(ctx, must(simfleet.Build(ctx, app("1.1.0", "", ""))), client.Publishing{}))
				publisher.Close()
				s.publish(app("1.2.0", "", exits))
				s.publish(app("2.0.0", tenfold, ""))
				time.Sleep(time.Minute)
				if c.revoke {
					s.ok(s.command(func(c *client.Client) (client.Rollout, error) {
						return client.Rollout{}, c.Revoke(ctx, s.Owner, []string{other.Grant.ID})
					}))
				}
				s.ok(s.rollback(false))
				s.add(s.a, 0, "7@1.2.0")
				time.Sleep(2 * time.Second)
				if s.a.Node() == nil {
					t.Fatal("the bad release has stopped the node")
				}
				s.is(s.a, "failed", "os.exit(0)")
				s.add(s.a, 0, c.want)
			})
		})
	}
}

func TestANodeThatIsTakenDownNeverGivesUpStateToFallBack(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("2.0.0", oneWay+`health = function() return false end,`, ""))
		s.publish(app("2.1.0", oneWay, ""))
		time.Sleep(time.Minute)
		s.add(s.a, 1, "71@2.1.0")
		s.ok(s.rollback(false))
		time.Sleep(time.Minute)
		s.add(s.a, 0, "71@2.0.0")
	})
}

func TestANodeThatCrashesJustAfterMeetingAnotherPublishesNoDraft(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		desk := must(s.Start(node.Config{Name: "desk", Membership: s.Owner.Membership()}))
		time.Sleep(100 * time.Millisecond) // less than it takes to save the list of members
		s.add(desk, 0, "0@1.0.0")
		desk.Crash()
		s.Net.Cut("a", "desk")
		s.ok(desk.Start())
		draft := must(simfleet.Build(context.Background(), app("1.0.0", "", "self.n = -1")))
		if declined := must(desk.Node().Offer(draft, node.Offering{Founder: true})); !strings.Contains(declined, "already published") {
			t.Errorf("declined with %q", declined)
		}
	})
}
