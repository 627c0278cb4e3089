package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/catalog"
	"github.com/luat-go/luat-go/internal/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

// repeatedInline is how many bytes of files go also to a neighbour that should get them from the sender: less than asking costs.
const repeatedInline = 4 << 10

// handler is the node as the mesh sees it.
type handler Node

// Frame implements mesh.Handler.
func (h *handler) Frame(from string, kind byte, payload []byte) {
	n := (*Node)(h)
	var err error
	switch kind {
	case protocol.KindNews:
		var news protocol.News
		if news, err = wire.Unmarshal[protocol.News](payload); err == nil {
			err = n.hear(from, news)
		}
	case protocol.KindHave:
		n.supply.offeredBy(from)
	case protocol.KindActor, protocol.KindShared:
		// Both protocols repair a loss, so a frame that comes too early can be dropped.
		r := n.runner.Load()
		if _, stranger := n.strangers.Load(from); r == nil || stranger {
			return
		}
		if kind == protocol.KindActor {
			err = r.system.Receive(from, payload)
		} else {
			err = r.shared.Receive(from, payload)
		}
	}
	if err == nil {
		return
	}
	if count := n.refusals.Add(1); count <= 20 || count&(count-1) == 0 {
		n.log.Warn("refused what a peer sent", "peer", from, "error", err, "refusals", count)
	}
}

// LinkUp implements mesh.Handler.
func (h *handler) LinkUp(neighbour mesh.Neighbour) {
	if !neighbour.Client {
		h.mesh.Send(neighbour.ID, protocol.KindNews, mesh.Urgent, wire.Marshal(h.catalog.News()))
		h.supply.offeredBy("")
	}
}

// MembersChanged implements mesh.Handler.
func (h *handler) MembersChanged(changed []mesh.Member, gone []string) {
	h.meeting.Lock()
	defer h.meeting.Unlock()
	if r := h.runner.Load(); r != nil {
		r.meet(changed, gone)
	}
}

// Cloned implements mesh.Handler.
func (h *handler) Cloned() { h.stop(ErrCloned) }

// meet tells the app's actors and shared data of its other nodes.
func (r *runner) meet(changed []mesh.Member, gone []string) {
	for _, member := range changed {
		if member.App == r.app {
			r.strangers.Delete(member.ID)
			version, _ := crdt.ParseVersion(member.Version) // none until the app runs there
			r.system.Meet(actor.Peer{
				Node: actor.Node{ID: member.ID, Name: member.Name}, Version: version, Exports: member.Exports, Connected: member.Online,
			})
		} else if member.App != "" {
			r.strangers.Store(member.ID, true)
			// It may have run this app before, and may again, so what waits for it stays.
			if known := r.system.Info(member.ID); known.ID == member.ID {
				r.system.Meet(actor.Peer{Node: known.Node})
			}
		}
	}
	for _, id := range gone {
		r.strangers.Delete(id)
		r.system.Forget(id)
	}
	r.shared.SetPartners(r.mesh.Partners(r.app))
}

// hear merges news, and passes on what was new before acting on it. So a release is
// always ahead of the messages that it sends, and spreads also where it fails.
func (n *Node) hear(from string, news protocol.News) error {
	learnt, refusals := n.catalog.Merge(news)
	if learnt.Any() {
		n.spread(from, learnt, news.Blobs)
	}
	if learnt.Revoked {
		n.mesh.Recheck()
		if n.config.Revoked != nil {
			n.config.Revoked(n.catalog.Revocations())
		}
	}
	for _, r := range learnt.Releases {
		n.supply.dropObsolete(r.App)
	}
	if len(news.Blobs) > 0 {
		n.supply.takeInline(news.Blobs)
	}
	if learnt.Any() {
		n.supply.offeredBy(from)
		n.heard.raise()
		n.unsaved.raise()
	}
	return refusals
}

func (n *Node) spread(from string, learnt catalog.Learnt, blobs [][]byte) {
	var news protocol.News
	if learnt.Revoked {
		news.Revocations = n.catalog.Revocations().Raw
	}
	for _, r := range learnt.Releases {
		news.Releases = append(news.Releases, r.Raw)
	}
	bare := wire.Marshal(news)
	whole := bare
	if len(learnt.Releases) == 1 && len(blobs) > 0 {
		news.Blobs = catalog.Vouched(learnt.Releases[0], blobs)
		if whole = wire.Marshal(news); len(whole)-len(bare) <= repeatedInline {
			bare = whole
		}
	}
	for _, neighbour := range n.mesh.Neighbours() {
		switch {
		case neighbour.Client || neighbour.ID == from || n.catalog.Revoked(neighbour.Grant.ID):
		case n.mesh.Adjacent(from, neighbour.ID) && from != n.ID():
			n.mesh.Send(neighbour.ID, protocol.KindNews, mesh.Urgent, bare)
		default:
			n.mesh.Send(neighbour.ID, protocol.KindNews, mesh.Urgent, whole)
		}
	}
}

// learn asks the neighbours what they know, as a publisher must before it signs.
func (n *Node) learn(ctx context.Context) error {
	if err := n.mesh.Settled(ctx); err != nil {
		return err
	}
	return catalog.Ask(ctx, n.mesh, func(from string, news protocol.News) {
		if err := n.hear(from, news); err != nil && !errors.Is(err, catalog.ErrRevokedSigner) {
			n.log.Warn("refused what a peer sent", "peer", from, "error", fmt.Errorf("its catalog: %w", err))
		}
	})
}
