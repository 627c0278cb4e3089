package client

import (
	"context"
	"errors"
	"slices"

	"github.com/dustin/go-humanize/english"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// Forgotten counts the durable messages that waited for a forgotten node.
type Forgotten struct{ HandedOver, Discarded int }

// sender is a node that may have messages for one that is to be forgotten.
type sender struct {
	protocol.Status
	protocol.Stranded
	tooOld bool // it cannot count them or hand them over, and drops them when it hears
}

// Forget drops a node that is gone for good, or a name that no node has, and the ordinary messages for it.
// Durable ones go to a node of the same name. If there is none it changes nothing, unless discard is set, which needs a publisher.
func (p *Publisher) Forget(ctx context.Context, node string, discard bool) (Forgotten, error) {
	n := p.nodes
	receiver, statuses, isMember, err := n.findGone(ctx, node)
	if err != nil {
		return Forgotten{}, err
	}
	senders, err := n.findSenders(ctx, receiver, statuses)
	if err != nil {
		return Forgotten{}, err
	}
	var result Forgotten
	for _, s := range senders {
		switch {
		case s.tooOld && !discard:
			return Forgotten{}, fault.Inputf("%s has queued messages, and its luat-go is too old to keep any durable ones for %s; "+
				"upgrade it first, or give them up with --discard-messages", s.Name, node)
		case s.Replaced:
			result.HandedOver += s.Count
		default:
			result.Discarded += s.Count
		}
	}
	if result.Discarded > 0 && !discard {
		return Forgotten{}, fault.Inputf("forgetting %s would lose %s; start a replacement of the same name first, or add --discard-messages",
			node, english.Plural(result.Discarded, "durable message", ""))
	}
	for _, s := range senders {
		if s.Count > 0 && !s.Replaced {
			err = p.discard(ctx, s.ID, receiver)
		}
		if err == nil && !isMember {
			_, err = n.mesh.Request(ctx, s.ID, protocol.MethodForget, []byte(receiver))
		}
		if errors.Is(err, fault.ErrBadInput) {
			return Forgotten{}, err
		} else if err != nil {
			return Forgotten{}, fault.Unreachablef("%s may still have messages for %s: %w", s.Name, node, err)
		}
	}
	if !isMember {
		return result, nil
	}
	n.mesh.Forget(receiver)
	// Each link keeps its order, so an answer shows that the node has got the command.
	return result, n.collect(ctx, func(string, catalog.Announcement) {})
}

// findGone returns the id of an offline member, or else a name for which messages wait in vain; and the nodes that may have some.
func (n *Nodes) findGone(ctx context.Context, node string) (receiver string, senders []protocol.Status, isMember bool, err error) {
	// A machine that was replaced has left its name to the new one.
	gone := slices.DeleteFunc(n.mesh.Members(), func(m mesh.Member) bool { return m.Online || m.Name != node && m.ID != node })
	if len(gone) > 1 {
		return "", nil, false, ambiguous(node, gone)
	}
	senders = slices.DeleteFunc(n.Status(ctx), func(s protocol.Status) bool { return s.Queued == 0 })
	if len(gone) == 1 {
		return gone[0].ID, slices.DeleteFunc(senders, func(s protocol.Status) bool { return s.App != gone[0].App }), true, nil
	}
	senders = slices.DeleteFunc(senders, func(s protocol.Status) bool { return !slices.Contains(s.UnknownReceivers, node) })
	if len(senders) > 0 {
		return node, senders, false, nil
	}
	member, err := n.Find(node)
	if err == nil {
		err = fault.Inputf("%s is running; stop it first, or cut it off with `luat-go revoke`", member.Name)
	}
	return "", nil, false, err
}

func (n *Nodes) findSenders(ctx context.Context, receiver string, statuses []protocol.Status) ([]sender, error) {
	senders, failures := make([]sender, len(statuses)), make([]error, len(statuses))
	n.askEach(ctx, answerLimit, make([]mesh.Member, len(statuses)), func(ctx context.Context, i int, _ mesh.Member) {
		s := &senders[i]
		s.Status = statuses[i]
		reply, err := n.mesh.Request(ctx, s.ID, protocol.MethodStranded, []byte(receiver))
		if err == nil {
			s.Stranded, err = wire.Unmarshal[protocol.Stranded](reply)
		}
		s.tooOld = errors.Is(err, mesh.ErrUnknownMethod)
		if err != nil && !s.tooOld {
			failures[i] = fault.Unreachablef("%s did not say what it has queued: %w", s.Name, err)
		}
	})
	return senders, errors.Join(failures...)
}

func (p *Publisher) discard(ctx context.Context, id, receiver string) error {
	_, signed, err := sign(ctx, p, id, protocol.MethodDiscard, func(r protocol.Request) protocol.Discard {
		return protocol.Discard{Request: r, Receiver: receiver}
	})
	if err == nil {
		_, err = p.nodes.mesh.Request(ctx, id, protocol.MethodDiscard, signed)
	}
	return err
}
