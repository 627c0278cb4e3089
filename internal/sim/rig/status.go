package rig

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/protocol"
)

// Status is one node of `status --json`.
type Status = protocol.Status

// Fleet is the nodes of `status --json`.
type Fleet []Status

// Node returns the node with that name, or the zero Status.
func (f Fleet) Node(name string) Status {
	if i := slices.IndexFunc(f, func(s Status) bool { return s.Name == name }); i >= 0 {
		return f[i]
	}
	return Status{}
}

// Names returns the nodes' names, sorted.
func (f Fleet) Names() []string {
	names := make([]string, len(f))
	for i, status := range f {
		names[i] = status.Name
	}
	slices.Sort(names)
	return names
}

// Nodes decodes what `status --json` or `publish --json` printed.
func Nodes(t T, output string) Fleet {
	t.Helper()
	nodes, err := decode(output)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, output)
	}
	return nodes
}

func decode(output string) (Fleet, error) {
	var report struct{ Nodes Fleet }
	err := json.Unmarshal([]byte(output), &report)
	return report.Nodes, err
}

// Status returns the fleet as the machine sees it, with failed nodes or not.
func (m *Machine) Status(args ...string) Fleet {
	m.t.Helper()
	result := m.Try(append([]string{"status", "--json"}, args...)...)
	if result.Code > 1 {
		m.t.Fatalf("status on %s: exit code %d\n%s", m.Name, result.Code, result.Stderr)
	}
	return Nodes(m.t, result.Stdout)
}

// Await repeats `status` until done accepts the fleet, and returns it.
func (m *Machine) Await(what string, done func(Fleet) bool) Fleet {
	m.t.Helper()
	var last Result
	var fleet Fleet
	if !poll(func() bool {
		var err error
		last = m.Try("status", "--json")
		fleet, err = decode(last.Stdout)
		return err == nil && done(fleet)
	}) {
		m.t.Fatalf("timed out on %s waiting for %s; last status:\n%s%s", m.Name, what, last.Stdout, last.Stderr)
	}
	return fleet
}

// AwaitNode is Await for one node.
func (m *Machine) AwaitNode(name, what string, done func(Status) bool) Status {
	m.t.Helper()
	return m.Await(name+" "+what, func(f Fleet) bool { return f.Node(name).Name != "" && done(f.Node(name)) }).Node(name)
}

// AwaitState waits until the named node is in that state.
func (m *Machine) AwaitState(state protocol.State, name string) Status {
	m.t.Helper()
	return m.AwaitNode(name, "to be "+string(state), func(s Status) bool { return s.State == state })
}

// AwaitVersion waits until each named node is running that version.
func (m *Machine) AwaitVersion(version string, names ...string) Fleet {
	m.t.Helper()
	return m.Await(fmt.Sprint(names, " to run ", version), func(f Fleet) bool {
		return !slices.ContainsFunc(names, func(name string) bool {
			return f.Node(name).State != protocol.Running || f.Node(name).Version != version
		})
	})
}
