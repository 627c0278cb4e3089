package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// Machine is one user's computer: a home, a working folder and an address.
type Machine struct {
	Name, IP string
	// Home is LUAT_HOME, and Dir is where commands start.
	Home, Dir string
	Binary    string
	// Env holds further variables, as NAME=VALUE.
	Env []string

	rig  *Rig
	t    T
	host string // its network namespace, on a LAN
}

// Result is what a finished command gave.
type Result struct {
	Stdout, Stderr string
	// Code is the exit code, or -1 after a signal.
	Code int
}

// Write saves a file under Dir, and returns its full path.
func (m *Machine) Write(name, content string) string {
	m.t.Helper()
	path := filepath.Join(m.Dir, name)
	Must(m.t, os.MkdirAll(filepath.Dir(path), 0o755))
	Must(m.t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// Command prepares any program to run on the machine.
func (m *Machine) Command(program string, args ...string) *exec.Cmd {
	line := append([]string{program}, args...)
	if m.host != "" {
		// Tests can heat a laptop until `doctor` reports it, so the host gets no thermal zones.
		named := `[ ! -e /sys/class/thermal/thermal_zone0 ] || mount -t tmpfs none /sys/class/thermal; hostname "$0" && exec "$@"`
		line = append([]string{"ip", "netns", "exec", m.host, "unshare", "--uts", "sh", "-c", named, m.Name}, line...)
	}
	command := exec.Command(line[0], line[1:]...)
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "LUAT_") })
	command.Dir, command.Env = m.Dir, slices.Concat(inherited, []string{"LUAT_HOME=" + m.Home}, m.Env)
	return command
}

// Luat prepares a luat-go command, whose name comes first in args. On loopback it adds --no-mdns.
func (m *Machine) Luat(args ...string) *exec.Cmd {
	networked := []string{"run", "publish", "apply", "promote", "rollback", "history", "status", "forget", "call", "revoke", "logs", "repl", "ui", "doctor", "upgrade"}
	if m.host == "" && len(args) > 0 && slices.Contains(networked, args[0]) {
		args = slices.Concat(args[:1], []string{"--no-mdns"}, args[1:])
	}
	return m.Command(m.Binary, args...)
}

// Start begins a luat-go command, and does not wait for it.
func (m *Machine) Start(args ...string) *Process {
	m.t.Helper()
	return Start(m.t, m.Name+"$ luat-go "+strings.Join(args, " "), m.Luat(args...))
}

// Try runs a luat-go command to its end, however that turns out.
func (m *Machine) Try(args ...string) Result {
	m.t.Helper()
	p := m.Start(args...)
	defer p.reported.Store(true)
	return p.Wait()
}

// Do runs a luat-go command that must succeed, and returns its stdout without the space around it.
func (m *Machine) Do(args ...string) string {
	m.t.Helper()
	result := m.Try(args...)
	if result.Code != 0 {
		m.t.Fatalf("%s$ luat-go %s\nexit code %d\n%s%s", m.Name, strings.Join(args, " "), result.Code, result.Stdout, result.Stderr)
	}
	return strings.TrimSpace(result.Stdout)
}

// Fail runs a luat-go command that must exit with code, and print text on either stream.
func (m *Machine) Fail(code int, text string, args ...string) Result {
	m.t.Helper()
	result := m.Try(args...)
	if result.Code != code || !strings.Contains(result.Stdout+result.Stderr, text) {
		m.t.Fatalf("%s$ luat-go %s\nwant exit code %d and %q, got %d and:\n%s%s",
			m.Name, strings.Join(args, " "), code, text, result.Code, result.Stdout, result.Stderr)
	}
	return result
}

// Invite returns a token. On loopback, start the machine's node first, so that the token carries its address.
func (m *Machine) Invite(args ...string) string {
	m.t.Helper()
	return m.Do(append([]string{"invite"}, args...)...)
}

// Call calls "export.method" on a node, and returns the result as printed.
func (m *Machine) Call(node, target string, args ...string) string {
	m.t.Helper()
	return m.Do(append([]string{"call", "--node", node, target}, args...)...)
}

// AwaitCall repeats a call until it prints want.
func (m *Machine) AwaitCall(want, node, target string, args ...string) {
	m.t.Helper()
	var last Result
	if !poll(func() bool {
		last = m.Try(append([]string{"call", "--node", node, target}, args...)...)
		return last.Code == 0 && strings.TrimSpace(last.Stdout) == want
	}) {
		m.t.Fatalf("timed out waiting for %s on %s to give %s; last:\n%s%s", target, node, want, last.Stdout, last.Stderr)
	}
}
