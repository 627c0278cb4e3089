package client

import (
	"context"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
)

// Apply is Publish for a release that was signed out of reach, with the files of bundle. A member may.
func (p *Publisher) Apply(ctx context.Context, signed *release.Release, bundle *release.Bundle, wait Wait) (Rollout, error) {
	roll := p.nodes.callRoll(ctx, bundle.Content.App, bundle.Hash)
	defer roll.stop()
	if err := p.releases.learn(ctx, true); err != nil {
		return Rollout{}, err
	}
	current := p.releases.catalog.Release(signed.App)
	if current != nil && current.Target == signed.Target && current.Order().Compare(signed.Order()) >= 0 {
		f := newFollower(current, wait)
		f.rollout.Unchanged = true
		return p.deliver(ctx, f, roll, bundle, bundle.Content)
	}
	if p.releases.catalog.Revoked(signed.Signer.ID) {
		return Rollout{}, fault.Inputf("%s %s was packed by %q, whose invite has been revoked; have another publisher pack it", signed.App, signed.Version, signed.Signer.Name)
	}
	var previous *release.Content
	if current != nil {
		waves, err := p.progress(ctx, current)
		if err != nil {
			return Rollout{}, err
		}
		if err := signed.Follows(current, waves); err != nil {
			return Rollout{}, fault.Inputf("%s %s is out of date: %w, which the machine that packed it had not seen. "+
				"Run `luat-go status` there with a node in reach, and pack again", signed.App, signed.Version, err)
		}
		previous = p.releases.content(ctx, current.App, current.Target)
	}
	return p.deliver(ctx, newFollower(signed, wait), roll, bundle, previous)
}
