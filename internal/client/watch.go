package client

import (
	"context"
	"sync"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

// Watch calls each with the fleet's status, now and after every change, until ctx ends. Changes that come faster are merged.
func (n *Nodes) Watch(ctx context.Context, each func([]protocol.Status)) {
	t := n.track(ctx, protocol.Watch{})
	defer t.stop()
	// The first list waits for every node, so that none shows as offline for an instant.
	overdue, stop := clock.After(n.clock, answerLimit)
	defer stop()
	for {
		select {
		case <-t.changes():
		case <-overdue:
			overdue = nil
		case <-ctx.Done():
			return
		}
		if nodes, silent := t.statuses(); len(silent) == 0 || overdue == nil {
			overdue = nil
			n.warn(nodes)
			each(nodes)
		}
	}
}

// tracker follows the status of every node, also of those that come later. It asks none until someone waits for a change.
type tracker struct {
	nodes   *Nodes
	cancel  context.CancelFunc
	streams sync.WaitGroup
	changed chan struct{}
	open    func() // opens the streams, once

	mu       sync.Mutex
	members  []mesh.Member              // by name
	reported map[string]protocol.Status // by the nodes whose stream is open, or given to begin
}

func (n *Nodes) track(ctx context.Context, watch protocol.Watch) *tracker {
	ctx, cancel := context.WithCancel(ctx)
	t := &tracker{nodes: n, cancel: cancel, changed: make(chan struct{}, 1)}
	t.open = sync.OnceFunc(func() { t.followAll(ctx, watch) })
	t.begin(map[string]protocol.Status{})
	return t
}

// begin takes statuses that have come another way. Call it before changes.
func (t *tracker) begin(reported map[string]protocol.Status) {
	t.members, t.reported = t.nodes.Members(), reported
}

// changes returns a channel that gives a value after each.
func (t *tracker) changes() <-chan struct{} {
	t.open()
	return t.changed
}

func (t *tracker) followAll(ctx context.Context, watch protocol.Watch) {
	following := map[string]context.CancelFunc{}
	review := func() <-chan struct{} {
		members, changed := t.nodes.members()
		online := make(map[string]bool, len(members))
		for _, member := range members {
			online[member.ID] = member.Online
			if member.Online && following[member.ID] == nil {
				ctx, cancel := context.WithCancel(ctx)
				following[member.ID] = cancel
				t.streams.Go(func() { t.follow(ctx, member.ID, wire.Marshal(watch)) })
			}
		}
		for id, cancel := range following {
			if !online[id] {
				cancel()
				delete(following, id)
			}
		}
		t.update(func() { t.members = members })
		return changed
	}
	changed := review()
	t.streams.Go(func() {
		for {
			select {
			case <-changed:
				changed = review()
			case <-ctx.Done():
				return
			}
		}
	})
}

func (t *tracker) follow(ctx context.Context, id string, watch []byte) {
	for {
		_ = t.nodes.mesh.Stream(ctx, id, protocol.MethodWatch, watch, func(item []byte) error {
			status, err := decodeStatus(item, t.nodes.clock.Now())
			if err == nil {
				t.update(func() { t.reported[id] = status })
			}
			return err
		})
		if ctx.Err() == nil {
			t.update(func() { delete(t.reported, id) })
		}
		if clock.Sleep(ctx, t.nodes.clock, retryPause) != nil {
			return
		}
	}
}

func (t *tracker) update(change func()) {
	t.mu.Lock()
	change()
	t.mu.Unlock()
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

// statuses returns the fleet by name, and the ids of the nodes in reach that have yet to report.
func (t *tracker) statuses() (nodes []protocol.Status, silent map[string]bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	nodes, silent = make([]protocol.Status, 0, len(t.members)), map[string]bool{}
	for _, member := range t.members {
		if status, ok := t.reported[member.ID]; ok && member.Online {
			nodes = append(nodes, present(member, status))
			continue
		}
		nodes = append(nodes, absent(member))
		if member.Online {
			silent[member.ID] = true
		}
	}
	return nodes, silent
}

func (t *tracker) stop() {
	t.cancel()
	t.streams.Wait()
}
