package spec

import (
	"os"
	"strings"
	"testing"
)

func TestABadFileGetsOneMessageAndChangesNothing(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	before := c.laptop.Status().Node("pi").Hash
	newcomer := c.Machine("newcomer")

	for _, bad := range []struct {
		source, message string
		anywhere        bool
	}{
		{"\nreturn {{", "app.lua:2:", true},
		{"local x = 1", "table", true},
		{tally("1.o.0"), `"1.o.0"`, true},
		{tally("1.1.0", `require "absent"`), "absent.lua", true},
		{tally("1.1.0", `luat.every(1, print)`), "move this into init", true},
		{tally("0.9.0"), "lower", false},
		{tally("1.0.0", "-- changed"), "already published", false},
		{tally("1.1.0", `app.name = "taly"`), "--new", false},
	} {
		result := c.laptop.Fail(2, bad.message, publishing(c.laptop, bad.source)...)
		same(t, "stdout", result.Stdout, "")
		if bad.anywhere {
			newcomer.Fail(2, bad.message, "run", newcomer.Write("app.lua", bad.source))
		}
	}
	c.laptop.Fail(2, "absent.lua", "publish", "absent.lua")
	newcomer.Fail(2, "absent.lua", "run", "absent.lua")

	same(t, "what pi runs", c.laptop.Status().Node("pi").Hash, before)
	if _, err := os.Stat(newcomer.Home); !os.IsNotExist(err) {
		t.Fatalf("a run that was refused made a home: %v", err)
	}
}

func TestAFileAsWindowsSavesItRuns(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	source := "\ufeff" + strings.ReplaceAll(tally("1.1.0"), "\n", "\r\n")
	c.laptop.Do("publish", c.laptop.Write("my apps/tally app.lua", source))
	same(t, "the version", c.laptop.Call("pi", "tally.version"), `"1.1.0"`)
}

func TestATokenSurvivesPastingButNotATypo(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	kiosk, token, half := c.Machine("kiosk"), c.token, len(c.token)/2
	typo := "a"
	if strings.EqualFold(token[half:half+1], typo) {
		typo = "b"
	}
	for _, bad := range []string{token[:half], token[:len(token)-1], token[:half] + typo + token[half+1:], "hello"} {
		kiosk.Fail(2, "token", "run", "--join", bad)
		kiosk.Fail(2, "token", "join", bad)
	}
	kiosk.Fail(2, "fleet", "status")

	kiosk.Env = []string{"LUAT_TOKEN=  " + token[:half] + "\r\n " + token[half:] + "\n"}
	kiosk.Run()
	c.laptop.AwaitVersion("1.0.0", "kiosk")
}

func TestFlagsWorkBeforeAndAfterArguments(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	elsewhere := c.Machine("elsewhere")
	same(t, "before", elsewhere.Do("call", "--home", c.pi.Home, "--node", "pi", "tally.add", "5"), "5")
	same(t, "after, with a negative argument", elsewhere.Do("call", "tally.add", "-2", "--node", "pi", "--home", c.pi.Home), "3")
}
