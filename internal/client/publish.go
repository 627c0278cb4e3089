package client

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/trust"
)

// Wait says how long a command follows a release through the fleet.
type Wait struct {
	// Timeout bounds the wait; the release stays published. Zero gives up after a minute in which no node moved.
	Timeout time.Duration
	// Expect is how many nodes must run the release, counting those that come in reach meanwhile.
	Expect int
	// Healthy waits through each node's probation.
	Healthy bool
	// None returns as soon as one node has stored the release.
	None bool
	// Progress, if set, sees the rollout after each change.
	Progress func(Rollout)
}

// Publishing holds the choices of Publish.
type Publishing struct {
	Wait
	// Force ignores ready, retries nodes that failed, and allows changed code under a used version and a broken API.
	Force bool
	// New allows an app name that the fleet does not know.
	New bool
	// Canary limits the release to the nodes that match: a name, or a tag as K=V.
	Canary string
}

// Publish signs a bundle, spreads it, and follows it to every node in reach. The rollout is valid after an
// error too if its Version is set: the release is published, but some node does not run it.
func (c *Client) Publish(ctx context.Context, bundle *release.Bundle, choices Publishing) (Rollout, error) {
	plan, current, previous, err := c.plan(ctx, bundle, choices)
	if err != nil {
		return Rollout{}, err
	}
	if !plan.Unchanged {
		if current, err = c.sign(plan.Manifest); err != nil {
			return Rollout{}, err
		}
	}
	c.mu.Lock()
	c.offered = bundle
	c.mu.Unlock()
	return c.roll(ctx, current, catalog.Announce(current, bundle, previous), plan.Unchanged, choices.Wait)
}

// plan returns the manifest for bundle, and the release and content that it would follow. Those two are valid after a refusal too.
func (c *Client) plan(ctx context.Context, bundle *release.Bundle, choices Publishing) (plan release.Plan, current *release.Release, previous *release.Content, err error) {
	if err := c.learnToPublish(ctx); err != nil {
		return plan, nil, nil, err
	}
	app, apps := bundle.Content.App, c.catalog.Apps()
	if current = c.catalog.Release(app); current == nil && !choices.New {
		return plan, nil, nil, fault.Inputf("the fleet has no app %q; add --new if it is a new one, or else set `name` in its table%s", app, nearest.Hint(app, apps))
	}
	if current != nil {
		if previous = bundle.Content; current.Content != bundle.Hash {
			previous = c.content(ctx, current.App, current.Target)
		}
		if current, err = c.trusted(current); err != nil {
			return plan, nil, nil, err
		}
	}
	options := c.options()
	options.Force, options.Canary = choices.Force, choices.Canary
	plan, err = release.Publish(current, previous, bundle, options)
	if errors.Is(err, release.ErrBreaksAPI) {
		// A release that ran nowhere has no callers.
		if target, ok := release.LatestRun(current.History, c.ran(ctx, app)); ok && target != current.Target {
			options.Callers = c.content(ctx, app, target)
			plan, err = release.Publish(current, previous, bundle, options)
		}
	}
	if err != nil {
		return plan, current, previous, fault.Input(err)
	}
	if canary := (release.Canary{Selector: choices.Canary}); choices.Canary != "" &&
		!slices.ContainsFunc(c.mesh.Members(), func(m mesh.Member) bool { return m.Online && m.App == app && canary.Matches(m.Name, m.Tags) }) {
		err = fault.Inputf("the canary %q matches no node of %s in reach; give a node's name, or a tag as K=V", choices.Canary, app)
	}
	return plan, current, previous, err
}

// trusted refuses to build on a release whose signer has been revoked since the console heard of it.
func (c *Client) trusted(current *release.Release) (*release.Release, error) {
	if c.catalog.Revoked(current.Signer.ID) {
		return nil, fault.Inputf("the publisher of %s %v has been revoked; the owner must run `luat-go revoke` again, with a node in reach", current.App, current.Version)
	}
	return current, nil
}

func (c *Client) learnToPublish(ctx context.Context) error {
	if c.config.Membership.Grant.Role != trust.Publisher {
		return fault.Input(trust.ErrNotPublisher)
	}
	// Knowing of a disowned release keeps a publisher from starting its app's history afresh.
	return c.learn(ctx, true)
}

func (c *Client) options() release.Options {
	return release.Options{By: c.config.Author, At: c.clock.Now().Unix(), Revocations: c.catalog.Revocations()}
}

func (c *Client) sign(manifest release.Manifest) (*release.Release, error) {
	signed, err := release.Sign(manifest, c.config.Membership)
	return signed, fault.Input(err)
}

// current returns the newest release of app, or of the only app if that is empty.
func (c *Client) current(app string) (*release.Release, error) {
	apps := c.catalog.Apps()
	switch {
	case len(apps) == 0:
		return nil, fault.Inputf("the fleet has no app yet; start one with `luat-go run FILE`")
	case app == "" && len(apps) > 1:
		return nil, fault.Inputf("the fleet has several apps; add --app and one of %s", strings.Join(apps, ", "))
	case app == "":
		app = apps[0]
	case !slices.Contains(apps, app):
		return nil, fault.Inputf("the fleet has no app %q%s", app, nearest.Hint(app, apps))
	}
	return c.catalog.Release(app), nil
}

func (c *Client) currentToChange(ctx context.Context, app string) (*release.Release, error) {
	if err := c.learnToPublish(ctx); err != nil {
		return nil, err
	}
	current, err := c.current(app)
	if err != nil {
		return nil, err
	}
	return c.trusted(current)
}

// Promote gives an app's canary release to every node, unless it has failed on a canary in reach.
func (c *Client) Promote(ctx context.Context, app string, wait Wait) (Rollout, error) {
	current, err := c.currentToChange(ctx, app)
	if err != nil {
		return Rollout{}, err
	}
	manifest, err := release.Promote(current, c.options())
	if err != nil {
		return Rollout{}, fault.Input(err)
	}
	canaries := slices.DeleteFunc(Online(c.mesh.Members()), func(m mesh.Member) bool {
		return m.App != current.App || !current.Canary.Matches(m.Name, m.Tags)
	})
	for _, node := range c.statuses(ctx, canaries) {
		if node.State == protocol.Failed && node.Order == current.Order() {
			return Rollout{}, fault.Inputf("the canary %v failed on %s (%s); end it with `luat-go rollback`, publish a fix, or give it to all with `luat-go publish --force`",
				current.Version, node.Name, node.Error)
		}
	}
	return c.reissue(ctx, manifest, wait)
}

// Rollback takes an app back to version, or by one step if that is empty.
func (c *Client) Rollback(ctx context.Context, app, version string, discardState bool, wait Wait) (Rollout, error) {
	var to *crdt.Version
	if version != "" {
		parsed, err := crdt.ParseVersion(version)
		if err != nil {
			return Rollout{}, fault.Input(err)
		}
		to = &parsed
	}
	current, err := c.currentToChange(ctx, app)
	if err != nil {
		return Rollout{}, err
	}
	options := c.options()
	if to == nil {
		options.Ran = c.ran(ctx, current.App)
	}
	manifest, err := release.Rollback(current, c.content(ctx, current.App, current.Target), to, discardState, options)
	if err != nil {
		return Rollout{}, fault.Input(err)
	}
	return c.reissue(ctx, manifest, wait)
}

// reissue publishes a manifest whose files the fleet already has.
func (c *Client) reissue(ctx context.Context, manifest release.Manifest, wait Wait) (Rollout, error) {
	if !c.available(ctx, manifest.App, manifest.Target) {
		return Rollout{}, fault.Inputf("no node in reach still has the files of %v; publish them again under a higher version", manifest.Version)
	}
	signed, err := c.sign(manifest)
	if err != nil {
		return Rollout{}, err
	}
	return c.roll(ctx, signed, protocol.Announcement{Releases: [][]byte{signed.Raw}}, false, wait)
}
