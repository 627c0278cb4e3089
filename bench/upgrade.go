package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

// smallCommit adds a little code in the middle of the program, which moves all that follows it.
const smallCommit = `package node

import "os"

func init() {
	if text := os.Getenv("LUAT_BENCH_NOTE"); text != "" {
		println("a note from the bench:", truncate(text))
	}
}
`

// upgradeRuntime has a node under calls take a build that differs from its own by a small commit.
func upgradeRuntime(t *trial) {
	dir := t.TempDir()
	commit, overlay := filepath.Join(dir, "commit.go"), filepath.Join(dir, "overlay.json")
	replaced, err := json.Marshal(map[string]map[string]string{"Replace": {filepath.Join(rig.Root(), "internal", "node", "bench.go"): commit}})
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(commit, []byte(smallCommit), 0o600))
	rig.Must(t, os.WriteFile(overlay, replaced, 0o600))
	build := func(version string, flags ...string) string {
		path := filepath.Join(dir, version)
		command := exec.Command("go", append(append([]string{"build", "-o", path, "-ldflags=-s -w -X main.version=" + version}, flags...), "./cmd/luat-go")...)
		command.Dir = rig.Root()
		rig.Output(t, command)
		return path
	}
	t.rig.Binary = build("1.0.0")
	newer := build("1.0.1", "-overlay", overlay)
	info, err := os.Stat(newer)
	rig.Must(t, err)

	machines := t.machines(2)
	t.rig.Shell("ip address add 10.77.0.1/24 dev br0")
	t.rig.RunFlags = []string{"--no-mdns", "--probation", "1s"}
	f := t.startFleetOn(machines, newApp(t, false))
	node, name := f.nodes[1:], machines[1].Name
	bytes := t.growth(node, received, func() { f.owner.Do("upgrade", "--node", name, newer) })[0]
	t.record(row{Name: "upgrade by a small commit: the binary's size", Unit: bytesOnWire}, float64(info.Size()))
	t.record(row{Name: "upgrade by a small commit: bytes that a node receives", Unit: bytesOnWire}, bytes)
	t.record(row{Name: "memory (RSS) of the installed command beside an upgraded node", Unit: bytesInMemory}, t.readEach(node, resident)...)
	for range t.fewRounds() {
		f.owner.Do("upgrade", "--node", name, "--rollback")
		gap := f.longestGap(name, func() { f.owner.Do("upgrade", "--node", name, newer) })
		t.record(row{Name: "upgrade: longest time with no answer from the app", Unit: seconds, Limit: 1}, gap)
	}
}

// longestGap calls a node throughout work, and returns the longest time between two answers.
func (f *fleet) longestGap(node string, work func()) float64 {
	var gap time.Duration
	var done atomic.Bool
	var caller sync.WaitGroup
	caller.Go(func() {
		for last := time.Now(); !done.Load(); time.Sleep(5 * time.Millisecond) {
			if answers, err := f.client.Call(f.t.ctx, luart.Receivers{Node: node}, "server.add", 1); err == nil && answers[0].Err == nil {
				gap, last = max(gap, time.Since(last)), time.Now()
			}
		}
	})
	stop := func() { done.Store(true); caller.Wait() }
	defer stop()
	work()
	stop()
	return gap.Seconds()
}
