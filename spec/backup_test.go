package spec

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// diary is an extra of tally that writes a word to the state, a series and a file, and reads all three back.
var diary = onStart(`
	local words, path = luat.series("words"), env.dir .. "/word"
	if self.word == "fatal" then io.open(env.dir .. "/started", "w"):close() print("stuck") luat.sleep(20) end
	luat.export("diary", {
	  write = function(_, word)
	    self.word = word
	    words:add(word)
	    local file = assert(io.open(path, "w"))
	    file:write(word)
	    file:close()
	  end,
	  read = function() return { self.word, words:count(), io.open(path):read("*a") } end,
	})`)

func TestABackupMovesToAnotherNodeAndEndsTheNoticeOfItsDamagedStore(t *testing.T) {
	c := startPair(t, tally("1.0.0", diary))
	file := filepath.Join(c.laptop.Dir, "my backup.tar")
	c.laptop.Call("laptop", "diary.write", "first")
	mentions(t, c.laptop.Do("backup", "--node", "laptop", file), "tally 1.0.0", "1 file")
	info, err := os.Stat(file)
	rig.Must(t, err)
	same(t, "the file's mode", info.Mode(), 0o600)
	c.piNode.Stop()
	rig.Must(t, os.WriteFile(inHome(t, c.pi, "fleets/*/nodes/pi/store.db"), []byte(noise(1, 1<<16)), 0o600))
	c.piNode.Again()
	mentions(t, c.laptop.AwaitVersion("1.0.0", "pi").Node("pi").Notice, "damaged")
	c.laptop.Call("pi", "diary.write", "second")

	said := c.laptop.Do("restore", "--node", "pi", "--discard-state", file)

	same(t, "the notice", c.laptop.Status().Node("pi").Notice, "")
	c.piNode.Kill()
	c.piNode.Again()
	c.laptop.AwaitCall(`["first",1,"first"]`, "pi", "diary.read")
	_, aside, _ := strings.Cut(said, "as the backup ")
	c.laptop.Do("restore", "--node", "pi", "--discard-state", aside)
	same(t, "what had been replaced", c.laptop.Call("pi", "diary.read"), `["second",1,"second"]`)
}

func TestWhatBackupAndRestoreRefuse(t *testing.T) {
	c := startPair(t, tally("1.0.0", diary))
	file, source := filepath.Join(c.laptop.Dir, "pi.tar"), filepath.Join(c.laptop.Dir, "app.lua")
	c.laptop.Do("backup", "--node", "pi", file)
	c.laptop.Call("pi", "diary.write", "kept")
	whole, err := os.ReadFile(file)
	rig.Must(t, err)
	stranger, foreign := c.Machine("stranger"), filepath.Join(c.laptop.Dir, "other.tar")
	stranger.Run(stranger.Write("app.lua", tally("1.0.0", `app.name = "other"`))).ExpectLog("running")
	stranger.Do("backup", foreign)

	for text, path := range map[string]string{
		"cut short": c.laptop.Write("cut.tar", string(whole[:len(whole)-1])), "not a backup": source, `the app "other"`: foreign,
	} {
		c.laptop.Fail(2, text, "restore", "--node", "pi", "--discard-state", path)
	}
	c.laptop.Fail(2, "add --discard-state", "restore", "--node", "pi", file)
	c.laptop.Fail(2, "--node", "restore", "--discard-state", file)
	c.laptop.Fail(2, "will not replace", "backup", "--node", "pi", source)
	c.pi.Fail(2, "publish", "backup", "--node", "pi", file)
	c.pi.Fail(2, "publish", "restore", "--node", "pi", "--discard-state", file)
	same(t, "the node's data", c.laptop.Call("pi", "diary.read"), `["kept",1,"kept"]`)
}

func TestANodeKilledInTheInitOfARestoreHasItsOldData(t *testing.T) {
	c := startPair(t, tally("1.0.0", diary))
	file := filepath.Join(c.laptop.Dir, "pi.tar")
	c.laptop.Call("pi", "diary.write", "fatal")
	c.laptop.Do("backup", "--node", "pi", file)
	c.laptop.Call("pi", "diary.write", "kept")
	restore := c.laptop.Start("restore", "--node", "pi", "--discard-state", file)
	c.piNode.Expect("stuck")

	c.piNode.Kill()
	c.piNode.Again()

	same(t, "the command's exit code", restore.Wait().Code, 3)
	c.laptop.AwaitCall(`["kept",2,"kept"]`, "pi", "diary.read")
	files, err := os.ReadDir(inHome(t, c.pi, "fleets/*/nodes/pi/data/tally"))
	rig.Must(t, err)
	same(t, "the number of the app's files", len(files), 1)
}

func TestANodeOfTheLastReleaseIsTooOldForBackups(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	pi.Binary = rig.LastRelease(t)
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	pi.Run("--join", laptop.Invite())
	laptop.AwaitVersion("1.0.0", "laptop", "pi")
	file := filepath.Join(t.TempDir(), "backup.tar")

	laptop.Fail(1, "too old", "backup", "--node", "pi", file)
	left, err := os.ReadDir(filepath.Dir(file))
	rig.Must(t, err)
	same(t, "the number of files left", len(left), 0)
	laptop.Do("backup", "--node", "laptop", file)
	laptop.Fail(1, "too old", "restore", "--node", "pi", "--discard-state", file)
}
