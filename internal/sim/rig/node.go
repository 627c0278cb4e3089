package rig

import (
	"regexp"
	"slices"
)

// Node is a `luat-go run` process.
type Node struct {
	*Process
	// Addr is where it listens, as host:port.
	Addr string

	machine *Machine
	args    []string
}

var startLine = regexp.MustCompile(`node started.*address\W+?(\[?[\w.:]+\]?:\d+)`)

// Run starts `luat-go run` with args, and returns when the node listens; its app may not run yet.
// On loopback it adds --name and --listen, unless args has them. On a LAN it adds no flag of its own.
func (m *Machine) Run(args ...string) *Node {
	m.t.Helper()
	n := m.Launch(args...)
	n.awaitAddr()
	return n
}

// Launch is Run without the wait, so Addr is empty.
func (m *Machine) Launch(args ...string) *Node {
	m.t.Helper()
	n := &Node{machine: m, args: args}
	n.launch()
	return n
}

// Again starts a node that has ended, with the same address and arguments, or with args if there are any.
// It returns when the node listens, and the node's output starts afresh.
func (n *Node) Again(args ...string) {
	n.t.Helper()
	n.Relaunch(args...)
	n.awaitAddr()
}

// Relaunch is Again without the wait.
func (n *Node) Relaunch(args ...string) {
	n.t.Helper()
	if !n.Exited() {
		n.t.Fatalf("%s still runs; stop or kill it first", n.label)
	}
	if len(args) > 0 {
		n.args = args
	}
	n.launch()
}

func (n *Node) launch() {
	m := n.machine
	m.t.Helper()
	line := append([]string{"run"}, m.rig.RunFlags...)
	if m.host == "" && !slices.Contains(n.args, "--name") {
		line = append(line, "--name", m.Name)
	}
	if m.host == "" && !slices.Contains(n.args, "--listen") {
		listen := n.Addr
		if listen == "" {
			listen = m.IP + ":0"
		}
		line = append(line, "--listen", listen)
	}
	n.Process = m.Start(append(line, n.args...)...)
}

func (n *Node) awaitAddr() {
	n.t.Helper()
	if slices.Contains(n.args, "--local") {
		return
	}
	n.expect("node started", func() bool { return startLine.MatchString(n.Stderr()) })
	n.Addr = startLine.FindStringSubmatch(n.Stderr())[1]
}
