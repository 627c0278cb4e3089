package client

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
)

const (
	answerLimit = 3 * time.Second
	retryPause  = 200 * time.Millisecond
)

// Nodes finds the fleet's nodes, and asks them for their status, their logs and calls.
type Nodes struct {
	mesh        *mesh.Mesh
	clock       clock.Clock
	clockSynced func() bool
	changes     memberChanges
}

// Members returns the known nodes by name, without asking any. Ids are random, so nothing is listed in their order.
func (n *Nodes) Members() []mesh.Member { return byName(n.mesh.Members()) }

func ambiguous(name string, matches []mesh.Member) error {
	ids := make([]string, len(matches))
	for i, member := range matches {
		ids[i] = member.ID
		if len(member.Addrs) > 0 {
			ids[i] += " at " + member.Addrs[0]
		}
	}
	return fault.Inputf("%d nodes are called %q; use one of their ids: %s", len(matches), name, strings.Join(ids, ", "))
}

// label returns a member's name, with its id if another of members has that name too.
func label(member mesh.Member, members []mesh.Member) string {
	if slices.ContainsFunc(members, func(other mesh.Member) bool { return other.Name == member.Name && other.ID != member.ID }) {
		return member.Name + " (" + member.ID + ")"
	}
	return member.Name
}

// Online returns those of members that are in reach.
func Online(members []mesh.Member) []mesh.Member {
	return slices.DeleteFunc(slices.Clone(members), func(member mesh.Member) bool { return !member.Online })
}

// running returns the nodes in reach that run app.
func (n *Nodes) running(app string) []mesh.Member {
	return slices.DeleteFunc(n.Members(), func(m mesh.Member) bool { return !m.Online || m.App != app })
}

// collect asks each neighbour what has been published.
func (n *Nodes) collect(ctx context.Context, heard func(from string, announcement catalog.Announcement)) error {
	ctx, cancel := clock.WithTimeout(ctx, n.clock, answerLimit)
	defer cancel()
	var peers []string
	for _, neighbour := range n.mesh.Neighbours() {
		peers = append(peers, neighbour.ID)
	}
	request := func(id string) ([]byte, error) { return n.mesh.Request(ctx, id, protocol.MethodCatalog, nil) }
	if err := catalog.Collect(peers, request, heard); err != nil {
		return fault.Unreachablef("no node told what it runs: %w", err)
	}
	return nil
}

// askEach calls ask for all members at once, with limit for their answers, and returns when every call has.
func (n *Nodes) askEach(ctx context.Context, limit time.Duration, members []mesh.Member, ask func(ctx context.Context, i int, member mesh.Member)) {
	ctx, cancel := clock.WithTimeout(ctx, n.clock, limit)
	defer cancel()
	var asking sync.WaitGroup
	for i, member := range members {
		asking.Go(func() { ask(ctx, i, member) })
	}
	asking.Wait()
}

// memberChanges is the client's mesh.Handler. Only the list of members concerns it.
type memberChanges struct{ changed atomic.Pointer[chan struct{}] }

func (*memberChanges) Frame(string, byte, []byte) {}
func (*memberChanges) LinkUp(mesh.Neighbour)      {}
func (*memberChanges) Cloned()                    {}

func (m *memberChanges) MembersChanged([]mesh.Member, []string) {
	close(*m.changed.Swap(new(make(chan struct{}))))
}

// members returns the known nodes, and a channel that closes when they change.
func (n *Nodes) members() ([]mesh.Member, <-chan struct{}) {
	changed := *n.changes.changed.Load()
	return n.Members(), changed
}
