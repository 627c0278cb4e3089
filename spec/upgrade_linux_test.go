//go:build !race

package spec

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

var upgradeKills = flag.Int("upgrade-kills", 4, "how often TestSoakUpgradeKills kills a node")

// keepCalling adds to a node's tally through restarts. stop returns how many calls were answered and made, and the longest gap between answers.
func keepCalling(t *testing.T, from *rig.Machine, node string) (stop func() (answered, made int, gap time.Duration)) {
	fleet, err := luart.Connect(t.Context(), luart.Access{Home: from.Home, NoMDNS: true})
	rig.Must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var caller sync.WaitGroup
	var answered, made int
	var gap time.Duration
	caller.Go(func() {
		for last, ticks := time.Now(), time.Tick(10*time.Millisecond); ctx.Err() == nil; <-ticks {
			answers, err := fleet.Call(ctx, luart.Receivers{Node: node}, "tally.add", 1)
			if made++; err == nil && answers[0].Err == nil {
				answered, gap, last = answered+1, max(gap, time.Since(last)), time.Now()
			}
		}
	})
	end := sync.OnceFunc(func() { cancel(); caller.Wait(); fleet.Close() })
	t.Cleanup(end)
	return func() (int, int, time.Duration) { end(); return answered, made, gap }
}

func TestAFleetUnderLoadTakesANewBinaryAndKeepsIt(t *testing.T) {
	c := startUpgradable(t, tally("1.0.0", `app.state.sent, app.state.got, app.state.wrong = 0, 0, 0`, onStart(`
		luat.export("inbox", { put = function(_, n)
		  if n ~= self.got + 1 then self.wrong = self.wrong + 1 end
		  self.got = n
		end })
		luat.every(0.02, function()
		  if env.name ~= "laptop" or self.quiet then return end
		  self.sent = self.sent + 1
		  luat.send(luat.with(luat.ref("inbox", "pi"), { durable = true }), "put", self.sent)
		end)`)), "300ms")
	stop := keepCalling(t, c.laptop, "pi")
	c.laptop.Write("app.lua", tally("9.0.0")) // an edit that nobody has published

	mentions(t, c.laptop.Do("upgrade", build(t, "1.1.0")), "luat-go "+padded("1.1.0")+" runs on 2 nodes.")
	answered, made, gap := stop()
	t.Logf("the longest gap between answers was %v", gap)
	count, err := strconv.Atoi(c.laptop.Call("pi", "tally.get"))
	rig.Must(t, err)
	if answered == 0 || count < answered || count > made {
		t.Fatalf("the count is %d, after %d answers to %d calls", count, answered, made)
	}
	c.laptop.Call("laptop", "tally.set", "quiet", "true")
	c.laptop.AwaitCall(c.laptop.Call("laptop", "tally.get", "sent"), "pi", "tally.get", "got")
	same(t, "the durable messages out of order", c.laptop.Call("pi", "tally.get", "wrong"), "0")
	same(t, "whether the first process has ended", c.piNode.Exited(), false)
	mentions(t, c.laptop.Do("status"), "RUNTIME", padded("1.1.0"))
	omits(t, c.laptop.Do("history"), "9.0.0")

	c.piNode.Stop()
	c.piNode.Again()
	awaitRuntime(t, c.laptop, "pi", "1.1.0", "done")
	omits(t, c.piNode.Stderr(), "stopping for another")

	older := build(t, "1.0.5")
	c.laptop.Fail(2, "add --rollback", "upgrade", older)
	c.pi.Fail(2, "publish", "upgrade", older, "--rollback")
	c.laptop.Fail(2, "not a luat-go binary", "upgrade", "/bin/sh")
	for _, version := range []string{"1.2.0", "1.3.0"} {
		c.laptop.Do("upgrade", "--node", "pi", build(t, version))
	}
	rig.Await(t, "only two binaries to be kept", func() bool { return len(keptBinaries(t, c.pi)) == 2 })
	c.laptop.Do("upgrade", "--rollback")
	awaitRuntime(t, c.laptop, "pi", "1.2.0", "done")
	awaitRuntime(t, c.laptop, "laptop", "1.1.0", "done")
	c.laptop.Do("upgrade", "--rollback", "--node", "laptop")
	awaitRuntime(t, c.laptop, "laptop", "1.0.0", "done")
	c.laptop.Do("upgrade", "--rollback", "--node", "pi", older)
	awaitRuntime(t, c.laptop, "pi", "1.0.5", "done")

	c.piNode.Stop()
	c.pi.Binary = build(t, "2.0.0")
	c.piNode.Again()
	awaitRuntime(t, c.laptop, "pi", "2.0.0", "done")
	rig.Await(t, "the newly installed command to drop the binaries", func() bool { return len(keptBinaries(t, c.pi)) == 0 })
	same(t, "the count", c.laptop.Call("pi", "tally.get"), fmt.Sprint(count))
}

func TestANodeGoesBackFromABadBinaryByItself(t *testing.T) {
	t.Parallel()
	app := tally("1.0.0", `function app.health() return os.getenv("FAULT") ~= "ill", "it is ill" end`, onStart(`
		assert(os.getenv("FAULT") ~= "init", "init is broken")
		luat.every(0.05, function() error("a fault under every binary") end)
		luat.every(0.05, function() assert(os.getenv("FAULT") ~= "timer", "the timer is broken") end)`))
	for fault, reason := range map[string]string{
		"format": "exec format error", "dies": "its process ended: exit status 2", "quits": "its process ended: exit status 0", "hangs": "it hangs",
		"init": "init is broken", "timer": "the timer is broken", "ill": "it is ill", "deaf": "it takes no link", "unlinked": "it linked to no other node",
	} {
		t.Run(fault, func(t *testing.T) {
			c := startUpgradable(t, app, "4s")
			c.laptop.Call("pi", "tally.add", "7")
			var edits []func([]byte)
			if fault == "format" {
				edits = append(edits, forNoProcessor)
			}
			result := c.laptop.Fail(1, reason, "upgrade", "--node", "pi", build(t, "1.1.0+"+fault, edits...))
			mentions(t, result.Stdout, "pi: stays on "+padded("1.0.0"))
			mentions(t, awaitRuntime(t, c.laptop, "pi", "1.0.0", "failed").Upgrade.Reason, reason)
			same(t, "the count", c.laptop.Call("pi", "tally.get"), "7")
			same(t, "whether the first process has ended", c.piNode.Exited(), false)
			if fault != "init" {
				return
			}
			c.piNode.Kill()
			c.piNode.Again()
			awaitRuntime(t, c.laptop, "pi", "1.0.0", "failed")
			omits(t, c.piNode.Stderr(), "stopping for another")
			c.laptop.Do("upgrade", "--node", "pi", build(t, "1.1.1"))
			awaitRuntime(t, c.laptop, "pi", "1.1.1", "done")
		})
	}
}

func TestANodeThatIsReallyAloneKeepsTheNewBinary(t *testing.T) {
	c := startUpgradable(t, tally("1.0.0", `function app.ready(self) return self.go == true, "a show is on" end`), "300ms")
	upgrading := c.laptop.Start("upgrade", "--node", "pi", build(t, "1.1.0"))
	rig.Await(t, "the app to put it off", func() bool { return strings.Contains(c.laptop.Do("status"), "the app puts it off: a show is on") })
	c.laptopNode.Stop()
	c.pi.Try("call", "--node", "pi", "tally.set", "go", "true") // the stop may come before the answer
	same(t, "the exit code", upgrading.Wait().Code, 0)
	awaitRuntime(t, c.pi, "pi", "1.1.0", "done")
}

func TestAChangedByteIsNeverRun(t *testing.T) {
	c := startUpgradable(t, tally("1.0.0"), "300ms")
	c.laptop.Do("upgrade", build(t, "1.1.0"))
	c.piNode.Stop()
	rig.Must(t, os.Rename(build(t, "6.6.6"), keptBinaries(t, c.pi)[0]))
	c.piNode.Again()
	c.piNode.ExpectLog("stopping for another") // the installed command has run, and has fetched the binary again
	awaitRuntime(t, c.laptop, "pi", "1.1.0", "done")
}

func TestARevokedPublishersPendingUpgradeIsVoid(t *testing.T) {
	c := startUpgradable(t, tally("1.0.0", `function app.ready(self) return self.go == true end`), "300ms")
	rogue := c.Machine("rogue")
	rogue.Do("join", c.laptop.Invite("--publisher", "rogue"))
	rogue.Start("upgrade", "--node", "pi", build(t, "1.1.0"))
	awaitRuntime(t, c.laptop, "pi", "1.0.0", "waiting")

	c.laptop.Do("revoke", "rogue")
	awaitRuntime(t, c.laptop, "pi", "1.0.0", "")
	c.laptop.Call("pi", "tally.set", "go", "true")
	c.laptop.Call("laptop", "tally.set", "go", "true")
	publishFrom(t, c.laptop, tally("1.1.0"))
	rig.Await(t, "its binary to be removed", func() bool { return len(keptBinaries(t, c.pi)) == 0 })
	omits(t, c.piNode.Stderr(), "stopping for another")
}

func TestEachPlatformGetsItsBinaryAlsoFromANeighbourOfAnother(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("needs a machine that runs both amd64 and 386 programs")
	}
	c := startUpgradable(t, tally("1.0.0"), "300ms")
	old, sandboxed := c.Machine("old"), c.Machine("sandboxed")
	old.Binary = buildFor(t, "386", "1.0.0")
	oldNode, sandboxedNode := old.Run("--join", c.token), sandboxed.Run("--join", c.token, "--sandbox")
	c.laptop.AwaitVersion("1.0.0", "old", "sandboxed")
	c.piNode.Stop()
	oldNode.Stop()
	c.laptop.AwaitNode("old", "to be offline", func(s rig.Status) bool { return s.State == "offline" })
	c.laptop.AwaitNode("pi", "to be offline", func(s rig.Status) bool { return s.State == "offline" })

	dist := t.TempDir()
	rig.Must(t, os.Rename(build(t, "1.1.0"), filepath.Join(dist, "luat-go")))
	rig.Must(t, os.WriteFile(filepath.Join(dist, "SHA256SUMS"), []byte("sums"), 0o600))
	rig.Output(t, exec.Command("sh", "-c", `tar -C "$0" -cf - . | gzip -1 > "$1"`, filepath.Dir(buildFor(t, "386", "1.1.0")), filepath.Join(dist, "386.tar.gz")))
	mentions(t, c.laptop.Do("upgrade", dist), "old, pi: it is offline", "sandboxed: stays on", "--sandbox", "runs on 1 node.")
	rig.Await(t, "the laptop to have both binaries", func() bool {
		kept := keptBinaries(t, c.laptop)
		return len(kept) == 2 && filepath.Base(kept[0])+filepath.Base(kept[1]) == "luat-goluat-go"
	})
	sandboxedNode.Stop()

	oldNode.Again()
	same(t, "the platform of the node that was away", awaitRuntime(t, c.laptop, "old", "1.1.0", "done").Runtime.Arch, "386")
	same(t, "the platform of its neighbour", awaitRuntime(t, c.laptop, "laptop", "1.1.0", "done").Runtime.Arch, "amd64")
}

func TestAnotherStoreFormatNeedsForceAndIsTriedOnACopy(t *testing.T) {
	if strconv.IntSize != 64 {
		t.Skip("needs a 64-bit machine")
	}
	c := startUpgradable(t, tally("1.0.0", onStart(`
		self.starts = (self.starts or 0) + 1
		print("count", self.count)
		assert(os.getenv("FAULT") ~= "init", "init is broken")`)), "300ms")
	c.laptop.Call("pi", "tally.add", "7")
	good := build(t, "2.0.0", withNextStoreFormat)
	c.laptop.Fail(2, "--force", "upgrade", "--node", "pi", good)
	c.laptop.Fail(1, "init is broken", "upgrade", "--node", "pi", "--force", build(t, "2.0.0+init", withNextStoreFormat))
	c.laptop.Do("upgrade", "--node", "pi", "--force", good)
	awaitRuntime(t, c.laptop, "pi", "2.0.0", "done")
	same(t, "the starts that saw the state, two of them on a copy", strings.Count(c.piNode.Stdout(), "count\t7"), 4)
	same(t, "the starts that the real store has seen", c.laptop.Call("pi", "tally.get", "starts"), "3")
	c.laptop.Fail(1, "cannot read its store", "upgrade", "--node", "pi", "--rollback")
}

func TestAnUpgradeWorksUnderSystemdAndAsAContainersFirstProcess(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Binary = build(t, "1.0.0")
	pi := r.Machine("pi")
	next := listenAsSystemd(t, pi)
	container, pid := runAsFirstProcess(t, pi, tally("1.0.0", `function app.teardown() print("teardown") end`), "--probation", "300ms")
	pi.Env = nil
	same(t, "the first message", next(), "READY=1")
	pi.Do("upgrade", build(t, "1.1.0"))
	for range 30 { // more than the socket has queued
		same(t, "a later message", next(), "WATCHDOG=1")
	}
	rig.Must(t, syscall.Kill(pid, syscall.SIGTERM))
	rig.Await(t, "the node to say that it stops", func() bool { return next() == "STOPPING=1" })
	result := container.Wait()
	same(t, "the exit code and stdout", fmt.Sprint(result.Code, result.Stdout), "0teardown\nteardown\n")
}

func TestAFullDiskLeavesANodeThatStarts(t *testing.T) {
	r := rig.LAN(t) // for its private mounts
	if r == nil {
		return
	}
	r.Binary, r.RunFlags = build(t, "1.0.0"), []string{"--probation", "300ms"}
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	r.Shell(fmt.Sprintf("mkdir %[1]q; mount -t tmpfs -o size=128m,mode=700 disk %[1]q", pi.Home))
	t.Cleanup(func() { r.Shell(fmt.Sprintf("umount %q", pi.Home)) })
	laptop.Run(laptop.Write("app.lua", tally("1.0.0", `function app.ready(self) return io.open(os.getenv("LUAT_HOME") .. "/filler") ~= nil end`)))
	piNode := pi.Run("--join", laptop.Invite())
	laptop.AwaitVersion("1.0.0", "pi")
	laptop.Call("pi", "tally.add", "7")
	fill, free := func() { pi.Shell(`! cat /dev/zero > "$LUAT_HOME/full"; mv "$LUAT_HOME/full" "$LUAT_HOME/filler"`) }, func() { pi.Shell(`rm "$LUAT_HOME/filler"`) }
	restart := func() {
		t.Helper()
		piNode.Kill()
		piNode.Again()
		laptop.AwaitCall("7", "pi", "tally.get")
	}
	newer := build(t, "1.1.0")

	fill()
	laptop.Fail(1, "no room for the binary", "upgrade", "--node", "pi", newer)
	free()
	upgrading := laptop.Start("upgrade", "--node", "pi", newer)
	awaitRuntime(t, laptop, "pi", "1.0.0", "waiting")
	fill()
	// The store may give up its spare room as it stops, and the upgrade then fits.
	if result := upgrading.Wait(); result.Code != 0 {
		mentions(t, result.Stdout, "its disk does not take")
	}
	restart()
	free()
	laptop.Do("upgrade", "--node", "pi", "--force", newer)
	fill()
	restart()
	mentions(t, laptop.Do("status"), padded("1.1.0"))
}

func TestSoakUpgradeKillsLeaveANodeThatStarts(t *testing.T) {
	c := startUpgradable(t, tally("1.0.0"), "300ms")
	began := time.Now()
	c.laptop.Do("upgrade", "--node", "pi", build(t, "1.0.1"))
	window, seen := time.Since(began), map[string]int{}
	for n := 1; n <= *upgradeKills; n++ {
		c.laptop.AwaitCall(fmt.Sprint(n), "pi", "tally.add", "1")
		version := fmt.Sprintf("1.%d.0", n)
		binary := build(t, version)
		upgrading := c.laptop.Start("upgrade", "--node", "pi", binary)
		time.Sleep(rand.N(window))
		c.piNode.Kill()
		if strings.Contains(c.piNode.Stderr(), "stopping for another luat-go version="+version) {
			seen["after the stop"]++
		} else {
			seen["before the stop"]++
		}
		c.piNode.Again()
		if result := upgrading.Wait(); result.Code != 0 {
			// The kill came before the command had found the node, or took it for away.
			c.laptop.AwaitCall(fmt.Sprint(n), "pi", "tally.get")
			c.laptop.Do("upgrade", "--node", "pi", binary)
		}
		awaitRuntime(t, c.laptop, "pi", version, "done")
		same(t, "the count", c.laptop.Call("pi", "tally.get"), fmt.Sprint(n))
		if kept := keptBinaries(t, c.pi); len(kept) > 3 {
			t.Fatalf("it keeps %v", kept)
		}
		rig.Must(t, os.Remove(binary))
	}
	t.Logf("kills: %v", seen)
}
