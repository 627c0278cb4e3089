package client

import (
	"context"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
)

// newestLimit is how long Newest waits for a silent neighbour, since it holds up the end of a command.
const newestLimit = time.Second

// Newest asks the neighbours once, and calls each with the newest release of every app. Once ctx has ended, it tells what it knew.
func (c *Client) Newest(ctx context.Context, each func(release.Seen)) {
	asking, cancel := clock.WithTimeout(ctx, c.clock, newestLimit)
	defer cancel()
	// What is refused, or out of reach, leaves what was known.
	_ = c.collect(asking, func(_ string, announcement catalog.Announcement) { _ = c.merge(announcement) })
	for _, app := range c.catalog.Apps() {
		r := c.catalog.Release(app)
		index := func() *release.Content { return c.content(ctx, app, r.Target) }
		progress := func() release.Progress {
			known, _ := c.progress(ctx, r)
			return known
		}
		each(release.Seen{Release: r, Index: index, Progress: progress})
	}
}
