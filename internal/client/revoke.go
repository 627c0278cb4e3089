package client

import (
	"context"
	"slices"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/trust"
)

// Revoke cuts off the grants, and signs each app's release again so that it outranks all that they have signed.
func (p *Publisher) Revoke(ctx context.Context, owner *trust.Owner, grants []string) error {
	if err := p.releases.learn(ctx, true); err != nil {
		return err
	}
	// The revocation voids the facts of its nodes, so what they show is read first.
	progress := map[string]release.Progress{}
	for _, app := range p.releases.catalog.Apps() {
		progress[app], _ = p.progress(ctx, p.releases.catalog.Release(app)) // nothing may hold up a revocation
	}
	revocations := p.releases.catalog.Revocations()
	if slices.ContainsFunc(grants, func(id string) bool { return !revocations.Has(id) }) {
		revocations = owner.Revoke(revocations, grants...)
	}
	announcement := catalog.Announcement{Revocations: revocations.Raw}
	for _, app := range p.releases.catalog.Apps() {
		if current := p.releases.catalog.Release(app); current.Generation < revocations.Generation {
			manifest, err := release.Resign(current, revocations)
			if err == nil {
				manifest.Settle(progress[app])
				current, err = release.Sign(manifest, p.config.Membership)
			}
			if err != nil {
				return fault.Inputf("signing %s again: %w", app, err)
			}
			announcement.Releases = append(announcement.Releases, current.Raw)
		}
	}
	if err := p.releases.merge(announcement); err != nil {
		return err
	}
	// Every neighbour may just have been revoked, so a new link is given a moment.
	err := p.nodes.persist(ctx, func() error {
		limited, cancel := clock.WithTimeout(ctx, p.nodes.clock, answerLimit)
		defer cancel()
		return p.offer(limited, announcement, func() {})
	})
	if err != nil && !isRefusal(err) {
		return fault.Unreachablef("no node that is still trusted is in reach")
	}
	return err
}
