// Package simfleet runs a fleet of real nodes in one process, on a simulated
// network and on stores in memory. Use it inside a testing/synctest bubble, whose
// time it takes, and call Fleet.Close before the bubble ends.
package simfleet

import (
	"context"
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"sync"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/trust"
)

// hintCount is how many addresses a newcomer is given, as a token would.
const hintCount = 3

// Fleet is an owner, a network and its machines. It is safe for concurrent use.
type Fleet struct {
	Owner *trust.Owner
	// Net cuts, heals and resets links. A machine's host has the name of its node.
	Net *simnet.Net

	member       *trust.Membership
	incarnations sync.WaitGroup

	mu       sync.Mutex
	machines []*Machine
}

// New returns a fleet with no machines. The network's chance events follow from seed.
func New(seed uint64) (*Fleet, error) {
	owner, err := trust.NewFleet("simulated")
	if err != nil {
		return nil, err
	}
	return &Fleet{Owner: owner, Net: simnet.New(seed).SkipTLS(), member: owner.Invite("members", trust.Member)}, nil
}

// Invite returns a new membership, for node.Config or client.Config.
func (f *Fleet) Invite(name string, role trust.Role) *trust.Membership {
	return f.Owner.Invite(name, role)
}

// Add returns a new machine that is switched off. config needs only a Name, which must be unused.
// The fleet supplies Key, Store, Network and Listen. Where config has none, it also supplies a member's
// Membership, Hints that lead to the first machines, and a real Machine that listens on the simulated network.
func (f *Fleet) Add(config node.Config) (*Machine, error) {
	if err := trust.CheckName("node", config.Name); err != nil {
		return nil, err
	}
	if config.Membership == nil {
		config.Membership = f.member
	}
	config.Listen = address(config.Name)
	m := &Machine{fleet: f, config: config, key: trust.NewKey(), disk: store.NewMemory()}
	f.mu.Lock()
	defer f.mu.Unlock()
	if slices.ContainsFunc(f.machines, func(other *Machine) bool { return other.Name() == config.Name }) {
		return nil, fmt.Errorf("the fleet already has a node called %q; choose another name", config.Name)
	}
	f.machines = append(f.machines, m)
	return m, nil
}

// Start is Add, and then Machine.Start.
func (f *Fleet) Start(config node.Config) (*Machine, error) {
	m, err := f.Add(config)
	if err != nil {
		return nil, err
	}
	return m, m.Start()
}

// Machines returns every machine, in the order in which they were added.
func (f *Fleet) Machines() []*Machine {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.machines)
}

func address(host string) string { return net.JoinHostPort(host, strconv.Itoa(mesh.DefaultPort)) }

// hints returns the addresses of the first machines that run.
func (f *Fleet) hints() (hints []string) {
	for _, m := range f.Machines() {
		if m.Node() != nil && len(hints) < hintCount {
			hints = append(hints, m.Addr())
		}
	}
	return hints
}

// Connect returns a client, which the caller must close. Where config has none, it
// supplies the owner's Membership, the Network of a host "(client)", and Hints that lead to machines that run.
func (f *Fleet) Connect(ctx context.Context, config client.Config) (*client.Client, error) {
	if config.Membership == nil {
		config.Membership = f.Owner.Membership()
	}
	if config.Network == nil {
		config.Network = f.Net.Host("(client)")
	}
	if len(config.Hints)+len(config.Peers) == 0 {
		config.Hints = f.hints()
	}
	return client.Connect(ctx, config)
}

// Build makes the release of the app in fsys, whose entry is app.lua, main.lua, init.lua or its only Lua file.
func Build(ctx context.Context, fsys fs.FS) (*release.Bundle, error) {
	source, err := build.FS(fsys)
	if err != nil {
		return nil, err
	}
	built, err := build.Build(ctx, source)
	return built.Bundle, err
}

// Publish builds the app in fsys and publishes it as the owner, with New set.
func (f *Fleet) Publish(ctx context.Context, fsys fs.FS, choices client.Publishing) (client.Rollout, error) {
	bundle, err := Build(ctx, fsys)
	if err != nil {
		return client.Rollout{}, err
	}
	c, err := f.Connect(ctx, client.Config{})
	if err != nil {
		return client.Rollout{}, err
	}
	defer c.Close()
	choices.New = true
	return c.Publish(ctx, bundle, choices)
}

// Close stops every machine cleanly, and waits for what is left of those that crashed.
func (f *Fleet) Close() {
	var stopping sync.WaitGroup
	for _, m := range f.Machines() {
		stopping.Go(func() { _ = m.Stop() }) // a last checkpoint is of no use to anyone
	}
	stopping.Wait()
	f.incarnations.Wait()
}
