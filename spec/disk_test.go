package spec

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestPowerCutDuringTheFirstStartLeavesNothingThatStopsTheSecond(t *testing.T) {
	t.Parallel()
	for name, kept := range map[string]float64{"empty files": 0, "half-written files": 0.5} {
		t.Run(name, func(t *testing.T) {
			c := startPair(t, tally("1.0.0"))
			c.piNode.Kill()
			rig.Must(t, filepath.WalkDir(c.pi.Home, func(path string, entry fs.DirEntry, err error) error {
				if err != nil || entry.IsDir() {
					return err
				}
				info, err := entry.Info()
				rig.Must(t, err)
				rig.Must(t, os.Chmod(path, 0o600))
				return os.Truncate(path, int64(kept*float64(info.Size())))
			}))

			c.piNode.Again()

			c.piNode.ExpectLog("running")
			same(t, "a call", c.pi.Do("call", "tally.add", "1"), "1")
			publishFrom(t, c.laptop, tally("1.1.0"), "--expect", "2")
		})
	}
}

func TestAnOwnerKilledDuringItsFirstStartStartsTheNextTime(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	for i, made := range []string{"", "fleets/*", "fleets/*/owner.key", "current", "fleets/*/nodes/*", "fleets/*/nodes/*/store.db*"} {
		laptop := r.Machine(fmt.Sprint("laptop", i))
		node := laptop.Launch(laptop.Write("app.lua", tally("1.0.0", onStart(`print("up")`))))
		rig.Await(t, "the home to hold "+made, func() bool {
			paths, _ := filepath.Glob(filepath.Join(laptop.Home, made)) // the pattern is sound
			return len(paths) > 0
		})
		node.Kill()
		node.Again()
		node.Expect("up")
		node.Stop()
	}
}

func TestAFullDiskStopsNeitherTheAppNorItsRecovery(t *testing.T) {
	r := rig.LAN(t) // for its private mounts
	if r == nil {
		return
	}
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	r.Shell(fmt.Sprintf("mkdir %[1]q; mount -t tmpfs -o size=24m,mode=700 disk %[1]q", pi.Home))
	t.Cleanup(func() { r.Shell(fmt.Sprintf("umount %q", pi.Home)) })
	fill := func() { pi.Shell(`! cat /dev/zero > "$LUAT_HOME/filler"`) }
	free := func() { pi.Shell(`rm "$LUAT_HOME/filler"`) }
	saysFull := func(s rig.Status) bool {
		return strings.Contains(s.Error, "space") || strings.Contains(s.Error, "full")
	}
	grower := onStart(`luat.export("grower", { grow = function() self.big = ("x"):rep(2^21) end })`)
	laptop.Run(laptop.Write("app.lua", tally("1.0.0", grower)))
	piNode := pi.Run("--join", laptop.Invite(), "--checkpoint", "100ms")
	laptop.AwaitVersion("1.0.0", "pi")

	fill()
	unsaved := func(method string, args ...string) {
		t.Helper()
		result := laptop.Start(append([]string{"call", "--node", "pi", method}, args...)...).Wait()
		same(t, "whether "+method+" says that it is not saved", result.Code == 1 && strings.Contains(result.Stderr, "(unsaved)"), true)
	}
	unsaved("grower.grow")
	laptop.AwaitNode("pi", "to say that it cannot save", saysFull)
	unsaved("tally.add", "1")
	same(t, "a read while checkpoints fail", laptop.Call("pi", "tally.get"), "1")
	free()
	laptop.AwaitNode("pi", "to save again", func(s rig.Status) bool { return s.Error == "" })
	piNode.Kill()
	piNode.Again()
	laptop.AwaitCall("1", "pi", "tally.get")

	fill()
	laptop.Write("video.bin", noise(1, 4<<20))
	publishFrom(t, laptop, tally("1.1.0", grower, `app.files = { "video.bin" }`), "--no-wait")
	laptop.AwaitNode("pi", "to run it from memory", func(s rig.Status) bool { return s.Version == "1.1.0" && strings.Contains(s.Error, "only in memory") })
	same(t, "a read meanwhile", laptop.Call("pi", "tally.get"), "1")
	free()
	laptop.AwaitNode("pi", "to store it", func(s rig.Status) bool { return s.Version == "1.1.0" && s.Error == "" })
	same(t, "the count", laptop.Call("pi", "tally.get"), "1")
}

func TestAClonedHomeEndsUpAsTwoWorkingNodes(t *testing.T) {
	relay := onStart(`luat.export("relay", { add = function(_, node, n) return luat.ref("tally", node):add(n):timeout(30):await() end })`)
	c := startPair(t, tally("1.0.0", relay))
	c.laptop.Call("laptop", "relay.add", "pi", "5")
	c.laptop.Call("pi", "relay.add", "laptop", "1")
	c.piNode.Stop()
	clone := c.Machine("clone")
	c.Shell(fmt.Sprintf("cp -Rp %q %q", c.pi.Home, clone.Home))

	c.piNode.Again()
	clone.Run("--name", "pi")

	c.laptop.Await("three running nodes", func(f rig.Fleet) bool {
		return len(f) == 3 && f[0].State == "running" && f[1].State == "running" && f[2].State == "running"
	})
	for _, node := range publishFrom(t, c.laptop, tally("1.1.0", relay), "--expect", "3") {
		if node.Name != "laptop" {
			same(t, "the count of "+node.ID, c.laptop.Call("laptop", "relay.add", strconv.Quote(node.ID), "1"), "6")
			c.laptop.Call(node.ID, "relay.add", "laptop", "1")
		}
	}
	same(t, "the laptop's count", c.laptop.Call("laptop", "tally.get"), "3")
}

func TestADamagedTrustFileFailsClosed(t *testing.T) {
	c := startPair(t, tally("1.0.0", onStart(`print("the app runs")`)))
	c.laptopNode.Stop()
	c.piNode.Stop()
	for _, file := range []struct {
		on   *rig.Machine
		name string
		args []string
	}{{c.pi, "membership.key", nil}, {c.pi, "revocations", nil}, {c.laptop, "owner.key", []string{"app.lua"}}} {
		path := inHome(t, file.on, "fleets/*/"+file.name)
		sound, err := os.ReadFile(path)
		rig.Must(t, err)
		flipped := []byte(string(sound))
		flipped[len(flipped)/2] ^= 1
		for _, damaged := range [][]byte{nil, flipped} {
			rig.Must(t, os.WriteFile(path, damaged, 0o600))

			result := file.on.Launch(file.args...).Wait()

			same(t, "the exit code and the app's output", fmt.Sprint(result.Code, result.Stdout), "2")
			mentions(t, result.Stderr, file.name)
			left, err := os.ReadFile(inHome(t, file.on, "fleets/*/"+file.name))
			rig.Must(t, err)
			same(t, "what is left in "+file.name, string(left), string(damaged))
		}
		rig.Must(t, os.WriteFile(path, sound, 0o600))
	}
}

func TestKeysAreForTheirOwnerAlone(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	for _, path := range []string{
		inHome(t, c.laptop, "fleets/*/owner.key"), inHome(t, c.laptop, "fleets/*/invites/*.key"),
		inHome(t, c.pi, "fleets/*/membership.key"), inHome(t, c.pi, "fleets/*/nodes/pi/node.key"),
	} {
		info, err := os.Stat(path)
		rig.Must(t, err)
		same(t, "the mode of "+path, info.Mode(), 0o600)
	}
	omits(t, c.piNode.Stderr(), c.token)
}

func TestADamagedStoreIsKeptAsideAndTheNodeRejoins(t *testing.T) {
	c := startPair(t, tally("1.0.0", numbered("{}")))
	c.laptop.Call("laptop", "tally.set", "quota", "10")
	expectNumbered(t, c.laptop, 10)
	c.piNode.Stop()
	garbage := noise(1, 1<<16)
	rig.Must(t, os.WriteFile(inHome(t, c.pi, "fleets/*/nodes/pi/store.db"), []byte(garbage), 0o600))

	c.piNode.Again()

	mentions(t, c.laptop.AwaitVersion("1.0.0", "pi").Node("pi").Notice, "damaged")
	c.piNode.ExpectLog("damaged")
	kept, err := os.ReadFile(inHome(t, c.pi, "fleets/*/nodes/pi/damaged/*/store.db"))
	rig.Must(t, err)
	same(t, "whether the damaged file was kept", string(kept) == garbage, true)
	c.laptop.Call("laptop", "tally.set", "quota", "13")
	c.laptop.AwaitCall("3", "pi", "tally.get")
}

func TestTheDiskStaysBoundedOverManyReleases(t *testing.T) {
	c := startPair(t, tally("1.0.0"), "--probation", "1ms")
	const releases, size = 24, 1 << 20
	for i := 1; i <= releases; i++ {
		c.laptop.Write("video.bin", noise(byte(i), size))
		publishFrom(t, c.laptop, tally(fmt.Sprintf("1.%d.0", i), `app.files = { "video.bin" }`))
	}

	rig.Await(t, "old releases to be pruned", func() bool {
		var used int64
		_ = filepath.WalkDir(c.pi.Home, func(_ string, entry fs.DirEntry, err error) error { // files vanish meanwhile
			if err == nil {
				if info, err := entry.Info(); err == nil {
					used += info.Size()
				}
			}
			return nil
		})
		return used < releases/2*size
	})
	c.laptop.Do("rollback")
	same(t, "the version, whose files were kept", c.laptop.Call("pi", "tally.version"), fmt.Sprintf(`"1.%d.0"`, releases-1))
}

func TestANodeWithADamagedKeyOfItsOwnTakesANewOneAndKeepsItsName(t *testing.T) {
	c := startPair(t, tally("1.0.0", numbered("{}")))
	c.laptop.Call("laptop", "tally.set", "quota", "10")
	expectNumbered(t, c.laptop, 10)
	c.piNode.Stop()
	rig.Must(t, os.WriteFile(inHome(t, c.pi, "fleets/*/nodes/pi/node.key"), nil, 0o600))

	c.piNode.Again()

	c.piNode.ExpectLog("damaged")
	c.laptop.AwaitCall("10", "pi", "tally.get")
	c.laptop.Call("laptop", "tally.set", "quota", "13")
	c.laptop.AwaitCall("13", "pi", "tally.get")
}

func TestAHomeRestoredFromABackupRejoins(t *testing.T) {
	c := startPair(t, tally("1.0.0", numbered("{}")))
	c.laptopNode.Stop()
	c.laptop.Shell(`cp -Rp "$LUAT_HOME" backup`)
	c.laptopNode.Again()
	publishFrom(t, c.laptop, tally("1.1.0", numbered("{}")), "--expect", "2")
	c.laptop.Call("laptop", "tally.set", "quota", "10")
	expectNumbered(t, c.laptop, 10)
	c.laptopNode.Stop()

	c.laptop.Shell(`rm -rf "$LUAT_HOME"; mv backup "$LUAT_HOME"`)
	c.laptopNode.Again(c.laptop.Write("app.lua", tally("1.0.0", numbered("{}"))))

	same(t, "the nodes", len(c.pi.AwaitVersion("1.1.0", "laptop", "pi")), 2)
	c.pi.Call("laptop", "tally.set", "quota", "3")
	c.pi.AwaitCall("13", "pi", "tally.get")
}

func TestARestoredHomeThatWritesSharedDataBeforeItLinksLosesNoWrite(t *testing.T) {
	c := startPair(t, tally("1.0.0", onStart(`local total, seen = luat.crdt.counter("total"), luat.crdt.set("seen")
		luat.export("shared", {
			add = function(_, n) total:add(n) seen:add(n) end,
			get = function() return { total:value(), seen:list() } end,
		})`)))
	c.pi.Call("pi", "shared.add", "1")
	c.piNode.Stop()
	c.pi.Shell(`cp -Rp "$LUAT_HOME" backup`)
	c.piNode.Again()
	c.pi.Call("pi", "shared.add", "10")
	c.laptop.AwaitCall("[11,[1,10]]", "laptop", "shared.get")
	c.piNode.Stop()
	c.laptopNode.Stop()

	c.pi.Shell(`rm -rf "$LUAT_HOME"; mv backup "$LUAT_HOME"`)
	c.piNode.Again()
	c.pi.Call("pi", "shared.add", "100")
	c.laptopNode.Again()

	for _, node := range []string{"laptop", "pi"} {
		c.pi.AwaitCall("[111,[1,10,100]]", node, "shared.get")
	}
}

func TestAnAssetThatTheDiskHasCorruptedDoesNotFailTheNextRelease(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptop.Write("sign.txt", "genuine text"+noise(1, 1<<20))
	sign := []string{`app.files = { "sign.txt" }`, onStart(`print(self.version .. io.open(luat.file("sign.txt")):read(12))`)}
	publishFrom(t, c.laptop, tally("1.1.0", sign...))
	changeStoredBytes(t, c.pi, "genuine text", "changed text")

	publishFrom(t, c.laptop, tally("1.2.0", sign...))

	c.piNode.Expect("1.2.0genuine text")
	omits(t, c.piNode.Stdout(), "changed")
}
