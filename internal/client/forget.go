package client

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/dustin/go-humanize/english"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// Forgotten names a forgotten node, and counts the durable messages that waited for it.
type Forgotten struct {
	Name                  string
	HandedOver, Discarded int
}

// goneNode is an offline member, or else a name for which messages wait in vain.
type goneNode struct {
	Forgotten
	receiver string // the member's id, or that name
	isMember bool
	senders  []sender
}

// sender is a node that may have messages for one that is to be forgotten.
type sender struct {
	protocol.Status
	protocol.Stranded
	tooOld bool // it cannot count them or hand them over, and drops them when it hears
}

// Forget drops the nodes that the selectors pick, which are gone for good, or names that no node has, and the ordinary messages
// for them. Durable ones go to a node of the same name. If any has none it changes nothing, unless discard is set, which needs
// a publisher. After an error too, it returns those that it has dropped.
func (p *Publisher) Forget(ctx context.Context, discard bool, selectors ...string) (dropped []Forgotten, err error) {
	n := p.nodes
	statuses := slices.DeleteFunc(n.Status(ctx), func(s protocol.Status) bool { return s.Queued == 0 })
	var gone []goneNode
	for _, selector := range selectors {
		found, err := p.findGone(ctx, selector, statuses)
		if err != nil {
			return nil, err
		}
		for _, node := range found {
			if slices.ContainsFunc(gone, func(other goneNode) bool { return other.receiver == node.receiver }) {
				continue
			}
			if err := n.countMessages(ctx, &node, discard); err != nil {
				return nil, err
			}
			gone = append(gone, node)
		}
	}
	for _, node := range gone {
		if err = p.drop(ctx, node); err != nil {
			break
		}
		dropped = append(dropped, node.Forgotten)
	}
	// Each link keeps its order, so an answer shows that the node has got the commands.
	return dropped, cmp.Or(err, n.collect(ctx, func(string, catalog.Announcement) {}))
}

// plansForStranger reports whether some release's waves list id, though no member has it.
func (p *Publisher) plansForStranger(ctx context.Context, id string) bool {
	if len(strangers([]string{id}, p.nodes.Members())) == 0 || p.releases.learn(ctx, false) != nil {
		return false
	}
	return slices.ContainsFunc(p.releases.catalog.Apps(), func(app string) bool {
		waves := p.releases.catalog.Release(app).Waves
		return waves != nil && slices.ContainsFunc(waves.Nodes, func(n release.Planned) bool { return n.ID == id })
	})
}

// findGone returns what a selector picks, each with those of statuses that may have messages for it. It passes over
// running nodes, since a machine that was replaced has left its name and its tags to the new one.
func (p *Publisher) findGone(ctx context.Context, selector string, statuses []protocol.Status) (gone []goneNode, err error) {
	sendersIf := func(test func(protocol.Status) bool) (senders []sender) {
		for _, s := range statuses {
			if test(s) {
				senders = append(senders, sender{Status: s})
			}
		}
		return senders
	}
	picked, err := p.nodes.Select(selector)
	offline := slices.DeleteFunc(slices.Clone(picked), func(m mesh.Member) bool { return m.Online })
	if len(offline) > 1 && offline[0].Name == selector {
		return nil, ambiguous(selector, offline)
	}
	for _, m := range offline {
		gone = append(gone, goneNode{Forgotten{Name: m.Name}, m.ID, true, sendersIf(func(s protocol.Status) bool { return s.App == m.App })})
	}
	if len(gone) > 0 {
		return gone, nil
	}
	if err != nil && p.plansForStranger(ctx, selector) {
		return []goneNode{{Forgotten{Name: selector}, selector, true, sendersIf(func(protocol.Status) bool { return true })}}, nil
	}
	if senders := sendersIf(func(s protocol.Status) bool { return slices.Contains(s.UnknownReceivers, selector) }); senders != nil {
		return []goneNode{{Forgotten{Name: selector}, selector, false, senders}}, nil
	}
	if err == nil {
		err = fault.Inputf("%s is running; stop it first, or cut it off with `luat-go revoke`", picked[0].Name)
	}
	return nil, err
}

// countMessages asks the senders what they have for a node, and refuses to lose a durable message without discard.
func (n *Nodes) countMessages(ctx context.Context, node *goneNode, discard bool) error {
	if err := n.askSenders(ctx, node.receiver, node.senders); err != nil {
		return err
	}
	for _, s := range node.senders {
		switch {
		case s.tooOld && !discard:
			return fault.Inputf("%s has queued messages, and its luat-go is too old to keep any durable ones for %s; "+
				"upgrade it first, or give them up with --discard-messages", s.Name, node.Name)
		case s.Replaced:
			node.HandedOver += s.Count
		default:
			node.Discarded += s.Count
		}
	}
	if node.Discarded > 0 && !discard {
		return fault.Inputf("forgetting %s would lose %s; start a replacement of the same name first, or add --discard-messages",
			node.Name, english.Plural(node.Discarded, "durable message", ""))
	}
	return nil
}

func (p *Publisher) drop(ctx context.Context, node goneNode) (err error) {
	for _, s := range node.senders {
		if s.Count > 0 && !s.Replaced {
			err = p.discard(ctx, s.ID, node.receiver)
		}
		if err == nil && !node.isMember {
			_, err = p.nodes.query(ctx, s.ID, protocol.MethodForget, []byte(node.receiver))
		}
		if errors.Is(err, fault.ErrBadInput) {
			return err
		} else if err != nil {
			return fault.Unreachablef("%s may still have messages for %s: %w", s.Name, node.Name, err)
		}
	}
	if node.isMember {
		p.nodes.mesh.Forget(node.receiver)
	}
	return nil
}

func (n *Nodes) askSenders(ctx context.Context, receiver string, senders []sender) error {
	failures := make([]error, len(senders))
	n.askEach(ctx, answerLimit, make([]mesh.Member, len(senders)), func(ctx context.Context, i int, _ mesh.Member) {
		s := &senders[i]
		reply, err := n.query(ctx, s.ID, protocol.MethodStranded, []byte(receiver))
		if err == nil {
			s.Stranded, err = wire.Unmarshal[protocol.Stranded](reply)
		}
		s.tooOld = errors.Is(err, mesh.ErrUnknownMethod)
		if err != nil && !s.tooOld {
			failures[i] = fault.Unreachablef("%s did not say what it has queued: %w", s.Name, err)
		}
	})
	return errors.Join(failures...)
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
