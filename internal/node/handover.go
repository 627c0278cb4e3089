package node

import (
	"context"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// handOverPatience is how long Offer waits for a hand-over. The node then runs what it has until that ends.
const handOverPatience = 3 * time.Second

// handOver announces a release of this node's own once a neighbour has its files too, since a
// laptop that runs an app may be shut at any time. If no neighbour takes them, this node's copy must do.
func (g *gossip) handOver(announcement catalog.Announcement, announced func()) {
	ctx, cancel := context.WithCancel(g.ctx)
	heard, ended, resumePruning := make(chan struct{}), make(chan struct{}), g.fetcher.holdPruning()
	started := g.fetcher.start(func() {
		defer close(ended)
		defer resumePruning()
		defer cancel()
		var uploads sync.WaitGroup
		defer uploads.Wait()
		if !g.uploadToNeighbours(ctx, &uploads, announcement) && ctx.Err() != nil {
			return
		}
		if err := g.hear(g.mesh.ID(), announcement); err != nil {
			g.log.Error("the file is not published", "error", err)
		} else {
			announced()
		}
		close(heard)
	})
	if !started {
		cancel()
		return
	}
	g.endHandOver = func() { cancel(); <-ended }
	if !waitFor(ctx, g.clock, handOverPatience, heard) && ctx.Err() == nil {
		g.log.Info("the file is published once another node has all of its release")
	}
}

// start runs work that the node waits for as it stops, unless it has stopped.
func (f *fetcher) start(work func()) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.closed {
		f.working.Go(work)
	}
	return !f.closed
}

// uploadToNeighbours returns when one has announced the release, or all have failed. The rest go on in uploads.
func (g *gossip) uploadToNeighbours(ctx context.Context, uploads *sync.WaitGroup, announcement catalog.Announcement) (announced bool) {
	ids, payload := g.listeners(), wire.Marshal(announcement)
	results := make(chan error, len(ids))
	for _, id := range ids {
		uploads.Go(func() {
			results <- g.mesh.Stream(ctx, id, protocol.MethodUpload, payload, func([]byte) error { return nil })
		})
	}
	for range ids {
		if <-results == nil {
			return true
		}
	}
	return false
}
