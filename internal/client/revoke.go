package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/trust"
)

// Revoke cuts off the grants, and signs each app's release again so that it outranks all that they have signed.
func (c *Client) Revoke(ctx context.Context, owner *trust.Owner, grants []string) error {
	if err := c.learn(ctx, true); err != nil {
		return err
	}
	revocations := c.catalog.Revocations()
	if slices.ContainsFunc(grants, func(id string) bool { return !revocations.Has(id) }) {
		revocations = owner.Revoke(revocations, grants...)
	}
	news := protocol.Announcement{Revocations: revocations.Raw}
	for _, app := range c.catalog.Apps() {
		if current := c.catalog.Release(app); current.Generation < revocations.Generation {
			manifest, err := release.Resign(current, revocations)
			if err == nil {
				current, err = c.sign(manifest)
			}
			if err != nil {
				return fmt.Errorf("signing %s again: %w", app, err)
			}
			news.Releases = append(news.Releases, current.Raw)
		}
	}
	if _, err := c.catalog.Merge(news); err != nil {
		return err
	}
	if c.config.Revoked != nil {
		c.config.Revoked(revocations)
	}
	// The node at hand may be one of the revoked, and so may not pass the news on.
	c.mesh.Recheck()
	return c.offerToTrusted(ctx, news)
}

// offerToTrusted hands news to the nodes at hand, waiting a moment for a link if none is left.
func (c *Client) offerToTrusted(ctx context.Context, news protocol.Announcement) error {
	ctx, cancel := clock.WithTimeout(ctx, c.clock, answerLimit)
	defer cancel()
	for {
		err := c.offer(ctx, news, func() {})
		if _, refused := errors.AsType[mesh.MethodError](err); err == nil || refused {
			return err
		}
		if clock.Sleep(ctx, c.clock, rewatchWait) != nil {
			return fault.Unreachablef("no node that is still trusted is in reach")
		}
	}
}
