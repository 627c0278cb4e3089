package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/luat-go/luat-go/luart"
)

const (
	megabyte   = 1_000_000
	joinBatch  = 10
	joinLimit  = 3 * time.Minute
	driverFlag = "--set=driver=driver"
	readyFlag  = "--set=announce=yes"
)

// app is the source folder of the Lua app.
type app struct {
	dir   string
	globs string // the app's files field, without its braces
	saves int
}

func (t *trial) newApp(withDriver bool) (*app, error) {
	a := &app{dir: filepath.Join(t.dir, "app")}
	if err := os.MkdirAll(filepath.Join(a.dir, "assets"), 0o700); err != nil {
		return nil, err
	}
	if withDriver {
		a.globs = `"driver.lua", "counter.lua",`
		for _, module := range []string{"driver.lua", "counter.lua"} {
			if err := os.WriteFile(filepath.Join(a.dir, module), source("lua/"+module), 0o600); err != nil {
				return nil, err
			}
		}
	}
	return a, a.save()
}

func versionAfter(saves int) string { return fmt.Sprint("1.0.", saves) }

func (a *app) entry() string { return filepath.Join(a.dir, "app.lua") }

func (a *app) version() string { return versionAfter(a.saves - 1) }

// save writes the entry file with the next version, which is an edit of one line.
func (a *app) save() error {
	a.saves++
	text := source("lua/app.lua", strconv.Quote(versionAfter(0)), strconv.Quote(a.version()), "files = {}", "files = {"+a.globs+"}")
	return os.WriteFile(a.entry(), text, 0o600)
}

func (a *app) asset(i int) string { return filepath.Join(a.dir, "assets", fmt.Sprintf("%04d.bin", i)) }

// writeAssets makes files that no compressor can shrink and that no earlier version had. They are for the next save.
func (a *app) writeAssets(count int, size int64) error {
	a.globs = `"assets/*"`
	random := rand.NewChaCha8([32]byte{byte(a.saves), byte(a.saves >> 8)})
	for i := range count {
		file, err := os.Create(a.asset(i))
		if err != nil {
			return err
		}
		if _, err := io.CopyN(file, random, size); err != nil {
			file.Close()
			return err
		}
		if err := file.Close(); err != nil {
			return err
		}
	}
	return nil
}

// fleet is real nodes, each with a home of its own, and a publisher that is connected to them.
type fleet struct {
	*app
	t       *trial
	nodes   []*process
	console *luart.Fleet
}

// home returns the home of a node. The first node's owns the fleet.
func (t *trial) home(name string) string { return filepath.Join(t.dir, name) }

func nodeName(i int) string { return fmt.Sprint("n", i+1) }

// startNode runs node i, on its own host if the trial has a LAN, and returns its address too.
func (t *trial) startNode(i int, token string, args ...string) (*process, string, error) {
	argv, address := onHost(i), hostAddress(i)+":7370"
	if !t.bridged {
		port, err := t.freePort()
		if err != nil {
			return nil, "", err
		}
		argv, address = nil, fmt.Sprint("127.0.0.1:", port)
	}
	name := nodeName(i)
	argv = append(argv, t.binary, "run", "--home", t.home(name), "--name", name, "--no-mdns", "--listen", address)
	node, err := t.spawn(name, []string{"LUAT_TOKEN=" + token}, append(argv, args...)...)
	return node, address, err
}

// startFleet returns when all of its nodes run the app. With a driver they have the timed loops too.
func (t *trial) startFleet(size int, withDriver bool) (*fleet, error) {
	a, err := t.newApp(withDriver)
	if err != nil {
		return nil, err
	}
	var flags []string
	if withDriver {
		flags = []string{driverFlag}
	}
	first, address, err := t.startNode(0, "", append(slices.Clone(flags), a.entry())...)
	if err != nil {
		return nil, err
	}
	f := &fleet{app: a, t: t, nodes: []*process{first}}
	access := luart.Access{Home: t.home(first.name), NoMDNS: true}
	if err := f.until(func() (err error) { f.console, err = luart.Connect(t.ctx, access); return err }); err != nil {
		return nil, err
	}
	t.cleanups = append(t.cleanups, f.console.Close)
	access.Peers = []string{address}
	invitation, err := luart.Invite(access, "", false)
	if err != nil {
		return nil, err
	}
	for i := 1; i < size; i++ {
		node, _, err := t.startNode(i, invitation.Token, flags...)
		if err != nil {
			return nil, err
		}
		// Joining is not what is measured, and a crowd of it would swamp a small machine.
		if f.nodes = append(f.nodes, node); len(f.nodes)%joinBatch == 0 {
			if err := f.until(f.allRun); err != nil {
				return nil, err
			}
			if len(f.nodes)%(5*joinBatch) == 0 {
				t.progress(fmt.Sprint(len(f.nodes), " joined"))
			}
		}
	}
	return f, f.until(f.allRun)
}

// until tries again while the nodes live.
func (f *fleet) until(try func() error) error {
	for deadline := time.Now().Add(joinLimit); ; f.t.sleep(time.Duration(20+2*len(f.nodes)) * time.Millisecond) {
		err := try()
		if err == nil || f.t.ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
		if i := slices.IndexFunc(f.nodes, (*process).ended); i >= 0 {
			return f.nodes[i].failure("ended")
		}
	}
}

// allRun asks the app on every node for its version, so that no figure rests on the publisher's word.
func (f *fleet) allRun() error {
	answers, err := f.console.Call(f.t.ctx, luart.Receivers{All: true}, "server.version")
	if err != nil {
		return err
	}
	for _, answer := range answers {
		if answer.Err != nil {
			return fmt.Errorf("%s: %w", answer.Node, answer.Err)
		}
		if string(answer.Result) != strconv.Quote(f.version()) {
			return fmt.Errorf("%s runs %s, not %s", answer.Node, answer.Result, f.version())
		}
	}
	if len(answers) != len(f.nodes) {
		return fmt.Errorf("%d of %d nodes answer", len(answers), len(f.nodes))
	}
	return nil
}

// call returns the number that a method of one node gives.
func (f *fleet) call(node, target string, args ...any) (float64, error) {
	return callNumber(f.t, f.console, node, target, args...)
}

func callNumber(t *trial, console *luart.Fleet, node, target string, args ...any) (number float64, err error) {
	answers, err := console.Call(t.ctx, luart.Receivers{Node: node}, target, args...)
	if err == nil {
		if err = answers[0].Err; err == nil {
			err = json.Unmarshal(answers[0].Result, &number)
		}
	}
	if err != nil {
		return 0, fmt.Errorf("%s on %s: %w", target, node, err)
	}
	return number, nil
}

// next saves the next version and builds it.
func (f *fleet) next() (*luart.Release, error) {
	if err := f.save(); err != nil {
		return nil, err
	}
	return luart.Build(f.t.ctx, f.entry())
}

// spread builds what was saved, and returns when every node runs it.
func (f *fleet) spread() error {
	release, err := luart.Build(f.t.ctx, f.entry())
	if err != nil {
		return err
	}
	return f.publish(release)
}

func (f *fleet) publish(release *luart.Release) error {
	_, err := f.console.Publish(f.t.ctx, release, luart.Publishing{Wait: luart.Wait{Expect: len(f.nodes)}})
	return err
}

// timeUpdate saves the next version, times its spreading, and checks the outcome.
func (f *fleet) timeUpdate(spread func() error) (float64, error) {
	if err := f.save(); err != nil {
		return 0, err
	}
	seconds, err := timed(spread)
	if err != nil {
		return 0, err
	}
	return seconds, f.allRun()
}

func (f *fleet) update() (float64, error) { return f.timeUpdate(f.spread) }

// commandLine returns a luat-go command for the owner's home.
func (f *fleet) commandLine(verb string, args ...string) []string {
	return append([]string{f.t.binary, verb, "--home", f.t.home(f.nodes[0].name), "--no-mdns"}, args...)
}

func (f *fleet) run(verb string, args ...string) (string, error) {
	argv := f.commandLine(verb, args...)
	return output(command(f.t.ctx, argv[0], argv[1:]...))
}
