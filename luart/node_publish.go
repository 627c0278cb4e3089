package luart

import (
	"context"
	"errors"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/filewatch"
	"github.com/luat-go/luat-go/internal/trust"
)

// publishAtStart publishes the app that the node was started with, unless that would undo what the fleet has done since.
func (n *Node) publishAtStart(ctx context.Context, bundle *release.Bundle) error {
	fleet, inner, app := n.home.fleet, n.inner.Load(), bundle.Content.App
	if fleet.Membership().Grant.Role != trust.Publisher {
		if n.config.App != nil {
			return inner.RunBuiltIn(ctx, bundle)
		}
		n.log.Info("this machine may not publish, so the file only names the app", "app", app)
		return nil
	}
	last, _ := fleet.LastOffer(app)
	if last != bundle.Hash || inner.Known(app) == nil {
		inner.Learn(ctx)
	}
	known := inner.Known(app)
	if last == bundle.Hash && known != nil && known.Content != bundle.Hash {
		n.log.Info("the file is as it was when last run, so the fleet's release runs", "file", bundle.Content.Version, "fleet", known.Version)
		return nil
	}
	err := n.publish(bundle)
	if errors.Is(err, release.ErrChanged) && known != nil {
		n.log.Error("the file is not published, and the fleet's release runs", "error", err)
		return nil
	}
	return err
}

func (n *Node) publish(bundle *release.Bundle) error {
	app, fleet := bundle.Content.App, n.home.fleet
	declined, err := n.inner.Load().Offer(bundle, node.Offering{Watch: n.config.Watch, Founder: fleet.Founded(), Announced: func() {
		if last, _ := fleet.LastOffer(app); last == bundle.Hash {
			return
		}
		if err := fleet.SaveLastOffer(app, bundle.Hash); err != nil {
			n.log.Warn("could not note what was published", "error", err)
		}
	}})
	if n.declined = declined; declined != "" {
		n.log.Warn("the file is not published, and the fleet's release runs: " + declined)
	}
	return err
}

// watch publishes the app again whenever its files change. A broken edit is logged, and changes nothing.
func (n *Node) watch(ctx context.Context, app access.Release) error {
	if err := access.MayPublish(n.home.fleet); err != nil {
		return err
	}
	watcher, err := filewatch.New(app.Source.Dir, n.log)
	if err != nil {
		return err
	}
	n.workers.Go(func() {
		defer watcher.Close()
		watcher.Follow(app.Watched)
		source, logged := app.Source, ""
		source.Unfinished, source.Earlier = watcher.Unfinished, app.Bundle
		// The first round finds what was saved between the first build and now.
		for ; ctx.Err() == nil; watcher.Await(ctx) {
			next, err := build.Build(ctx, source)
			watcher.Follow(next.Watched)
			if watcher.Premature() {
				continue
			}
			if err == nil && (source.Earlier == nil || next.Hash != source.Earlier.Hash) {
				n.warn(next.Warnings)
				err = n.republish(next.Bundle)
			}
			if err == nil {
				source.Earlier, logged = next.Bundle, ""
				n.inner.Load().SetEditRefused(n.declined)
			} else if ctx.Err() == nil && err.Error() != logged {
				logged = err.Error()
				n.log.Error("the edit is not published, and the app runs on", "error", err)
				n.inner.Load().SetEditRefused(logged)
			}
		}
	})
	return nil
}

func (n *Node) republish(next *release.Bundle) error {
	if app := n.inner.Load().Status().App; next.Content.App != app {
		return fault.Inputf("the app's name has changed from %q to %q; start the node again to run it as a new app", app, next.Content.App)
	}
	return n.publish(next)
}
