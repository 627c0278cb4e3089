// Package rig runs the real luat-go binary for specs and benchmarks.
//
//	r := rig.New(t)
//	laptop, pi := r.Machine("laptop"), r.Machine("pi")
//	laptop.Run(laptop.Write("app.lua", source))
//	pi.Run("--join", laptop.Invite())
//	laptop.AwaitVersion("1.0.0", "laptop", "pi")
//	total := laptop.Call("pi", "clicks.add", "5")
//
// A machine runs today's program, or with m.Binary = rig.LastRelease(t) that of the last release.
//
// Whatever goes wrong fails the test, which then shows what each process printed.
// Every process is killed when the test ends.
package rig

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"time"
)

// Patience bounds every wait. It is long so that a loaded machine fails nothing.
const Patience = 60 * time.Second

// T is the part of testing.TB that a rig needs. [Program] gives one to code that is not a test.
type T interface {
	Helper()
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Failed() bool
	Cleanup(func())
	TempDir() string
}

// Rig is a set of machines, on loopback or on a private LAN.
type Rig struct {
	// Binary is the program that machines made from now on will run.
	Binary string
	// RunFlags are given to every node, before its own.
	RunFlags []string

	t     T
	dir   string
	onLAN bool
	hosts int
}

// New returns a rig on loopback. Its nodes and commands send no mDNS, and find each other by the addresses in tokens.
func New(t T) *Rig {
	t.Helper()
	return &Rig{Binary: Binary(t), t: t, dir: t.TempDir()}
}

// Machine adds a machine with an empty home. Its node has the same name, unless given --name.
func (r *Rig) Machine(name string) *Machine {
	r.t.Helper()
	m := &Machine{Name: name, Binary: r.Binary, rig: r, t: r.t}
	m.Home, m.Dir = filepath.Join(r.dir, name, "home"), filepath.Join(r.dir, name, "work")
	Must(r.t, os.MkdirAll(m.Dir, 0o755))
	if r.onLAN {
		m.host, m.IP = r.addHost()
	} else {
		m.IP = loopbackIP()
	}
	return m
}

// loopbackIP gives each machine an address of its own where the system has many,
// so that nobody else can take a node's port while it restarts.
func loopbackIP() string {
	if runtime.GOOS != "linux" {
		return "127.0.0.1"
	}
	return fmt.Sprintf("127.%d.%d.%d", 1+rand.IntN(254), rand.IntN(256), 1+rand.IntN(254))
}

// Must fails the test if err is not nil.
func Must(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Await waits until done returns true. what completes the sentence "timed out waiting for".
func Await(t T, what string, done func() bool) {
	t.Helper()
	if !poll(done) {
		t.Fatalf("timed out waiting for %s", what)
	}
}

// poll asks less often as time passes, since asking may cost a process.
func poll(done func() bool) bool {
	for start := time.Now(); !done(); {
		waited := time.Since(start)
		if waited > Patience {
			return false
		}
		time.Sleep(min(time.Millisecond+waited/8, 250*time.Millisecond))
	}
	return true
}
