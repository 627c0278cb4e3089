package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

// Members returns the known nodes, without asking any.
func (c *Client) Members() []mesh.Member { return c.mesh.Members() }

// Find returns the one node with that id or name. Among several of one name it takes the only one in reach.
func (c *Client) Find(node string) (mesh.Member, error) {
	var matches []mesh.Member
	var names []string
	for _, member := range c.mesh.Members() {
		if member.ID == node {
			return member, nil
		}
		if names = append(names, member.Name); member.Name == node {
			matches = append(matches, member)
		}
	}
	if online := Online(matches); len(online) > 0 {
		matches = online
	}
	switch len(matches) {
	case 0:
		slices.Sort(names)
		return mesh.Member{}, fault.Inputf("there is no node %q%s", node, nearest.Hint(node, slices.Compact(names)))
	case 1:
		return matches[0], nil
	}
	return mesh.Member{}, ambiguous(node, matches)
}

func ambiguous(name string, matches []mesh.Member) error {
	ids := make([]string, len(matches))
	for i, member := range matches {
		ids[i] = member.ID
	}
	return fault.Inputf("%d nodes are called %q; use one of their ids: %s", len(matches), name, strings.Join(ids, ", "))
}

// Online returns those of members that are in reach.
func Online(members []mesh.Member) []mesh.Member {
	return slices.DeleteFunc(slices.Clone(members), func(member mesh.Member) bool { return !member.Online })
}

// Call sends an unversioned call to an export of the node with that id, and returns the first result as JSON.
// A failed call gives an *actor.Error. If ctx has a deadline, the call does not begin after it.
func (c *Client) Call(ctx context.Context, id, export, method string, args actor.Values) ([]byte, error) {
	if len(args.Data) > actor.MaxSize {
		return nil, fault.Inputf("the arguments have %d bytes, and the limit of a message is 16 MiB", len(args.Data))
	}
	call := protocol.Call{Export: export, Method: method, Args: args.Data}
	if deadline, ok := ctx.Deadline(); ok {
		call.TTL = max(time.Until(deadline), time.Millisecond)
	}
	reply, err := c.mesh.Request(ctx, id, protocol.MethodCall, wire.Marshal(call))
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fault.Unreachablef("%s.%s was not answered in time, and may or may not have run", export, method)
	case errors.Is(err, mesh.ErrUnreachable):
		return nil, fault.Unreachablef("the node went out of reach, and %s.%s may or may not have run", export, method)
	case err != nil:
		return nil, err
	}
	answer, err := wire.Unmarshal[protocol.Answer](reply)
	if err != nil {
		return nil, fmt.Errorf("the node's answer: %w", err)
	}
	if answer.Error != nil {
		return nil, answer.Error
	}
	return answer.Result, nil
}

// Forget drops a node that is gone for good, and what other nodes have queued for it.
func (c *Client) Forget(ctx context.Context, node string) error {
	// A machine that was replaced has left its name to the new one.
	gone := slices.DeleteFunc(c.mesh.Members(), func(m mesh.Member) bool { return m.Online || m.Name != node && m.ID != node })
	if len(gone) > 1 {
		return ambiguous(node, gone)
	}
	if len(gone) == 0 {
		member, err := c.Find(node)
		if err == nil {
			return fault.Inputf("%s is running; stop it first, or cut it off with `luat-go revoke`", member.Name)
		}
		return c.forgetName(ctx, node, err)
	}
	c.mesh.Forget(gone[0].ID)
	// The answer follows the order on each link.
	return c.learn(ctx, false)
}

// forgetName drops what is queued for a name that no node has. It returns unknown if nothing is.
func (c *Client) forgetName(ctx context.Context, name string, unknown error) error {
	senders := slices.DeleteFunc(c.Status(ctx), func(s protocol.Status) bool { return !slices.Contains(s.UnknownReceivers, name) })
	if len(senders) == 0 {
		return unknown
	}
	for _, sender := range senders {
		if _, err := c.mesh.Request(ctx, sender.ID, protocol.MethodForget, []byte(name)); err != nil {
			return fault.Unreachablef("%s still has messages for %q: %w", sender.Name, name, err)
		}
	}
	return nil
}
