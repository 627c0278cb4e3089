package mesh

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/trust"
)

// fleet makes nodes on a simulated network, or on TCP if net is nil.
type fleet struct {
	t     testing.TB
	net   *simnet.Net
	owner *trust.Owner
	token *trust.Membership
}

func newFleet(t testing.TB, net *simnet.Net) *fleet {
	owner, err := trust.NewFleet("test")
	if err != nil {
		t.Fatal(err)
	}
	return &fleet{t, net, owner, owner.Invite("all", trust.Member)}
}

func simulate(t *testing.T, test func(*testing.T, *fleet)) {
	synctest.Test(t, func(t *testing.T) { test(t, newFleet(t, simnet.New(1).SkipTLS())) })
}

type frame struct {
	from    string
	kind    byte
	payload []byte
}

// node is a Mesh and all that its Handler and its log were told.
type node struct {
	*Mesh
	config Config

	mu      sync.Mutex
	frames  []frame
	known   map[string]Member
	reports int
	ups     int
	cloned  int
	logged  bytes.Buffer
}

func (n *node) Frame(from string, kind byte, payload []byte) {
	n.locked(func() { n.frames = append(n.frames, frame{from, kind, payload}) })
}
func (n *node) LinkUp(Neighbour) { n.locked(func() { n.ups++ }) }
func (n *node) Cloned()          { n.locked(func() { n.cloned++ }) }

func (n *node) MembersChanged(changed []Member, gone []string) {
	n.locked(func() {
		n.reports++
		for _, member := range changed {
			n.known[member.ID] = member
		}
		for _, id := range gone {
			delete(n.known, id)
		}
	})
}

func (n *node) Write(p []byte) (int, error) {
	n.locked(func() { n.logged.Write(p) })
	return len(p), nil
}

func (n *node) locked(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

func read[T any](n *node, field *T) (value T) {
	n.locked(func() { value = *field })
	return value
}

func (n *node) said(text string) (times int) {
	n.locked(func() { times = strings.Count(n.logged.String(), text) })
	return times
}

func (n *node) online() int {
	n.loop.Lock()
	defer n.loop.Unlock()
	return n.dir.graph.Reach()
}

// inject has a node pass on a record of a member that does not exist.
func (n *node) inject(id string, raw []byte) {
	n.loop.locked(func() { n.flooder.merge(envelope{id: id, version: newVersion(1, 1), raw: raw}, nil) })
}

type option func(*Config)

func peers(addrs ...string) option { return func(c *Config) { c.Peers = addrs } }
func hints(addrs ...string) option { return func(c *Config) { c.Hints = addrs } }
func client(c *Config)             { c.Client = true }

func method(name string, m Method) option { return func(c *Config) { c.Methods[name] = m } }

// again starts a node with another's key and directory.
func again(old *node) option {
	return func(c *Config) { c.Key, c.Saved = old.config.Key, old.Snapshot() }
}

func (f *fleet) config(name string, options ...option) Config {
	config := Config{
		Membership: f.token, Key: trust.NewKey(), Self: Description{Name: name, App: "app"}, Listen: "127.0.0.1:0",
		Methods: map[string]Method{"echo": func(_ context.Context, call Call) ([]byte, error) { return call.Payload, nil }},
	}
	if f.net != nil {
		config.Network, config.Listen = f.net.Host(name), ""
	}
	for _, apply := range options {
		apply(&config)
	}
	return config
}

func (f *fleet) start(name string, options ...option) *node {
	f.t.Helper()
	n := &node{known: map[string]Member{}}
	n.config = f.config(name, append([]option{func(c *Config) {
		c.Handler, c.Logger = n, slog.New(slog.NewTextHandler(n, nil))
	}}, options...)...)
	var err error
	if n.Mesh, err = New(n.config); err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(n.Close)
	n.Start()
	return n
}

// join starts nodes n0, n1 and so on, all with a token that names n0.
func (f *fleet) join(count int, options ...option) []*node {
	nodes := make([]*node, count)
	for i := range nodes {
		nodes[i] = f.start(fmt.Sprint("n", i), append(options, hints("n0"))...)
	}
	return nodes
}

// chain starts a, b and c, of which a and c cannot reach each other.
func (f *fleet) chain(options ...option) (a, b, c *node) {
	f.net.Cut("a", "c")
	b = f.start("b", options...)
	a, c = f.start("a", append(options, peers("b"))...), f.start("c", append(options, peers("b"))...)
	f.converge(time.Second, a, b, c)
	return a, b, c
}

// within returns how long it took for done to be true.
func (f *fleet) within(limit time.Duration, what string, done func() bool) time.Duration {
	f.t.Helper()
	start := time.Now()
	for !done() {
		if time.Since(start) > limit {
			f.t.Fatalf("not within %v: %s", limit, what)
		}
		time.Sleep(min(limit/100, 20*time.Millisecond))
	}
	return time.Since(start)
}

// converge waits until each of nodes has just the others online.
func (f *fleet) converge(limit time.Duration, nodes ...*node) time.Duration {
	f.t.Helper()
	return f.within(limit, fmt.Sprint(len(nodes), " nodes see each other"), func() bool {
		for _, n := range nodes {
			if n.online() != len(nodes)-1 {
				return false
			}
		}
		for _, n := range nodes {
			count := 0
			for _, member := range n.Members() {
				if member.Online {
					count++
				}
			}
			if count != len(nodes)-1 {
				return false
			}
		}
		return true
	})
}

func (f *fleet) settled(n *node) *node {
	f.t.Helper()
	if err := n.Settled(f.t.Context()); err != nil {
		f.t.Fatal(err)
	}
	return n
}

func (f *fleet) echo(from, to *node) {
	f.t.Helper()
	if reply, err := from.Request(f.t.Context(), to.ID(), "echo", []byte("hi")); err != nil || string(reply) != "hi" {
		f.t.Fatalf("echo gave %q, %v", reply, err)
	}
}
