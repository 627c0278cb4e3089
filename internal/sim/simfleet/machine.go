package simfleet

import (
	"context"
	"fmt"
	"sync"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// Machine is a node's key and disk, which outlast its runs. It is safe for concurrent use.
type Machine struct {
	fleet  *Fleet
	config node.Config

	mu   sync.Mutex
	disk *store.Memory
	life *life // the latest run
}

// Name returns the name of the node, and of its host in Fleet.Net.
func (m *Machine) Name() string { return m.config.Name }

// Addr returns where the node listens.
func (m *Machine) Addr() string { return m.config.Listen }

// Start runs the node from what its disk holds. It returns once the app runs, has failed or has yet to arrive.
func (m *Machine) Start() error {
	config := m.config
	if len(config.Hints)+len(config.Peers) == 0 {
		config.Hints = m.fleet.hints()
	}
	m.mu.Lock()
	if m.life != nil && !m.life.isOver() {
		m.mu.Unlock()
		return fmt.Errorf("the node %s is running already", m.Name())
	}
	m.disk = m.disk.Crash()
	l := newLife(m.fleet.Net, m.Name(), m.disk)
	m.life = l
	m.mu.Unlock()

	n, err := node.New(l.confine(config))
	if err != nil {
		l.end()
		return err
	}
	l.node.Store(n)
	m.fleet.lives.Go(func() {
		l.err = n.Wait()
		_ = l.disk.Close() // a full disk loses the blobs that wait, as a real one would
		l.end()
	})
	m.fleet.lives.Go(func() { n.Run(l.ctx); close(l.started) })
	select {
	case <-l.started:
	case <-l.over:
	}
	return nil
}

func (m *Machine) latest() *life {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.life
}

// Node returns the running node, or nil if the machine is off: it was stopped, it crashed, or its app exited.
func (m *Machine) Node() *node.Node {
	if l := m.latest(); l != nil && !l.isOver() {
		return l.node.Load()
	}
	return nil
}

// Stop stops the node cleanly, and returns what Wait does. It does nothing to a machine that is off.
func (m *Machine) Stop() error {
	l := m.latest()
	if l == nil || l.isOver() {
		return nil
	}
	l.stop()
	return l.wait()
}

// Wait returns when the machine is off: store.ErrCrashed after a crash, and otherwise what node.Node.Wait does.
func (m *Machine) Wait() error {
	if l := m.latest(); l != nil {
		return l.wait()
	}
	return nil
}

// Crash ends the node as kill -9 would: nothing more of it reaches the disk, the network, Stdout or Logger.
// Its goroutines then wind down unseen, so host modules may still get the calls of its teardown.
// Isolate the host first to make it a power cut.
func (m *Machine) Crash() {
	if l := m.latest(); l != nil {
		l.crash()
	}
}

// CrashAtWrite has the running node crash in place of its nth write to the store from now, counted from 1.
func (m *Machine) CrashAtWrite(n int) {
	l := m.latest()
	if l == nil {
		return
	}
	reached := l.disk.CrashAtWrite(n)
	m.fleet.lives.Go(func() {
		select {
		case <-reached:
			l.crash()
		case <-l.over:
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
