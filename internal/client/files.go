package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

const indexLimit = 30 * time.Second

func (c *Client) ask(ctx context.Context, peer string, request []byte) ([]byte, error) {
	return c.mesh.RequestBulk(ctx, peer, protocol.MethodBlobs, request)
}

// holders lists the nodes in reach, first those at hand that run app.
func (c *Client) holders(app string) []string {
	neighbours := c.mesh.Neighbours()
	rank := func(m mesh.Member) (rank int) {
		if m.App != app {
			rank += 2
		}
		if !slices.ContainsFunc(neighbours, func(n mesh.Neighbour) bool { return n.ID == m.ID }) {
			rank++
		}
		return rank
	}
	var ids []string
	for _, member := range slices.SortedFunc(slices.Values(Online(c.mesh.Members())), func(a, b mesh.Member) int { return cmp.Compare(rank(a), rank(b)) }) {
		ids = append(ids, member.ID)
	}
	return ids
}

// holder returns a node that has all the blobs, or "".
func (c *Client) holder(ctx context.Context, app string, hashes []blob.Hash) string {
	for _, id := range c.holders(app) {
		limited, cancel := clock.WithTimeout(ctx, c.clock, answerLimit)
		missing, err := transfer.Missing(limited, c.ask, id, hashes)
		if cancel(); err == nil && len(missing) == 0 {
			return id
		}
	}
	return ""
}

// content fetches the index of a release, or returns nil if no node in reach has it.
func (c *Client) content(ctx context.Context, app string, target release.Target) *release.Content {
	c.mu.Lock()
	offered := c.offered
	c.mu.Unlock()
	if offered != nil && offered.Hash == target.Content {
		return offered.Content
	}
	ctx, cancel := clock.WithTimeout(ctx, c.clock, indexLimit)
	defer cancel()
	holder := c.holder(ctx, app, []blob.Hash{target.Content})
	if holder == "" {
		return nil
	}
	scratch := store.NewMemory()
	defer scratch.Close()
	if transfer.Fetch(ctx, transfer.Job{
		Store: scratch, Clock: c.clock, Ask: c.ask, Peers: func() []string { return []string{holder} },
		Wanted: []transfer.Want{{Hash: target.Content, Size: target.IndexSize}},
	}) != nil {
		return nil
	}
	content, _ := build.ReadContent(scratch, target.Content)
	return content
}

// available reports whether some node in reach has the whole of a release.
func (c *Client) available(ctx context.Context, app string, target release.Target) bool {
	content := c.content(ctx, app, target)
	if content == nil {
		return false
	}
	hashes := []blob.Hash{target.Content}
	for _, file := range content.Files {
		hashes = append(hashes, file.Hash)
	}
	return c.holder(ctx, app, hashes) != ""
}
