package node

import (
	"context"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
)

// seek gets the files of the first of targets that can be had.
func (r *runner) seek(ctx context.Context, targets []release.Target) rollout.Event {
	r.awaitShared(ctx)
	for _, target := range targets {
		if r.fetcher.has(target) || r.mesh.Reach() > 0 && r.fetcher.try(ctx, r.app, target) {
			return rollout.Found{Target: target}
		}
	}
	return rollout.Found{}
}

// try fetches a release that nobody may have kept. It gives up once all peers have been asked for a while.
func (f *fetcher) try(ctx context.Context, app string, target release.Target) bool {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	defer f.holdPruning()()
	return f.fetch(ctx, &download{app: app, wake: newSignal(), stalled: giveUp}, target) == nil
}
