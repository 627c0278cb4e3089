package luart

import (
	"context"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/filewatch"
	"github.com/luat-go/luat-go/internal/trust"
)

// watch publishes the app again whenever its files change. A broken edit is logged, and changes nothing.
func (n *Node) watch(ctx context.Context, source build.Source, built build.Result) error {
	if n.place.fleet.Membership().Grant.Role != trust.Publisher {
		return fault.Input(trust.ErrNotPublisher)
	}
	watcher, err := filewatch.New(source.Dir, n.log)
	if err != nil {
		return err
	}
	last, watched, complaint := built.Bundle, built.Watched, ""
	n.helpers.Go(func() {
		defer watcher.Close()
		// The first round finds what was saved between the first build and now.
		for watcher.Follow(watched); ctx.Err() == nil; watcher.Await(ctx) {
			next, err := build.Build(ctx, source)
			if watcher.Follow(next.Watched); err == nil && next.Hash != last.Hash {
				n.warn(next)
				if err = n.republish(last, next.Bundle); err == nil {
					last = next.Bundle
				}
			}
			if err == nil || ctx.Err() != nil {
				complaint = ""
			} else if err.Error() != complaint {
				complaint = err.Error()
				n.log.Error("the edit is not published, and the app runs on", "error", err)
			}
		}
	})
	return nil
}

func (n *Node) republish(last, next *release.Bundle) error {
	if next.Content.App != last.Content.App {
		return fault.Inputf("the app's name has changed from %q to %q; start the node again to run it as a new app", last.Content.App, next.Content.App)
	}
	return n.offer(next)
}
