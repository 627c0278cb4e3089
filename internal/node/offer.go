package node

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
)

const learnLimit = 1500 * time.Millisecond

// Learn gives a node that has met others a moment to hear what the fleet has published since.
func (n *Node) Learn(ctx context.Context) {
	if n.knowsOfOthers() {
		n.gossip.learn(ctx, learnLimit)
	}
}

func (n *Node) hasMet() bool { return len(n.mesh.Members()) > 0 || n.records.hasMet() }

func (n *Node) knowsOfOthers() bool { return n.hasMet() || len(n.config.Hints)+len(n.config.Peers) > 0 }

// Known returns the newest release of app that the node has heard of, or nil.
func (n *Node) Known(app string) *release.Release { return n.catalog.Release(app) }

// Offering says on whose behalf a node publishes.
type Offering struct {
	// Watch says that the author asked for each edit to be published.
	Watch bool
	// Founder says that the fleet was made on this machine. Any other is in a fleet that has more nodes, met or not.
	Founder bool
	// Announced, if set, is called once the fleet has the release, which may be after Offer has returned.
	Announced func()
}

// Offer publishes a bundle as `run FILE` does, in place of an earlier one that is not announced yet.
// declined says why the fleet's release stays. Calls must not overlap.
func (n *Node) Offer(bundle *release.Bundle, offering Offering) (declined string, err error) {
	defer n.fetcher.holdPruning()()
	if n.gossip.endHandOver != nil {
		n.gossip.endHandOver()
	}
	announced := offering.Announced
	if announced == nil {
		announced = func() {}
	}
	current := n.catalog.Release(bundle.Content.App)
	var previous *release.Content
	if current != nil {
		// Without the index, only the checks of migrations and of the API are lost.
		previous, _ = build.ReadContent(n.store, current.Content)
	}
	plan, err := release.Offer(current, previous, bundle, release.Options{
		By: n.config.Membership.Byline(n.config.Name), At: n.clock.Now().Unix(), Revocations: n.catalog.Revocations(), Progress: n.progress(current),
		Watch: offering.Watch, Alone: offering.Founder && !n.hasMet(),
		Unheard: n.mesh.Reach() == 0 && (!offering.Founder || n.knowsOfOthers()),
	})
	if err != nil || plan.Declined != "" {
		return plan.Declined, fault.Input(err)
	}
	if apps := n.catalog.Apps(); current == nil && len(apps) > 0 {
		n.log.Warn(fmt.Sprintf("the fleet gets a new app, %q, beside %s; to update one of those instead, set `name` in the app's table",
			bundle.Content.App, strings.Join(apps, ", ")))
	}
	if err := build.Import(n.store, bundle); err != nil {
		return "", err
	}
	if plan.Unchanged {
		n.fetcher.offeredBy("")
		announced()
		return "", nil
	}
	signed, err := release.Sign(plan.Manifest, n.config.Membership)
	if err != nil {
		return "", fault.Input(err)
	}
	announcement := catalog.Announce(signed, bundle, previous)
	announcement.Root = n.ID()
	if len(announcement.Blobs) == 0 {
		_ = n.records.save() // what a full disk does not take is served from memory
		if len(n.gossip.listeners()) > 0 {
			n.gossip.handOver(announcement, announced)
			return "", nil
		}
	}
	if err := n.gossip.hear(n.ID(), announcement); err != nil {
		return "", fault.Input(err)
	}
	announced()
	return "", nil
}
