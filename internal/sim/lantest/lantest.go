// Package lantest runs a test, and helper processes of it, on the private LAN of scripts/lan.
package lantest

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	insideVariable = "LUAT_TEST_IN_LAN"
	roleVariable   = "LUAT_TEST_ROLE"
	patience       = 30 * time.Second
)

// Inside reports whether the calling top-level test is on the private LAN. If it is
// not, Inside has run it there, or skipped it, and the caller should return.
func Inside(t *testing.T) bool {
	if os.Getenv(insideVariable) != "" {
		return true
	}
	t.Parallel()
	root, _ := os.Getwd()
	for !exists(filepath.Join(root, "go.mod")) && root != filepath.Dir(root) {
		root = filepath.Dir(root)
	}
	lan := filepath.Join(root, "scripts", "lan")
	if out, err := exec.Command(lan, "true").CombinedOutput(); err != nil {
		t.Skipf("needs Linux network namespaces, which scripts/lan cannot make on this %s machine: %v %s", runtime.GOOS, err, out)
	}
	command := exec.Command(lan, os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
	command.Env = append(os.Environ(), insideVariable+"=1")
	out, err := command.CombinedOutput()
	t.Logf("%s", out)
	if err != nil {
		t.Fatal(err)
	}
	return false
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Role returns what Start gave to this process, or nothing. TestMain should play the role instead of the tests.
func Role() []string { return strings.Fields(os.Getenv(roleVariable)) }

// IP runs the ip command.
func IP(t *testing.T, arguments string) {
	t.Helper()
	if out, err := exec.Command("ip", strings.Fields(arguments)...).CombinedOutput(); err != nil {
		t.Fatalf("ip %s: %v: %s", arguments, err, out)
	}
}

// Process is the test binary, playing a role on one host.
type Process struct {
	t     *testing.T
	mu    sync.Mutex
	lines []string
}

// Start runs a role on a host such as "h1" until the test ends.
func Start(t *testing.T, host string, role ...string) *Process {
	t.Helper()
	command := exec.Command("ip", "netns", "exec", host, os.Args[0])
	command.Env, command.Stderr = append(os.Environ(), roleVariable+"="+strings.Join(role, " ")), os.Stderr
	out, err := command.StdoutPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	p := &Process{t: t}
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			p.mu.Lock()
			p.lines = append(p.lines, lines.Text())
			p.mu.Unlock()
		}
	}()
	t.Cleanup(func() {
		_ = command.Process.Kill() // it may have ended by itself
		_ = command.Wait()
	})
	return p
}

// Output returns what the process has printed since it started or was last told to Forget.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(p.lines, "\n")
}

// Forget drops what the process has printed so far.
func (p *Process) Forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lines = nil
}

// Expect waits until the process has printed text.
func (p *Process) Expect(text string) {
	p.t.Helper()
	start := time.Now()
	for !strings.Contains(p.Output(), text) {
		if time.Since(start) > patience {
			p.t.Fatalf("no %q in:\n%s", text, p.Output())
		}
		time.Sleep(5 * time.Millisecond)
	}
	p.t.Logf("%q after %v", text, time.Since(start).Round(time.Millisecond))
}
