package node

import (
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/release"
)

// heardRelease changes with an app's release, when its index arrives, and as its waves move.
type heardRelease struct {
	order    crdt.Order
	hasIndex bool
	wave     int
	halted   bool
}

// tellReleases calls Config.Heard soon after each change, and before the node stops.
func (n *Node) tellReleases() {
	told := map[string]heardRelease{}
	for n.config.Heard != nil {
		// The pause keeps the write out of the way of a swap, and folds a burst into one.
		stopping := clock.Sleep(n.ctx, n.clock, maintenancePause) != nil
		_, changed := n.status.read()
		for _, app := range n.catalog.Apps() {
			r := n.catalog.Release(app)
			index := func() *release.Content {
				content, _ := build.ReadContent(n.store, r.Content)
				return content
			}
			progress := n.progress(r)
			now := heardRelease{r.Order(), n.store.Has(r.Content), progress.Wave, progress.Halted()}
			if now == told[app] {
				continue
			}
			// A full disk is reported by the checkpoints, and the next round tries again.
			if err := n.config.Heard(release.Seen{Release: r, Index: index, Progress: func() release.Progress { return progress }}); err == nil {
				told[app] = now
			}
		}
		if stopping {
			return
		}
		waitFor(n.ctx, n.clock, maintenancePeriod, changed)
	}
}
