package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// repeatedInline is how many bytes of files go with pressing news also off the tree: less than asking costs.
	repeatedInline = 4 << 10

	briefestUpdate  = 100 * time.Millisecond
	updatePerMember = 10 * time.Millisecond
	longestUpdate   = time.Second
)

// usualUpdate is how long after its news a small release runs everywhere, also where nodes share a machine.
// What only a slow or broken update needs is put off for that long.
func (n *Node) usualUpdate() time.Duration {
	return min(briefestUpdate+updatePerMember*time.Duration(n.mesh.Reach()), longestUpdate)
}

// hear merges news, and passes on what was new before acting on it. So a major
// version is always ahead of the messages that it sends, and a release spreads also where it fails.
func (n *Node) hear(from string, news catalog.Announcement) error {
	learnt, refusals := n.catalog.Merge(news)
	app, blobs := n.catalog.Vouched(news.Blobs)
	if learnt.Any() {
		n.spread(from, learnt, blobs)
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
	if len(blobs) > 0 {
		n.supply.takeInline(app, blobs)
	}
	if learnt.Any() {
		n.supply.offeredBy(from)
		n.heard.raise()
		n.unsaved.raise()
	}
	return refusals
}

// spread sends news along a spanning tree, so that a node gets it once. A broken link may cut the tree, so the other neighbours are told too.
func (n *Node) spread(from string, learnt catalog.Learnt, blobs [][]byte) {
	var news catalog.Announcement
	if learnt.Revoked {
		news.Revocations = n.catalog.Revocations().Raw
	}
	for _, r := range learnt.Releases {
		news.Releases = append(news.Releases, r.Raw)
	}
	news.Blobs = blobs
	whole := wire.Marshal(news)
	aside := whole
	if learnt.Pressing && len(slices.Concat(blobs...)) > repeatedInline {
		news.Blobs = nil
		aside = wire.Marshal(news)
	}
	branches := n.mesh.Branches()
	for _, id := range n.listeners() {
		switch {
		case id == from:
		case slices.Contains(branches, id):
			n.mesh.Send(id, protocol.KindAnnouncement, mesh.Urgent, whole)
		case learnt.Pressing:
			n.mesh.Send(id, protocol.KindAnnouncement, mesh.Urgent, aside)
		default:
			n.untold.raise()
		}
	}
}

// listeners returns the neighbours that news is for.
func (n *Node) listeners() (ids []string) {
	for _, neighbour := range n.mesh.Neighbours() {
		if !neighbour.Client && !n.catalog.Revoked(neighbour.Grant.ID) {
			ids = append(ids, neighbour.ID)
		}
	}
	return ids
}

// repeatNews tells every neighbour what this node knows, a while after spread has left one out.
func (n *Node) repeatNews() {
	for {
		select {
		case <-n.untold:
		case <-n.ctx.Done():
			return
		}
		// A node that stops says it at once.
		_ = clock.Sleep(n.ctx, n.clock, n.usualUpdate())
		news := wire.Marshal(n.catalog.Announcement())
		for _, id := range n.listeners() {
			n.mesh.Send(id, protocol.KindAnnouncement, mesh.Urgent, news)
		}
	}
}

// learn asks the neighbours what they know, as a publisher must before it signs.
func (n *Node) learn(ctx context.Context) error {
	if err := n.mesh.Settled(ctx); err != nil {
		return err
	}
	ask := func(id string) ([]byte, error) { return n.mesh.Request(ctx, id, protocol.MethodCatalog, nil) }
	return catalog.Collect(n.listeners(), ask, func(from string, news catalog.Announcement) {
		if err := n.hear(from, news); err != nil && !errors.Is(err, catalog.ErrRevokedSigner) {
			n.log.Warn("refused what a peer sent", "peer", from, "error", fmt.Errorf("its catalog: %w", err))
		}
	})
}
