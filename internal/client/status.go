package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	answerLimit = 3 * time.Second
	rewatchWait = 200 * time.Millisecond
)

// Status asks every node in reach, and adds what is remembered of the others. The list is ordered by name.
func (c *Client) Status(ctx context.Context) []protocol.Status {
	return c.statuses(ctx, c.mesh.Members())
}

func (c *Client) statuses(ctx context.Context, members []mesh.Member) []protocol.Status {
	nodes := make([]protocol.Status, len(members))
	c.askEach(ctx, answerLimit, members, func(ctx context.Context, i int, member mesh.Member) {
		if nodes[i] = absent(member); !member.Online {
			return
		}
		if status, err := c.statusOf(ctx, member.ID); err == nil {
			nodes[i] = present(member, status)
		} else {
			nodes[i].Error = "it did not answer: " + err.Error()
		}
	})
	return byName(nodes)
}

// askEach calls ask for all members at once, with limit for their answers, and returns when every call has.
func (c *Client) askEach(ctx context.Context, limit time.Duration, members []mesh.Member, ask func(ctx context.Context, i int, member mesh.Member)) {
	ctx, cancel := clock.WithTimeout(ctx, c.clock, limit)
	defer cancel()
	var asking sync.WaitGroup
	for i, member := range members {
		asking.Go(func() { ask(ctx, i, member) })
	}
	asking.Wait()
}

// Refresh replaces the app and the exports of each doubtful member with what the node says now, if it answers.
func (c *Client) Refresh(ctx context.Context, members []mesh.Member, doubtful func(mesh.Member) bool) {
	limit := answerLimit
	if deadline, ok := ctx.Deadline(); ok {
		// A silent node must leave time for what follows.
		limit = min(limit, time.Until(deadline)/2)
	}
	c.askEach(ctx, limit, members, func(ctx context.Context, i int, member mesh.Member) {
		if !doubtful(member) {
			return
		}
		if status, err := c.statusOf(ctx, member.ID); err == nil {
			members[i].App, members[i].Exports = status.App, status.Exports
		}
	})
}

func (c *Client) statusOf(ctx context.Context, id string) (protocol.Status, error) {
	reply, err := c.mesh.Request(ctx, id, protocol.MethodStatus, nil)
	if err != nil {
		return protocol.Status{}, err
	}
	return wire.Unmarshal[protocol.Status](reply)
}

func absent(member mesh.Member) protocol.Status {
	status := present(member, protocol.Status{
		Name: member.Name, App: member.App, State: protocol.Offline, Version: member.Version, Hash: member.Hash,
		Tags: member.Tags, Exports: member.Exports,
	})
	status.LastSeen = member.LastSeen
	return status
}

func present(member mesh.Member, status protocol.Status) protocol.Status {
	status.ID, status.Addrs, status.Links = member.ID, member.Addrs, member.Links
	if status.Tags == nil {
		status.Tags = map[string]string{}
	}
	return status
}

func byName(nodes []protocol.Status) []protocol.Status {
	slices.SortFunc(nodes, func(a, b protocol.Status) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return nodes
}

// tracker follows the status of every node, also of those that come later.
type tracker struct {
	console *Client
	cancel  context.CancelFunc
	streams sync.WaitGroup
	changed chan struct{}

	mu       sync.Mutex
	members  []mesh.Member              // by name
	reported map[string]protocol.Status // by the nodes whose stream is open
}

func (c *Client) track(ctx context.Context, watch protocol.Watch) *tracker {
	ctx, cancel := context.WithCancel(ctx)
	t := &tracker{console: c, cancel: cancel, changed: make(chan struct{}, 1), reported: map[string]protocol.Status{}}
	following := map[string]context.CancelFunc{}
	review := func() <-chan struct{} {
		members, changed := c.members()
		byID := make(map[string]mesh.Member, len(members))
		for _, member := range members {
			if byID[member.ID] = member; member.Online && following[member.ID] == nil {
				ctx, cancel := context.WithCancel(ctx)
				following[member.ID] = cancel
				t.streams.Go(func() { t.follow(ctx, member.ID, wire.Marshal(watch)) })
			}
		}
		maps.DeleteFunc(following, func(id string, cancel context.CancelFunc) bool {
			if !byID[id].Online {
				cancel()
			}
			return !byID[id].Online
		})
		slices.SortStableFunc(members, func(a, b mesh.Member) int { return cmp.Compare(a.Name, b.Name) })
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
	return t
}

func (t *tracker) follow(ctx context.Context, id string, watch []byte) {
	for {
		_ = t.console.mesh.Stream(ctx, id, protocol.MethodWatch, watch, func(item []byte) error {
			status, err := wire.Unmarshal[protocol.Status](item)
			if err == nil {
				t.update(func() { t.reported[id] = status })
			}
			return err
		})
		if ctx.Err() == nil {
			t.update(func() { delete(t.reported, id) })
		}
		if clock.Sleep(ctx, t.console.clock, rewatchWait) != nil {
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

// nodes returns the fleet by name, and the ids of the nodes in reach that have yet to report.
func (t *tracker) nodes() (nodes []protocol.Status, silent map[string]bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	nodes, silent = make([]protocol.Status, 0, len(t.members)), map[string]bool{}
	for _, member := range t.members {
		if status, ok := t.reported[member.ID]; ok && member.Online {
			nodes = append(nodes, present(member, status))
			continue
		}
		if nodes = append(nodes, absent(member)); member.Online {
			silent[member.ID] = true
		}
	}
	return nodes, silent
}

func (t *tracker) stop() {
	t.cancel()
	t.streams.Wait()
}

// Watch calls each with the fleet's status, now and after every change, until ctx ends. Changes that come faster are merged.
func (c *Client) Watch(ctx context.Context, each func([]protocol.Status)) {
	t := c.track(ctx, protocol.Watch{})
	defer t.stop()
	// The first picture waits for every node, so that none shows as offline for an instant.
	overdue, stop := clock.After(c.clock, answerLimit)
	defer stop()
	for {
		select {
		case <-t.changed:
		case <-overdue:
			overdue = nil
		case <-ctx.Done():
			return
		}
		if nodes, silent := t.nodes(); len(silent) == 0 || overdue == nil {
			overdue = nil
			each(nodes)
		}
	}
}
