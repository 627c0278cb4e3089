package spec

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestANodeThatReturnsWithARolledBackReleaseDoesNotSpreadIt(t *testing.T) {
	c := startPair(t, tally("1.0.0", trailed()))
	bad := tally("2.0.0", trailed("2.0.0"), onStart(`print("the bad release runs")`))
	publishFrom(t, c.laptop, bad)
	c.laptop.Call("pi", "tally.add", "5")
	c.piNode.Stop()

	c.laptop.Do("rollback")
	c.laptopNode.Stop()
	c.laptopNode.Again() // on the file that was rolled back
	c.piNode.Again()

	c.laptop.AwaitVersion("1.0.0", "laptop", "pi")
	omits(t, c.laptopNode.Stdout(), "the bad release runs")
	for _, name := range []string{"laptop", "pi"} {
		same(t, name+"'s migrations", c.laptop.Call(name, "tally.get", "trail"), `"+2.0.0-2.0.0"`)
	}
	same(t, "what pi counted under the bad release", c.laptop.Call("pi", "tally.get"), "5")
	mentions(t, c.pi.Do("history"), "1.0.0", "2.0.0")
	c.laptop.Fail(2, "raise the version", publishing(c.laptop, bad+"-- fixed")...)
}

func TestANodeThatMissedARollbackMigratesDownAndThenUp(t *testing.T) {
	c := startPair(t, tally("1.0.0", trailed()))
	publishFrom(t, c.laptop, tally("2.0.0", trailed("2.0.0")))
	publishFrom(t, c.laptop, tally("3.0.0", trailed("2.0.0", "3.0.0")))
	c.piNode.Stop()
	c.laptop.Do("rollback", "1.0.0")
	publishFrom(t, c.laptop, tally("2.0.1", trailed("2.0.0")))

	c.piNode.Again()

	c.laptop.AwaitVersion("2.0.1", "pi")
	for _, name := range []string{"laptop", "pi"} {
		same(t, name+"'s migrations", c.laptop.Call(name, "tally.get", "trail"), `"+2.0.0+3.0.0-3.0.0-2.0.0+2.0.0"`)
	}
}

func TestRollingBackWithoutADownMigrationNeedsConsent(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptop.Fail(2, "no release before", "rollback")
	c.laptop.Call("pi", "tally.add", "5")
	publishFrom(t, c.laptop, tally("2.0.0", `app.migrations = { ["2.0.0"] = { up = function(s) s.count = s.count * 100 end } }`))
	same(t, "the count in the new unit", c.laptop.Call("pi", "tally.add", "1"), "501")

	c.laptop.Fail(2, "--discard-state", "rollback")
	c.laptop.Do("rollback", "--discard-state")

	same(t, "the count from before the migration", c.laptop.Call("pi", "tally.get"), "5")
	c.piNode.ExpectLog("abandoned state is kept")
}

func TestACanaryRunsOnItsNodesUntilItIsPromotedOrRolledBack(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.Machine("kiosk").Run("--join", c.token, "--tag", "ring=early")
	c.laptop.AwaitVersion("1.0.0", "kiosk")
	versions := func() (all string) {
		fleet := c.laptop.Status()
		for _, name := range fleet.Names() {
			all += name + " " + fleet.Node(name).Version + "; "
		}
		return all
	}
	c.laptop.Fail(2, "matches no node", publishing(c.laptop, tally("1.1.0"), "--canary", "ring=late")...)

	publishFrom(t, c.laptop, tally("1.1.0"), "--canary", "pi")
	same(t, "a canary by name", versions(), "kiosk 1.0.0; laptop 1.0.0; pi 1.1.0; ")
	c.laptop.Do("rollback")
	same(t, "after rollback", versions(), "kiosk 1.0.0; laptop 1.0.0; pi 1.0.0; ")

	publishFrom(t, c.laptop, tally("1.2.0"), "--canary", "ring=early")
	c.Machine("late").Run("--join", c.token)
	c.laptop.AwaitVersion("1.0.0", "late")
	same(t, "a canary by tag", versions(), "kiosk 1.2.0; laptop 1.0.0; late 1.0.0; pi 1.0.0; ")
	c.laptop.Do("promote")
	same(t, "after promote", versions(), "kiosk 1.2.0; laptop 1.2.0; late 1.2.0; pi 1.2.0; ")
	c.laptop.Fail(2, "not a canary", "promote")
}

func TestADryRunRehearsesOnRealStateAndHasNoEffect(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	laptop.AwaitVersion("1.0.0", "laptop")
	laptop.Call("laptop", "tally.add", "41")
	migration := func(body string) string {
		return `app.migrations = { ["1.1.0"] = { up = function(state) ` + body + ` end } }`
	}

	laptop.Fail(1, "cannot migrate 41", publishing(laptop, tally("1.1.0", migration(`error("cannot migrate " .. state.count)`)), "--dry-run")...)

	laptop.Write("words.lua", "return {}")
	source := tally("1.1.0", `require "words"`, migration(`state.count = 0`), onStart(`
		luat.export("door", { open = function(_, code) end })
		pcall(function() io.open("written", "w"):write("x") end)
		pcall(os.execute, "touch executed")`))
	report := laptop.Do(publishing(laptop, strings.Replace(source, "(_, key)", "(_, key, default)", 1), "--dry-run")...)

	mentions(t, report, "app.lua", "words.lua", "door", "tally.get", "(key, default)")
	same(t, "the version", laptop.Call("laptop", "tally.version"), `"1.0.0"`)
	same(t, "the count", laptop.Call("laptop", "tally.get"), "41")
	for _, name := range []string{"written", "executed"} {
		if _, err := os.Stat(filepath.Join(laptop.Dir, name)); !os.IsNotExist(err) {
			t.Errorf("the dry run left the file %q: %v", name, err)
		}
	}
}

func TestRemovingAMethodNeedsANewMajorOrForce(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	without := func(version string) string { return strings.Replace(tally(version), "save =", "store =", 1) }

	c.laptop.Fail(2, "tally.save", publishing(c.laptop, without("1.1.0"))...)
	checked := c.laptop.Try("check", "--no-mdns", "app.lua")
	mentions(t, checked.Stdout+checked.Stderr, "tally.save")

	publishFrom(t, c.laptop, without("2.0.0"))
	same(t, "the version when forced", publishFrom(t, c.laptop, tally("2.1.0"), "--force").Node("pi").Version, "2.1.0")
}

func TestRollbackNamesANodeThatKeptItsStateAndOneThatGaveItUp(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	publishFrom(t, c.laptop, tally("2.0.0", `app.migrations = { ["2.0.0"] = { up = function() end, down = function() error("boom") end } }`))
	c.laptop.Call("pi", "tally.add", "5")

	c.laptop.Fail(1, "luat-go rollback --discard-state 1.0.0", "rollback")
	same(t, "the count", c.laptop.Call("pi", "tally.get"), "5")
	c.laptop.AwaitVersion("1.0.0", "laptop")

	mentions(t, c.laptop.Do("rollback", "--discard-state", "1.0.0"), "abandoned-state.lua")
	same(t, "the count from before the migration", c.laptop.Call("pi", "tally.get"), "0")
}

func TestPublishWarnsOfANewMigrationWithNoDown(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	const oneWay = `app.migrations = { ["1.1.0"] = function() end }`
	mentions(t, c.laptop.Try(publishing(c.laptop, tally("1.1.0", oneWay), "--dry-run")...).Stderr, "1.1.0 has no `down`")
	mentions(t, c.laptop.Try(publishing(c.laptop, tally("1.1.0", oneWay))...).Stderr, "1.1.0 has no `down`")
	omits(t, c.laptop.Try(publishing(c.laptop, tally("1.2.0", oneWay))...).Stderr, "down")

	rival := tally("1.2.0", `app.migrations = { ["1.1.0"] = function(s) s.edited = true end, ["1.0.5"] = function() end }`)
	mentions(t, c.laptop.Do(publishing(c.laptop, rival, "--force", "--dry-run")...), "migrations: 1.0.5\n")
}
