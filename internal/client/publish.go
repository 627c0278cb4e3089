package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/trust"
)

// Publisher does what needs a publisher's key. For a member, those methods give trust.ErrNotPublisher.
type Publisher struct {
	config   Config
	nodes    *Nodes
	releases *Releases
	records  *Records
	backups  offeredBackups
}

// Publishing holds the choices of Publish.
type Publishing struct {
	Wait
	// Force ignores ready, retries nodes that failed, and allows changed code under a used version and a broken API.
	Force bool
	// New allows an app name that the fleet does not know.
	New bool
	// Canary limits the release to the nodes that these selectors match. It adds to those of the same release.
	Canary []string
	// Waves is the value of --waves. Probation, if set, takes the place of each node's own.
	Waves     string
	Probation time.Duration
	// Warn, if set, hears of what is risky in a release that is accepted.
	Warn func(warnings []string)
}

// Publish plans the release of a bundle, signs it, hands it to the fleet and waits for the nodes in reach to run it.
// The rollout is valid after an error too if its Version is set: the release is published, but some node does not run it.
func (p *Publisher) Publish(ctx context.Context, bundle *release.Bundle, choices Publishing) (Rollout, error) {
	roll := p.nodes.callRoll(ctx, bundle.Content.App, bundle.Hash)
	defer roll.stop()
	plan, current, previous, err := p.plan(ctx, bundle, choices)
	if err != nil {
		return Rollout{}, err
	}
	if choices.Warn != nil {
		choices.Warn(release.MissingDowns(previous, bundle.Content))
	}
	signed := current
	if !plan.Unchanged {
		if signed, err = release.Sign(plan.Manifest, p.config.Membership); err != nil {
			return Rollout{}, fault.Input(err)
		}
	}
	f := newFollower(signed, choices.Wait)
	f.rollout.Unchanged, f.rollout.TakenDown = plan.Unchanged, p.takenDown(current, plan)
	return p.deliver(ctx, f, roll, bundle, previous)
}

// deliver hands the release that f follows to the fleet, with the files of bundle. previous, the fleet's content, may be nil.
func (p *Publisher) deliver(ctx context.Context, f *follower, roll *rollCall, bundle *release.Bundle, previous *release.Content) (Rollout, error) {
	changed := p.releases.offered.set(bundle)
	announcement := catalog.Announce(f.release, bundle, previous)
	if neighbours := p.nodes.mesh.Neighbours(); len(neighbours) > 0 {
		announcement.Root = neighbours[0].ID
	}
	if f.rollout.Unchanged {
		return p.rollOut(ctx, f, roll, announcement)
	}
	ctx, cancel := context.WithCancel(ctx)
	u, began := newUpload(p.nodes, f, announcement), p.nodes.clock.Now()
	defer u.streams.Wait()
	defer cancel()
	switch err := u.run(ctx, changed); {
	case err == nil:
		f.wait = f.wait.remaining(p.nodes.clock.Now().Sub(began))
		return p.followAnnounced(ctx, f, roll, announcement)
	case !errors.Is(err, errNoUpload):
		return Rollout{}, err
	}
	// These nodes announce first and fetch then, so an edit must be found now.
	if err := verifyChanged(bundle, previous); err != nil {
		return Rollout{}, notPublished(err)
	}
	return p.rollOut(ctx, f, roll, announcement)
}

// verifyChanged checks the files that previous, which may be nil, does not have.
func verifyChanged(bundle *release.Bundle, previous *release.Content) error {
	previous = cmp.Or(previous, new(release.Content))
	for _, file := range bundle.Content.Files {
		if old, _ := previous.File(file.Path); old.Hash == file.Hash {
			continue
		}
		if err := bundle.Verify(file.Hash); err != nil {
			return err
		}
	}
	return nil
}

func notPublished(cause error) error { return fault.Inputf("nothing is published: %w", cause) }

// takenDown names the nodes, in reach or not, that a plan sends from the current canary back to its base.
func (p *Publisher) takenDown(current *release.Release, plan release.Plan) (names []string) {
	if current == nil || !current.Waves.IsCanary() || !plan.Manifest.Waves.IsCanary() {
		return nil
	}
	members := p.nodes.Members()
	for _, m := range members {
		before, _ := current.Waves.WaveOf(m.ID, m.Name, m.Tags)
		after, _ := plan.Manifest.Waves.WaveOf(m.ID, m.Name, m.Tags)
		if m.App == current.App && before < after && !p.records.exchange.Set.Pinned(m.App, m.ID) {
			names = append(names, label(m, members))
		}
	}
	slices.Sort(names)
	return names
}

// plan returns the manifest for bundle, and the release and content that it would follow. Those two are valid after a refusal too.
func (p *Publisher) plan(ctx context.Context, bundle *release.Bundle, choices Publishing) (plan release.Plan, current *release.Release, previous *release.Content, err error) {
	if err := p.prepare(ctx); err != nil {
		return plan, nil, nil, err
	}
	app, apps := bundle.Content.App, p.releases.catalog.Apps()
	switch {
	case slices.Contains(apps, app):
		if current, err = p.latest(app); err != nil {
			return plan, nil, nil, err
		}
		previous = bundle.Content
		if current.Content != bundle.Hash {
			previous = p.releases.content(ctx, app, current.Target)
		}
	case !choices.New:
		return plan, nil, nil, fault.Inputf("the fleet has no app %q; add --new if it is a new one, or else set `name` in its table%s", app, nearest.Hint(app, apps))
	}
	options, err := p.publishOptions(ctx, current, bundle, choices)
	if err != nil {
		return plan, current, previous, err
	}
	plan, err = release.Publish(current, previous, bundle, options)
	if errors.Is(err, release.ErrBreaksAPI) {
		// A release that ran nowhere has no callers.
		if target, ok := release.LatestRun(current.History, p.releases.ran(ctx, app)); ok && target != current.Target {
			options.Callers = p.releases.content(ctx, app, target)
			plan, err = release.Publish(current, previous, bundle, options)
		}
	}
	if err == nil && !plan.Unchanged {
		err = p.refuseOld(app, choices)
	}
	return plan, current, previous, fault.Input(err)
}

// publishOptions asks the fleet only for what a plan, the current or the next, needs.
func (p *Publisher) publishOptions(ctx context.Context, current *release.Release, bundle *release.Bundle, choices Publishing) (options release.Options, err error) {
	options = p.options()
	options.Force, options.Canary, options.Waves, options.Probation = choices.Force, choices.Canary, choices.Waves, choices.Probation
	if choices.Probation < 0 {
		return options, fault.Inputf("a probation cannot be negative")
	}
	options.Progress, err = p.progress(ctx, current)
	if err == nil && (choices.Waves != "" || len(choices.Canary) > 0) {
		options.Nodes, err = p.planNodes(ctx, bundle)
	}
	return options, err
}

// prepare checks that this client may publish, and learns what it must outrank.
func (p *Publisher) prepare(ctx context.Context) error {
	if p.config.Membership.Grant.Role != trust.Publisher {
		return fault.Input(trust.ErrNotPublisher)
	}
	// A revoked signer's release is kept too, or its app's history would start afresh.
	return p.releases.learn(ctx, true)
}

// latest returns the release of app to build on. It refuses one whose signer has been revoked.
func (p *Publisher) latest(app string) (*release.Release, error) {
	current, err := p.releases.current(app)
	if err == nil && p.releases.catalog.Revoked(current.Signer.ID) {
		return nil, fault.Inputf("the publisher of %s %v has been revoked; the owner must run `luat-go revoke` again, with a node in reach", current.App, current.Version)
	}
	return current, err
}

func (p *Publisher) options() release.Options {
	return release.Options{By: p.config.Membership.Byline(p.config.Author), At: p.nodes.clock.Now().Unix(), Revocations: p.releases.catalog.Revocations()}
}
