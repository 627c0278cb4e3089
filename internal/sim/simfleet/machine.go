package simfleet

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"sync"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/trust"
)

// Machine is a node's key and disk, which outlast its runs. It is safe for concurrent use.
type Machine struct {
	fleet  *Fleet
	config node.Config

	mu          sync.Mutex
	key         ed25519.PrivateKey
	disk        *store.Memory
	incarnation *incarnation // the latest run
	powerCut    bool         // since the last start
}

// Name returns the name of the node, and of its host in Fleet.Net.
func (m *Machine) Name() string { return m.config.Name }

// Addr returns where the node listens.
func (m *Machine) Addr() string { return m.config.Listen }

// Start runs the node from what its disk holds. It returns once the app runs, has failed or has yet to arrive.
func (m *Machine) Start() error { return m.StartOn(m.config.Machine) }

// StartOn is Start with another node.Config.Machine for this run.
func (m *Machine) StartOn(machine hostlib.Machine) error {
	config := m.config
	config.Machine = machine
	if len(config.Hints)+len(config.Peers) == 0 {
		config.Hints = m.fleet.hints()
	}
	m.mu.Lock()
	if m.incarnation != nil && !m.incarnation.isOver() {
		m.mu.Unlock()
		return fmt.Errorf("the node %s is running already", m.Name())
	}
	if m.powerCut {
		m.disk = m.disk.CutPower()
	}
	m.disk, m.powerCut = m.disk.Crash(), false
	config.Key = m.key
	in := newIncarnation(m.fleet.Net, m.Name(), m.disk)
	m.incarnation = in
	m.mu.Unlock()

	n, err := node.New(in.confine(config))
	if err != nil {
		in.end()
		return err
	}
	in.node.Store(n)
	m.fleet.incarnations.Go(func() {
		in.err = n.Wait()
		_ = in.disk.Close() // a full disk loses the blobs that wait, as a real one would
		in.end()
	})
	m.fleet.incarnations.Go(func() { n.Run(in.ctx); close(in.started) })
	select {
	case <-in.started:
	case <-in.over:
	}
	return nil
}

func (m *Machine) latest() *incarnation {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.incarnation
}

// Node returns the running node, or nil if the machine is off: it was stopped, it crashed, or its app exited.
func (m *Machine) Node() *node.Node {
	if in := m.latest(); in != nil && !in.isOver() {
		return in.node.Load()
	}
	return nil
}

// Stop stops the node cleanly, and returns what Wait does. It does nothing to a machine that is off.
func (m *Machine) Stop() error {
	in := m.latest()
	if in == nil || in.isOver() {
		return nil
	}
	in.stop()
	return in.wait()
}

// Wait returns when the machine is off: store.ErrCrashed after a crash, and otherwise what node.Node.Wait does.
func (m *Machine) Wait() error {
	if in := m.latest(); in != nil {
		return in.wait()
	}
	return nil
}

// Crash ends the node as kill -9 would: nothing more of it reaches the disk, the network, Stdout or Logger.
// Its goroutines then wind down unseen, so host modules may still get the calls of its teardown.
func (m *Machine) Crash() {
	if in := m.latest(); in != nil {
		in.crash()
	}
}

// CutPower is Crash, and also loses what was written and not synced. Isolate the host first, so that its peers hear nothing.
func (m *Machine) CutPower() {
	m.mu.Lock()
	m.powerCut = true
	m.mu.Unlock()
	m.Crash()
}

// Replace crashes the machine, and gives it a new key and an empty disk. The fleet lists the old node until a client forgets it.
func (m *Machine) Replace() {
	m.Crash()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.key, m.disk = trust.NewKey(), store.NewMemory()
}

// CrashAtWrite has the running node crash in place of its nth write to the store from now, counted from 1.
func (m *Machine) CrashAtWrite(n int) {
	in := m.latest()
	if in == nil {
		return
	}
	reached := in.disk.CrashAtWrite(n)
	m.fleet.incarnations.Go(func() {
		select {
		case <-reached:
			in.crash()
		case <-in.over:
		}
	})
}

// SetFull fills the disk, or makes room on it. It stays so across restarts.
func (m *Machine) SetFull(full bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.disk.SetFull(full)
}

// Call sends an unversioned call to an export of this node, and returns its first
// result as encoding/json would decode it. A call that failed gives an *actor.Error.
func (m *Machine) Call(ctx context.Context, export, method string, args ...any) (any, error) {
	n := m.Node()
	if n == nil {
		return nil, fmt.Errorf("the node %s is not running", m.Name())
	}
	values, err := actor.Pack(args...)
	if err != nil {
		return nil, err
	}
	results, err := n.Call(ctx, export, method, values, 0)
	if len(results) == 0 {
		return nil, err
	}
	return results[0], err
}
