package client

import (
	"context"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
)

// Newest returns the newest release of each app that the client knows, after asking its neighbours once.
func (r *Releases) Newest(ctx context.Context) (newest []*release.Release) {
	// What is refused, or out of reach, leaves what was known.
	_ = r.nodes.collect(ctx, func(_ string, announcement catalog.Announcement) { _ = r.merge(announcement) })
	for _, app := range r.catalog.Apps() {
		newest = append(newest, r.catalog.Release(app))
	}
	return newest
}

// Index returns the content of a release, or nil if no node in reach has it.
func (r *Releases) Index(ctx context.Context, of *release.Release) *release.Content {
	return r.content(ctx, of.App, of.Target)
}
