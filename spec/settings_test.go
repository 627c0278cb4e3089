package spec

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// reader is an extra of tally that exports its settings, and prints each change.
var reader = onStart(`luat.export("settings", { get = function(_, key) return luat.config.get(key) or "none" end })
	luat.config.watch(function(key, value) print(key, value) end)`)

func setSecret(t *testing.T, from *rig.Machine, key, value string, flags ...string) string {
	t.Helper()
	command := from.Luat(append([]string{"config", "set", "--secret", key, "--yes"}, flags...)...)
	command.Stdin = strings.NewReader(value)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return string(output)
}

// holds reports whether any file under dir has text in it.
func holds(t *testing.T, dir, text string) (found bool) {
	rig.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		found = found || strings.Contains(string(data), text)
		return err
	}))
	return found
}

func TestASecretIsInNoHomeOrLog(t *testing.T) {
	const secret = "correct-horse-battery"
	c := startPair(t, tally("1.0.0", reader))
	setSecret(t, c.laptop, "token", "\ufeff"+secret+"\r\n", "--node", "laptop")
	c.laptop.Do("config", "set", "colour=magenta")
	same(t, "the secret on its node", c.laptop.Call("laptop", "settings.get", "token"), `"`+secret+`"`)
	same(t, "the secret on the other", c.laptop.Call("pi", "settings.get", "token"), `"none"`)
	mentions(t, c.pi.Do("config", "list"), "magenta", "lacking on pi")
	mentions(t, c.pi.Do("logs"), "[secret]")
	omits(t, c.pi.Do("logs", "--json")+c.pi.Do("status", "--json")+c.pi.Do("config", "--json"), secret)
	c.pi.Fail(2, "only a publisher", "config", "unset", "token")

	c.piNode.Stop()
	c.laptopNode.Stop()
	omits(t, c.piNode.Stdout()+c.piNode.Stderr(), secret)
	for _, m := range []*rig.Machine{c.laptop, c.pi} {
		same(t, "whether the home of "+m.Name+" has the setting", holds(t, m.Home, "magenta"), true)
		same(t, "whether it has the secret", holds(t, m.Home, secret), false)
	}
	c.laptopNode.Again()
	c.laptop.AwaitCall(`"`+secret+`"`, "laptop", "settings.get", "token")
}

func TestSettingsCrossANodeOfTheLastRelease(t *testing.T) {
	old := rig.LastRelease(t)
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, middle, pi := r.Machine("laptop"), r.Machine("middle"), r.Machine("pi")
	middle.Binary = old
	pi.Drop("ip saddr " + laptop.IP)
	source := tally("1.0.0", onStart(`local first = env.config.colour
		luat.export("settings", { get = function(_, key) return env.config[key] or "none" end, first = function() return first end })`))
	laptop.Run(laptop.Write("app.lua", source))
	token := laptop.Invite()
	middleNode := middle.Run("--join", token)
	laptop.AwaitVersion("1.0.0", "laptop", "middle")
	mentions(t, laptop.Do("config", "set", "colour=red"), "too old for this on middle")
	laptop.Fail(2, "middle is too old", "pin", "middle")
	laptop.Fail(2, "middle is too old", "tag", "middle", "a=b")

	piNode := pi.Run("--join", token, "--peer", middleNode.Addr)
	laptop.AwaitCall(`"red"`, "pi", "settings.first")
	piNode.Stop()
	laptop.AwaitState("offline", "pi")
	mentions(t, laptop.Do("config", "set", "colour=green"), "return: pi")
	mentions(t, setSecret(t, laptop, "token", "hunter2"), "too old for this on middle")
	piNode.Again()
	laptop.AwaitCall(`"green"`, "pi", "settings.get", "colour")
	omits(t, middleNode.Stderr(), "refused")

	middleNode.Stop()
	middle.Binary = rig.Binary(t)
	middleNode.Again()
	laptop.AwaitCall(`"green"`, "middle", "settings.get", "colour")
	mentions(t, laptop.Do("config", "list"), "lacking on middle")
}
