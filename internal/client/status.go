package client

import (
	"context"
	"time"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
)

// slowAnswerLimit takes the place of answerLimit beyond a slow link. A request to a node that has gone fails sooner.
const slowAnswerLimit = 15 * time.Second

// Status asks every node in reach, and adds what is remembered of the others. The list is ordered by name.
func (n *Nodes) Status(ctx context.Context) []protocol.Status {
	nodes := n.statuses(ctx, n.Members())
	n.warn(nodes)
	return nodes
}

func (n *Nodes) statuses(ctx context.Context, members []mesh.Member) []protocol.Status {
	nodes := make([]protocol.Status, len(members))
	n.askEach(ctx, slowAnswerLimit, members, func(ctx context.Context, i int, member mesh.Member) {
		nodes[i] = absent(member)
		if !member.Online {
			return
		}
		ctx, giveUp := context.WithCancelCause(ctx)
		defer giveUp(nil)
		defer n.clock.AfterFunc(answerLimit, func() {
			if !n.mesh.Slow(member.ID) {
				giveUp(context.DeadlineExceeded)
			}
		})()
		if status, err := n.statusOf(ctx, member.ID); err == nil {
			nodes[i] = present(member, status)
		} else {
			nodes[i].Error = "it did not answer: " + err.Error()
		}
	})
	return nodes
}

// Refresh replaces the app and the exports of each stale member with what the node says now, if it answers.
func (n *Nodes) Refresh(ctx context.Context, members []mesh.Member, stale func(mesh.Member) bool) {
	limit := answerLimit
	if deadline, ok := ctx.Deadline(); ok {
		// A silent node must leave time for what follows.
		limit = min(limit, time.Until(deadline)/2)
	}
	n.askEach(ctx, limit, members, func(ctx context.Context, i int, member mesh.Member) {
		if !stale(member) {
			return
		}
		if status, err := n.statusOf(ctx, member.ID); err == nil {
			members[i].App, members[i].Exports = status.App, status.Exports
		}
	})
}

func (n *Nodes) statusOf(ctx context.Context, id string) (protocol.Status, error) {
	reply, sent, err := n.timedQuery(ctx, id, protocol.MethodStatus, nil)
	if err != nil {
		return protocol.Status{}, err
	}
	return decodeStatus(reply, sent.Add(n.clock.Now().Sub(sent)/2))
}

// absent is the status of a node that has given none.
func absent(member mesh.Member) protocol.Status {
	status := present(member, protocol.Status{
		Name: member.Name, App: member.App, State: protocol.Offline, Version: member.Version, Hash: member.Hash,
		Tags: member.Tags, Pinned: member.Pinned, Exports: member.Exports,
	})
	status.LastSeen = member.LastSeen
	return status
}

// present adds what only the mesh knows to the status that a node gave.
func present(member mesh.Member, status protocol.Status) protocol.Status {
	status.ID, status.Addrs, status.Links = member.ID, member.Addrs, member.Links
	if status.Tags == nil {
		status.Tags = map[string]string{}
	}
	return status
}
