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
	// repeatedInline is how many bytes of files a pressing announcement carries to neighbours off the spanning tree. So few cost less than a request.
	repeatedInline = 4 << 10

	briefestUpdate  = 100 * time.Millisecond
	updatePerMember = 10 * time.Millisecond
	longestUpdate   = time.Second
)

// gossip hears announcements of releases and revocations, and passes them on.
type gossip struct {
	*env
	records *records
	fetcher *fetcher
	heard   signal // the catalog has changed
	untold  signal // a neighbour may have missed the latest announcement

	endHandOver func() // the latest, if there was one; only Offer uses it
}

// usualUpdate is how long after its announcement a small release runs everywhere, also where nodes share a machine.
// Repeated announcements and reports of progress wait for that long, since most updates need neither.
func (g *gossip) usualUpdate() time.Duration {
	return min(briefestUpdate+updatePerMember*time.Duration(g.mesh.Reach()), longestUpdate)
}

// hear merges an announcement, and passes on what was new before acting on it. So a major
// version is always ahead of the messages that it sends, and a release spreads also where it fails.
func (g *gossip) hear(from string, announcement catalog.Announcement) error {
	learnt, refusals := g.catalog.Merge(announcement)
	app, blobs := g.catalog.Vouched(announcement.Blobs)
	if learnt.Any() {
		g.spread(from, learnt, catalog.Announcement{Blobs: blobs, Root: announcement.Root})
	}
	if learnt.Revoked {
		g.mesh.Recheck()
		g.signed.revoked(g.catalog.Revocations())
		if g.config.Revoked != nil {
			g.config.Revoked(g.catalog.Revocations())
		}
	}
	for _, r := range learnt.Releases {
		g.fetcher.dropObsolete(r.App)
	}
	if len(blobs) > 0 {
		g.fetcher.takeInline(app, blobs)
	}
	if learnt.Any() {
		g.fetcher.offeredBy(from)
		g.heard.raise()
		g.records.unsaved.raise()
	}
	return refusals
}

// spread adds what was learnt to an announcement, and sends that along a spanning tree, so that a node gets it once.
// A broken link may cut the tree, so the other neighbours are told too.
func (g *gossip) spread(from string, learnt catalog.Learnt, announcement catalog.Announcement) {
	if learnt.Revoked {
		announcement.Revocations = g.catalog.Revocations().Raw
	}
	for _, r := range learnt.Releases {
		announcement.Releases = append(announcement.Releases, r.Raw)
	}
	whole := wire.Marshal(announcement)
	aside := whole
	if learnt.Pressing && len(slices.Concat(announcement.Blobs...)) > repeatedInline {
		announcement.Blobs = nil
		aside = wire.Marshal(announcement)
	}
	branches := g.mesh.Branches(announcement.Root)
	for _, id := range g.listeners() {
		switch {
		case id == from:
		case slices.Contains(branches, id):
			g.mesh.Send(id, protocol.KindAnnouncement, mesh.Urgent, whole)
		case learnt.Pressing:
			g.mesh.Send(id, protocol.KindAnnouncement, mesh.Urgent, aside)
		default:
			g.untold.raise()
		}
	}
}

// listeners returns the neighbours that announcements are for.
func (g *gossip) listeners() (ids []string) {
	for _, neighbour := range g.mesh.Neighbours() {
		if !neighbour.Client && !g.catalog.Revoked(neighbour.Grant.ID) {
			ids = append(ids, neighbour.ID)
		}
	}
	return ids
}

// repeat tells every neighbour what this node knows, a while after spread has left one out.
func (g *gossip) repeat() {
	for g.untold.wait(g.ctx) {
		// A node that is stopping sends it at once.
		_ = clock.Sleep(g.ctx, g.clock, g.usualUpdate())
		announcement := wire.Marshal(g.catalog.Announcement())
		for _, id := range g.listeners() {
			g.mesh.Send(id, protocol.KindAnnouncement, mesh.Urgent, announcement)
		}
	}
}

// learn asks the neighbours what they know, for at most limit. With nobody in reach, nothing changes.
func (g *gossip) learn(ctx context.Context, limit time.Duration) {
	ctx, cancel := clock.WithTimeout(ctx, g.clock, limit)
	defer cancel()
	err := g.mesh.Settled(ctx)
	if err == nil {
		ask := func(id string) ([]byte, error) { return g.mesh.Request(ctx, id, protocol.MethodCatalog, nil) }
		err = catalog.Collect(g.listeners(), ask, func(from string, announcement catalog.Announcement) {
			if err := g.hear(from, announcement); err != nil && !errors.Is(err, catalog.ErrRevokedSigner) {
				g.log.Warn("refused what a peer sent", "peer", from, "error", fmt.Errorf("its catalog: %w", err))
			}
		})
	}
	if err != nil {
		g.log.Debug("no other node is in reach", "error", err)
	}
}
