package client

import (
	"context"
	"slices"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
)

// Promote ends an app's canary or waves by giving their release to every node, unless they are halted.
func (p *Publisher) Promote(ctx context.Context, app string, wait Wait) (Rollout, error) {
	return p.promote(ctx, app, false, wait)
}

// ForcePromote is Promote, also after a halt. The nodes on which the release failed try it again.
func (p *Publisher) ForcePromote(ctx context.Context, app string, wait Wait) (Rollout, error) {
	return p.promote(ctx, app, true, wait)
}

func (p *Publisher) promote(ctx context.Context, app string, force bool, wait Wait) (Rollout, error) {
	current, options, err := p.currentToChange(ctx, app)
	if err != nil {
		return Rollout{}, err
	}
	options.Force = force
	manifest, err := release.Promote(current, options)
	if err != nil {
		return Rollout{}, fault.Input(err)
	}
	return p.reissue(ctx, manifest, wait)
}

// Rollback takes an app back to version, or by one step if that is empty.
func (p *Publisher) Rollback(ctx context.Context, app, version string, discardState bool, wait Wait) (Rollout, error) {
	var to *crdt.Version
	if version != "" {
		parsed, err := crdt.ParseVersion(version)
		if err != nil {
			return Rollout{}, fault.Input(err)
		}
		to = &parsed
	}
	current, options, err := p.currentToChange(ctx, app)
	if err != nil {
		return Rollout{}, err
	}
	if to == nil && discardState && p.rollbackRefused(ctx, current) {
		to = &current.Version
	}
	if to == nil {
		options.Ran = p.releases.ran(ctx, current.App)
	}
	manifest, err := release.Rollback(current, p.releases.content(ctx, current.App, current.Target), to, discardState, options)
	if err != nil {
		return Rollout{}, fault.Input(err)
	}
	return p.reissue(ctx, manifest, wait)
}

// rollbackRefused reports whether current is a rollback that has failed on a node in reach. Consent is then meant for it, and not for one more.
func (p *Publisher) rollbackRefused(ctx context.Context, current *release.Release) bool {
	last := len(current.History) - 1
	if current.DiscardState || last < 0 || current.History[last].Kind != release.KindRollback {
		return false
	}
	return slices.ContainsFunc(p.nodes.statuses(ctx, p.nodes.running(current.App)), func(node protocol.Status) bool {
		return node.State == protocol.Failed && node.Order == current.Order()
	})
}

// reissue publishes a manifest whose files the fleet already has.
func (p *Publisher) reissue(ctx context.Context, manifest release.Manifest, wait Wait) (Rollout, error) {
	roll := p.nodes.callRoll(ctx, manifest.App, manifest.Content)
	defer roll.stop()
	if !p.releases.available(ctx, manifest.App, manifest.Target) {
		return Rollout{}, fault.Inputf("no node in reach still has the files of %v; publish them again under a higher version", manifest.Version)
	}
	signed, err := release.Sign(manifest, p.config.Membership)
	if err != nil {
		return Rollout{}, fault.Input(err)
	}
	return p.rollOut(ctx, newFollower(signed, wait), roll, catalog.Announcement{Releases: [][]byte{signed.Raw}})
}

// currentToChange returns an app's release, and the options with which to follow it.
func (p *Publisher) currentToChange(ctx context.Context, app string) (current *release.Release, options release.Options, err error) {
	if err := p.prepare(ctx); err != nil {
		return nil, options, err
	}
	if current, err = p.latest(app); err != nil {
		return nil, options, err
	}
	options = p.options()
	options.Progress, err = p.progress(ctx, current)
	return current, options, err
}
