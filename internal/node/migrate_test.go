package node_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
)

const sickly = `health = function() return not SICK end,`

func (s story) discardTo(version string) {
	s.Helper()
	s.ok(s.command(func(c *client.Client) (client.Rollout, error) {
		return c.Rollback(context.Background(), "", version, true, client.Wait{})
	}))
}

func (s story) force(version, fields string) error {
	_, err := s.Publish(context.Background(), app(version, fields, ""), client.Publishing{Force: true})
	return err
}

func TestConfirmedWorkKeepsANodeFromGoingBackPastAMissingDown(t *testing.T) {
	for how, confirm := range map[string]string{
		"an answer":         ``,
		"a checkpoint":      `luat.after(0.1, function() self.n = 71 luat.checkpoint() end)`,
		"a durable message": `luat.after(0.1, function() luat.send(luat.with(luat.ref("x", "a"), {durable = true}), "add", 1) end)`,
	} {
		t.Run(how, func(t *testing.T) {
			tell(t, node.Config{}, func(s story) {
				s.publish(app("2.0.0", oneWay+sickly, "if old.version ~= self.version then "+confirm+" end"))
				if confirm == "" {
					s.add(s.a, 1, "71@2.0.0")
				}
				time.Sleep(6 * time.Second)
				s.a.Crash()
				s.ok(s.a.Start())
				s.run("SICK = true")
				time.Sleep(2 * time.Second)
				s.is(s.a, "failed", "`luat-go rollback --discard-state 1.0.0`")
				s.ok(errors.Join(s.a.Stop(), s.a.Start()))
				s.is(s.a, "failed", "has no down function")
				s.add(s.a, 0, "71@2.0.0")
				s.publish(app("2.0.1", oneWay, ""))
				s.add(s.a, 0, "71@2.0.1")
			})
		})
	}
}

func TestWithNothingConfirmedANodeGoesBackPastAMissingDown(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("2.0.0", oneWay+sickly, `luat.every(1, function() self.n = self.n + 1 end)`))
		time.Sleep(6 * time.Second)
		s.a.Crash()
		s.ok(s.a.Start())
		s.run("SICK = true")
		time.Sleep(2 * time.Second)
		s.add(s.a, 0, "7@1.0.0")
	})
}

func TestAMigrationThatOnlyACanaryRanCanBeMended(t *testing.T) {
	hundredfold, thousandfold := strings.ReplaceAll(tenfold, "10", "100"), strings.ReplaceAll(tenfold, "10", "1000")
	tell(t, node.Config{}, func(s story) {
		must(s.Publish(context.Background(), app("2.0.0", tenfold, ""), client.Publishing{Canary: []string{"a"}}))
		s.add(s.a, 10, "80@2.0.0")
		must(s.Publish(context.Background(), app("2.0.1", hundredfold, ""), client.Publishing{Canary: []string{"a"}}))
		s.add(s.a, 0, "800@2.0.1")
		s.publish(app("2.0.2", hundredfold, ""))
		s.publish(app("2.0.3", thousandfold, "")) // the whole fleet has had it by now, so this is an edit
		s.add(s.a, 0, "800@2.0.3")
		s.is(s.a, "running", "version 2.0.3 has other code for the migration to 2.0.0")
	})
}

func TestWorkBetweenTwoMigrationsCountsOnlyForTheFirst(t *testing.T) {
	const both = `migrations = { ["2.0.0"] = function(s) s.n = s.n * 10 end, ["3.0.0"] = function(s) s.n = -1 end },`
	tell(t, node.Config{}, func(s story) {
		s.publish(app("2.0.0", oneWay, ""))
		s.add(s.a, 1, "71@2.0.0")
		s.publish(app("3.0.0", both+sickly, ""))
		for range 2 {
			s.run("SICK = true")
			time.Sleep(2 * time.Second)
			s.add(s.a, 0, "71@2.0.0")
		}
	})
}

func TestARollbackPastAFailingDownWaitsForConsent(t *testing.T) {
	const failing = `migrations = { ["2.0.0"] = { up = function(s) s.n = s.n * 10 end, down = function(s) s.n = 0 error("boom") end } },`
	for _, fix := range []bool{false, true} {
		tell(t, node.Config{}, func(s story) {
			must(s.Start(node.Config{Name: "b"}))
			time.Sleep(time.Second)
			s.publish(app("2.0.0", failing, ""))
			s.add(s.a, 1, "71@2.0.0")
			s.ok(s.a.Stop())
			s.ok(s.rollback(false))
			s.ok(s.a.Start())
			time.Sleep(5 * time.Second)
			s.is(s.a, "failed", "boom")
			s.add(s.a, 0, "71@2.0.0")
			if fix {
				s.publish(app("2.0.1", tenfold, ""))
				s.add(s.a, 0, "71@2.0.1")
			} else {
				s.discardTo("") // which goes no further back
				s.add(s.a, 0, "7@1.0.0")
			}
		})
	}
}

func TestTheStateBeforeAnUpdateIsUsedOnlyIfNothingWasConfirmed(t *testing.T) {
	for k, want := range []string{"7@1.0.1", "8@1.1.0"} {
		tell(t, node.Config{}, func(s story) {
			s.publish(app("1.0.1", "", `assert(not old.spoilt)`))
			time.Sleep(time.Minute)
			s.publish(app("1.1.0", sickly, `self.spoilt = true`))
			s.add(s.a, k, fmt.Sprint(7+k, "@1.1.0"))
			s.run("SICK = true")
			time.Sleep(2 * time.Second)
			s.is(s.a, "failed", "health")
			s.add(s.a, 0, want)
		})
	}
}

func TestEachMigrationRunsOnceWhateverItsKey(t *testing.T) {
	digits := func(keys ...string) (fields string) {
		for i, key := range keys {
			fields += fmt.Sprintf(`[%q] = { up = function(s) s.n = s.n * 10 + %d end, down = function(s) s.n = (s.n - %[2]d) / 10 end },`, key, i+1)
		}
		return "migrations = {" + fields + "},"
	}
	tell(t, node.Config{}, func(s story) {
		s.publish(app("2.0.0-rc.1", digits("2.0.0-rc.1"), ""))
		s.publish(app("2.0.0-rc.2", digits("2.0.0-rc.1", "2.0.0-rc.2"), ""))
		s.add(s.a, 0, "712@2.0.0-rc.2")
		s.ok(s.rollback(false))
		s.add(s.a, 0, "71@2.0.0-rc.1")
		s.publish(app("2.0.0", digits("2.0.0-rc.1", "2.0.0-rc.2"), ""))
		s.publish(app("2.1.0", digits("2.0.0-rc.1", "2.0.0-rc.2", "1.5.0"), ""))
		s.a.Crash()
		s.ok(s.a.Start())
		s.add(s.a, 0, "7123@2.1.0")
		b := must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Second)
		s.publish(app("2.2.0", digits("1.5.0", "2.0.0-rc.1", "2.0.0-rc.2"), ""))
		s.add(s.a, 0, "7123@2.2.0")
		s.add(b, 0, "0@2.2.0")
	})
}

func TestARivalsMigrationTakesThePlaceOfTheFirst(t *testing.T) {
	const hundredfold = `migrations = { ["2.0.0"] = function(s) s.n = s.n * 100 end },`
	tell(t, node.Config{}, func(s story) {
		s.publish(app("2.0.0", tenfold, ""))
		s.add(s.a, 10, "80@2.0.0")
		s.ok(s.force("2.0.0", hundredfold))
		s.add(s.a, 1, "801@2.0.0")
		s.ok(s.force("2.0.0", "\n-- the same, further down\n"+hundredfold))
		s.add(s.a, 0, "801@2.0.0")
		if s.force("2.0.0", tenfold) == nil {
			t.Error("the rival started")
		}
		s.is(s.a, "failed", "has no down function")
		s.add(s.a, 0, "801@2.0.0")
	})
}

func TestGoingBackToAReleaseThatWasRolledBackUndoesItsSuccessorsMigration(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.missRollback(strings.ReplaceAll(tenfold, "10", "100") + `health = function(self) return self.n == 0 end,`)
		time.Sleep(time.Minute)
		s.add(s.a, 0, "70@2.0.0")
	})
}
