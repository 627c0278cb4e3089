package client_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/vitals"
)

// upgrading is a simulated fleet whose launchers the test plays.
type upgrading struct {
	t   *testing.T
	sim *simfleet.Fleet
}

func withUpgrading(t *testing.T, test func(t *testing.T, u upgrading)) {
	synctest.Test(t, func(t *testing.T) {
		u := upgrading{t, must(simfleet.New(1))}
		defer u.sim.Close()
		test(t, u)
	})
}

// launched is a node with the state of its launcher.
type launched struct {
	*simfleet.Machine
	folder binaries.Folder
	state  atomic.Pointer[upgrade.State]
}

// start runs a node of luat-go 1.0.0. With no state it is embedded.
func (u upgrading) start(name, arch string, state *upgrade.State) *launched {
	l := &launched{folder: binaries.In(u.t.TempDir())}
	config := node.Config{Name: name, Binaries: l.folder, Runtime: vitals.Runtime{Version: "1.0.0", OS: "linux", Arch: arch}}
	if state != nil {
		state.Installed = upgrade.Binary{Platform: "linux/" + arch, Version: "1.0.0"}
		l.state.Store(state)
		config.Launch = &node.Launch{State: func() upgrade.State { return *l.state.Load() }}
	}
	l.Machine = must(u.sim.Start(config))
	time.Sleep(time.Minute)
	return l
}

// awaitSwitch waits until the node stops for another binary, and takes the state that follows.
func (l *launched) awaitSwitch(t *testing.T) upgrade.State {
	t.Helper()
	defer time.AfterFunc(time.Hour, l.Crash).Stop()
	err := l.Wait()
	sw, ok := errors.AsType[*upgrade.Switch](err)
	if !ok {
		t.Fatalf("%s did not stop for another binary: %v", l.Name(), err)
	}
	l.state.Store(new(l.state.Load().Switched(*sw)))
	return *l.state.Load()
}

func (l *launched) restart(t *testing.T) {
	t.Helper()
	if err := l.Start(); err != nil {
		t.Fatal(err)
	}
}

func (u upgrading) binary(version, arch string) client.BinaryFile {
	content, path := []byte(strings.Repeat(version+arch, 100)), filepath.Join(u.t.TempDir(), "luat-go")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		u.t.Fatal(err)
	}
	return client.BinaryFile{Path: path, Binary: upgrade.Binary{Platform: "linux/" + arch, Version: version, Hash: blob.Sum(content), Size: int64(len(content))}}
}

// upgrade starts a command, and returns what waits for its end.
func (u upgrading) upgrade(how client.Upgrading, files ...client.BinaryFile) (wait func() (client.Upgrade, error)) {
	c := must(u.sim.Connect(u.t.Context(), client.Config{}))
	var result client.Upgrade
	done := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(u.t.Context(), time.Hour)
		defer cancel()
		var err error
		result, err = c.Upgrade(ctx, files, how)
		c.Close()
		done <- err
	}()
	return func() (client.Upgrade, error) {
		err := <-done
		return result, err
	}
}

func stages(u client.Upgrade) string {
	var all []string
	for _, n := range u.Nodes {
		all = append(all, n.Name+" "+string(n.Stage))
	}
	return strings.Join(all, ", ")
}

func TestAnEmbeddedNodePassesABinaryOnAndIsNamed(t *testing.T) {
	withUpgrading(t, func(t *testing.T, u upgrading) {
		embedded, pi := u.start("embedded", "amd64", nil), u.start("pi", "arm64", &upgrade.State{})
		_ = pi.Stop()
		time.Sleep(time.Minute)
		file := u.binary("1.1.0", "arm64")
		result := must(u.upgrade(client.Upgrading{}, file)())
		for _, n := range result.Nodes {
			wantEqual(t, n.Stage, map[string]upgrade.Stage{"embedded": upgrade.Skipped, "pi": client.UpgradeAway}[n.Name])
			wantEqual(t, strings.Contains(n.Reason, "embedded in a Go program"), n.Name == "embedded")
		}
		wantEqual(t, len(result.Nodes), 2)
		wantEqual(t, embedded.folder.VerifyBlob(file.Hash), nil)

		pi.restart(t) // the command has gone
		wantEqual(t, pi.awaitSwitch(t).Running(), file.Binary)
		wantEqual(t, pi.folder.VerifyBlob(file.Hash), nil)
		wantEqual(t, embedded.Node() != nil, true)
	})
}

func TestAProbationOutlastsAnotherOrderForItsBinaryButNoRollback(t *testing.T) {
	withUpgrading(t, func(t *testing.T, u upgrading) {
		pi, file := u.start("pi", "arm64", &upgrade.State{}), u.binary("1.1.0", "arm64")
		first := u.upgrade(client.Upgrading{}, file)
		pi.awaitSwitch(t)
		pi.restart(t)
		time.Sleep(time.Minute)

		second := u.upgrade(client.Upgrading{}, file)
		result, err := first()
		wantEqual(t, stages(result), "pi replaced")
		wantEqual(t, err != nil && strings.Contains(err.Error(), "replaced"), true)
		time.Sleep(time.Minute)
		wantEqual(t, pi.Node() != nil && pi.Node().Status().Upgrade.Stage == upgrade.Probation, true)

		back := u.upgrade(client.Upgrading{Rollback: true})
		wantEqual(t, pi.awaitSwitch(t).Running().Version, "1.0.0")
		pi.restart(t)
		wantEqual(t, stages(must(back())), "pi done")
		result, _ = second()
		wantEqual(t, stages(result), "pi replaced")
	})
}

func TestARollbackThatFailedCanBeRunAgain(t *testing.T) {
	withUpgrading(t, func(t *testing.T, u upgrading) {
		// The simulated node always reports 1.0.0.
		pi := u.start("pi", "arm64", &upgrade.State{Current: u.binary("1.0.0", "arm64").Binary})
		for range 2 {
			back := u.upgrade(client.Upgrading{Rollback: true})
			pi.state.Store(new(pi.awaitSwitch(t).Failed("it hangs", false)))
			pi.restart(t)
			result, _ := back()
			wantEqual(t, stages(result), "pi failed")
		}
	})
}

func TestALoneNodeTriesAgainThoughNobodyHasAnotherPlatformsBinary(t *testing.T) {
	withUpgrading(t, func(t *testing.T, u upgrading) {
		pi, pc := u.start("pi", "arm64", &upgrade.State{}), u.start("pc", "amd64", nil)
		_ = pc.Stop()
		own, other := u.binary("1.1.0", "arm64"), u.binary("1.1.0", "amd64")
		command := u.upgrade(client.Upgrading{Timeout: time.Minute}, own, other)
		pi.state.Store(new(pi.awaitSwitch(t).Failed("it linked to no other node", true)))
		_, _ = command() // its time runs out
		wantEqual(t, pi.folder.Has(other.Hash), false)

		pi.restart(t)
		wantEqual(t, pi.awaitSwitch(t).Running(), own.Binary)
	})
}

func TestAnUpgradeThatNoNodeKeepsForThoseAwaySaysSo(t *testing.T) {
	withUpgrading(t, func(t *testing.T, u upgrading) {
		must(u.sim.Start(node.Config{Name: "diskless"}))
		_ = u.start("pi", "arm64", &upgrade.State{}).Stop()
		time.Sleep(time.Minute)
		_, err := u.upgrade(client.Upgrading{}, u.binary("1.1.0", "arm64"))()
		wantError(t, err, fault.ErrUnreachable, "upgrade again when they are back")
	})
}
