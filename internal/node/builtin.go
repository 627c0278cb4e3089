package node

import (
	"context"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/release"
)

// RunBuiltIn has the node run a bundle of its app for as long as it knows of no release. Call it before Run.
// Nobody has signed the bundle, so it stays out of the catalog: no other node hears of it, and any release replaces it.
func (n *Node) RunBuiltIn(ctx context.Context, bundle *release.Bundle) error {
	app := bundle.Content.App
	if n.Known(app) == nil {
		n.Learn(ctx) // a fleet in reach has the shared data for the first init, too
	}
	if n.Known(app) != nil {
		return nil
	}
	defer n.fetcher.holdPruning()()
	if err := build.Import(n.store, bundle); err != nil {
		return err
	}
	n.builtIn.Store(&release.Release{Manifest: release.Manifest{App: app, Target: bundle.Target()}})
	n.log.Info("the built-in app runs until the fleet's release arrives", "app", app, "version", bundle.Content.Version)
	return nil
}
