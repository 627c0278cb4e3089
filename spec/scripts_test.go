package spec

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// runScript runs one of the project's scripts on the machine, with the binary under test.
func runScript(t *testing.T, m *rig.Machine, variable, name string, args ...string) rig.Result {
	t.Helper()
	command := m.Command(filepath.Join(rig.Root(), "scripts", name), args...)
	command.Env = append(command.Env, "LUAT_BINARY="+m.Binary, "VISUAL=", variable)
	return rig.Start(t, name, command).Wait()
}

func TestTheDemoScriptUpdatesThreeNodesAndCleansUp(t *testing.T) {
	t.Parallel()
	scratch := filepath.Join(t.TempDir(), "with space")
	rig.Must(t, os.Mkdir(scratch, 0o700))

	result := runScript(t, rig.New(t).Machine("laptop"), "TMPDIR="+scratch, "demo")

	same(t, "the exit code", result.Code, 0)
	if !regexp.MustCompile(`kiosk\W+12\s+laptop\W+10\s+pi\W+15`).MatchString(result.Stdout) {
		t.Fatal("the counts after the update are not 12, 10 and 15")
	}
	left, err := os.ReadDir(scratch)
	rig.Must(t, err)
	same(t, "files left behind", len(left), 0)
}

func TestEditAndPublishRaisesThePatchVersionOnlyIfItWasLeftAlone(t *testing.T) {
	const decoy = "-- It began at version = \"1.0.0\".\n"
	c := startPair(t, decoy+tally("1.0.0"))
	c.laptop.Write("my app.lua", decoy+tally("1.0.0"))
	asCall := func(source string) string { return strings.Replace(source, `"2.0.0"`, "luat.version(2, 0, 9)", 1) }

	for _, edit := range []struct {
		what, saved string
		code        int
		version     string
	}{
		{"nothing", decoy + tally("1.0.0"), 0, "1.0.0"},
		{"the code", decoy + tally("1.0.0", "-- edited"), 0, "1.0.1"},
		{"the version too", tally("1.5.0"), 0, "1.5.0"},
		{"the syntax", "return {{", 2, "1.5.0"},
		{"the syntax back", asCall(tally("2.0.0")), 0, "2.0.9"},
		{"code whose version is a call", asCall(tally("2.0.0", "-- edited")), 0, "2.0.10"},
		{"to a prerelease", tally("3.0.0-rc.1"), 0, "3.0.0-rc.1"},
		{"a prerelease, which has no next patch", tally("3.0.0-rc.1", "-- edited"), 2, "3.0.0-rc.1"},
	} {
		c.laptop.Write("draft", edit.saved)
		result := runScript(t, c.laptop, "EDITOR=cp draft", "edit-and-publish", "my app.lua", "--no-mdns")

		same(t, "the exit code after changing "+edit.what, result.Code, edit.code)
		same(t, "the version after changing "+edit.what, c.laptop.Call("pi", "tally.version"), `"`+edit.version+`"`)
		onDisk, err := os.ReadFile(filepath.Join(c.laptop.Dir, "my app.lua"))
		rig.Must(t, err)
		same(t, "whether the comment is there", strings.HasPrefix(string(onDisk), decoy), strings.HasPrefix(edit.saved, decoy))
		if edit.code != 0 {
			same(t, "the file that was not published", string(onDisk), edit.saved)
		}
	}
	same(t, "the exit code when the editor fails", runScript(t, c.laptop, "EDITOR=false", "edit-and-publish", "my app.lua").Code, 2)
}
