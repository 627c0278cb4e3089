package spec

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/prometheus/procfs"
)

// startAlone runs source on one machine, which takes no checkpoint unless something waits for it. It makes the test parallel.
func startAlone(t *testing.T, source string) (*rig.Machine, *rig.Node) {
	t.Helper()
	t.Parallel()
	pi := rig.New(t).Machine("pi")
	node := pi.Run(pi.Write("app.lua", source), "--checkpoint", "1h")
	pi.AwaitVersion("1.0.0", "pi")
	return pi, node
}

func TestWhatWasAnsweredOutlivesAKill(t *testing.T) {
	pi, node := startAlone(t, tally("1.0.0", onStart(`
		local server = luat.http.serve(0, { ["POST /add"] = function() self.count = self.count + 1 return {}, 201 end })
		luat.export("web", { port = function() return server.port end })`)))
	for i, add := range []func(){
		func() { pi.Call("pi", "tally.add", "1") },
		func() {
			response, err := http.Post("http://127.0.0.1:"+pi.Call("pi", "web.port")+"/add", "text/plain", nil)
			rig.Must(t, err)
			rig.Must(t, response.Body.Close())
			same(t, "the status", response.StatusCode, http.StatusCreated)
		},
	} {
		add()
		node.Kill()
		node.Again()
		same(t, "the count after the kill", pi.Call("pi", "tally.get"), fmt.Sprint(i+1))
	}
}

func TestSmallChangesBesideLargeDataWriteLittle(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs Linux, which counts what a process writes")
	}
	const changes, mostEach = 40, 16 << 10
	pi, node := startAlone(t, tally("1.0.0", onStart(`
		local map, away = luat.crdt.map("m"), luat.with(luat.ref("tally", "away"), { durable = true })
		local change = {
		  state = function(i) self.big[i] = ("x"):rep(1000) .. luat.now() end,
		  map = function(i) map:set(i, ("x"):rep(1000) .. luat.now()) end,
		  queue = function() luat.send(away, "add", ("x"):rep(1000)) end,
		}
		self.big = {}
		luat.export("wear", {
		  fill = function(_, what) for i = 1, 2000 do change[what](i) end luat.checkpoint() end,
		  change = function(_, what, n) for i = 1, n do change[what](i) luat.checkpoint() end end,
		})`)))
	written := func() uint64 {
		process, err := procfs.NewProc(node.Pid())
		rig.Must(t, err)
		counts, err := process.IO()
		rig.Must(t, err)
		return counts.WChar // unlike WriteBytes, it counts on tmpfs too
	}
	for _, what := range []string{"state", "map", "queue"} {
		pi.Call("pi", "wear.fill", what)
		before := written()
		pi.Call("pi", "wear.change", what, fmt.Sprint(changes))
		if each := (written() - before) / changes; each < 1000 || each > mostEach {
			t.Errorf("a change of 1 kB to 2 MB of %s wrote %d bytes", what, each)
		}
	}
}

func TestEitherHeaderPageOfTheStoreMayBeTorn(t *testing.T) {
	pi, node := startAlone(t, tally("1.0.0"))
	for page := range 2 {
		pi.Call("pi", "tally.add", "1")
		node.Stop()
		store, err := os.OpenFile(inHome(t, pi, "fleets/*/nodes/pi/store.db"), os.O_WRONLY, 0)
		rig.Must(t, err)
		_, err = store.WriteAt(make([]byte, os.Getpagesize()), int64(page*os.Getpagesize()))
		rig.Must(t, err)
		rig.Must(t, store.Close())

		node.Again()

		same(t, "the count", pi.Call("pi", "tally.get"), fmt.Sprint(page+1))
		same(t, "the notice", pi.Status().Node("pi").Notice, "")
	}
}

func TestTheLastReleaseRefusesANewStoreAndLeavesItAlone(t *testing.T) {
	old := rig.LastRelease(t)
	pi, node := startAlone(t, tally("1.0.0"))
	pi.Call("pi", "tally.add", "5")
	node.Kill() // so that the journal has the change
	dir := inHome(t, pi, "fleets/*/nodes/pi")
	sums := func() string {
		var sums strings.Builder
		for _, name := range []string{"store.db", "store.journal"} {
			data, err := os.ReadFile(filepath.Join(dir, name))
			rig.Must(t, err)
			fmt.Fprintf(&sums, "%x ", sha256.Sum256(data))
		}
		return sums.String()
	}
	before := sums()

	pi.Binary = old
	node.Relaunch()

	refusal := node.Wait()
	same(t, "the exit code", refusal.Code, 1)
	mentions(t, refusal.Stderr, "newer luat-go")
	same(t, "the store's files", sums(), before)
	pi.Binary = rig.Binary(t)
	node.Again()
	same(t, "the count", pi.Call("pi", "tally.get"), "5")
	same(t, "the notice", pi.Status().Node("pi").Notice, "")
}
