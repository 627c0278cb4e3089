package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
)

const (
	stallLimit = time.Minute
	// returnLimit is how long a node that vanishes in mid-update is waited for, once all others are done.
	returnLimit = 10 * time.Second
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

// Verdict is how a release has fared on one node.
type Verdict string

// The verdicts. Away and Spared nodes do not hold a rollout up.
const (
	Underway Verdict = "underway"
	Done     Verdict = "done"
	Refused  Verdict = "failed"
	Lost     Verdict = "lost"   // it went out of reach during the rollout
	Away     Verdict = "away"   // it was out of reach throughout, and catches up when it returns
	Spared   Verdict = "spared" // the release is a canary for other nodes
)

// NodeRollout is a node's status, and what that means for a release.
type NodeRollout struct {
	protocol.Status
	Verdict Verdict `json:"verdict"`
	// Why explains every verdict but Done.
	Why string `json:"why,omitempty"`
}

// Rollout is how far a release has come.
type Rollout struct {
	App     string `json:"app"`
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// Unchanged says that the fleet had this very release already.
	Unchanged bool   `json:"unchanged"`
	Canary    string `json:"canary,omitempty"`
	// TakenDown names the nodes that leave an earlier canary, and go back to what the rest run.
	TakenDown []string      `json:"taken_down,omitempty"`
	Nodes     []NodeRollout `json:"nodes"`
}

// Count returns the number of nodes with that verdict.
func (r Rollout) Count(verdict Verdict) (count int) {
	for _, node := range r.Nodes {
		if node.Verdict == verdict {
			count++
		}
	}
	return count
}

// follower watches one release spread.
type follower struct {
	release *release.Release
	wait    Wait
	rollout Rollout
	seen    map[string]bool // nodes that were in reach at some time
}

func newFollower(r *release.Release, wait Wait) *follower {
	rollout := Rollout{App: r.App, Version: r.Version.String(), Hash: r.Content.String(), Canary: r.Canary.Selectors().String()}
	return &follower{release: r, wait: wait, rollout: rollout, seen: map[string]bool{}}
}

// follow returns when no node has more to do, or when the wait is over. stored gives the result of the offer.
func (f *follower) follow(ctx context.Context, c clock.Clock, t *tracker, stored <-chan error) error {
	deadline, stop := clock.After(c, cmp.Or(f.wait.Timeout, stallLimit))
	defer func() { stop() }()
	var giveUpOnLost <-chan struct{}
	unstored := errors.New("no node has all its files yet")
	for {
		before := f.rollout.Nodes
		f.update(t.statuses())
		if !slices.EqualFunc(before, f.rollout.Nodes, sameProgress) {
			if f.wait.Progress != nil {
				f.wait.Progress(f.rollout)
			}
			if f.wait.Timeout == 0 {
				stop()
				deadline, stop = clock.After(c, stallLimit)
			}
		}
		r := f.rollout
		// A node reports a release as running once it is on disk there, or else with an error.
		safe := unstored == nil || slices.ContainsFunc(r.Nodes, func(n NodeRollout) bool { return n.Verdict == Done && n.Error == "" })
		if f.wait.None && safe {
			return nil
		}
		if r.Count(Underway) == 0 && r.Count(Done)+r.Count(Refused) >= f.wait.Expect && (safe || stored == nil) {
			if r.Count(Lost) == 0 {
				return f.outcome(unstored, safe, "")
			}
			if giveUpOnLost == nil {
				var stopLost func() bool
				giveUpOnLost, stopLost = clock.After(c, returnLimit)
				defer stopLost()
			}
		}
		select {
		case <-t.changed:
		case unstored = <-stored:
			stored = nil
		case <-giveUpOnLost:
			giveUpOnLost = nil
			if r.Count(Underway) == 0 {
				return f.outcome(unstored, safe, "")
			}
		case <-deadline:
			if f.wait.Timeout == 0 && f.wait.Healthy && slices.ContainsFunc(r.Nodes, func(n NodeRollout) bool { return n.Probation && n.Verdict == Underway }) {
				deadline, stop = clock.After(c, stallLimit)
				continue
			}
			return f.outcome(unstored, safe, "time ran out: ")
		case <-ctx.Done():
			return f.outcome(unstored, safe, "stopped waiting: ")
		}
	}
}

func sameProgress(a, b NodeRollout) bool {
	return a.ID == b.ID && a.Verdict == b.Verdict && a.Why == b.Why && a.Stage == b.Stage && a.Fetched == b.Fetched && a.State == b.State
}

func (f *follower) outcome(unstored error, safe bool, prefix string) error {
	r := f.rollout
	done, refused := r.Count(Done), r.Count(Refused)
	wanted := max(f.wait.Expect, done+refused+r.Count(Underway)+r.Count(Lost))
	switch {
	case refused > 0:
		return fmt.Errorf("%s %s failed on %d of %d nodes", r.App, r.Version, refused, wanted)
	case !safe:
		return fault.Unreachablef("%sthe release is announced, but not stored (%w); publish it again to finish", prefix, unstored)
	case done < wanted:
		return fault.Unreachablef("%s%d of %d nodes run %s %s; it stays published, and the others take it when they can", prefix, done, wanted, r.App, r.Version)
	}
	return nil
}

// update gives a verdict to each node that the release concerns.
func (f *follower) update(nodes []protocol.Status, silent map[string]bool) {
	f.rollout.Nodes = make([]NodeRollout, 0, len(nodes))
	for _, node := range nodes {
		// A node with no app takes this one, unless the fleet has others too.
		if node.App == f.release.App || node.App == "" && (silent[node.ID] || node.Reason == protocol.ReasonNoApp) {
			verdict, why := f.verdict(node, silent[node.ID])
			f.rollout.Nodes = append(f.rollout.Nodes, NodeRollout{node, verdict, why})
		}
	}
}

func (f *follower) verdict(node protocol.Status, silent bool) (Verdict, string) {
	f.seen[node.ID] = f.seen[node.ID] || silent || node.State != protocol.Offline
	current := node.Order == f.release.Order()
	runs := node.State == protocol.Running && node.Hash == f.rollout.Hash && node.Stage == ""
	switch {
	case silent:
		return Underway, "it has not answered yet"
	case f.release.TargetFor(node.ID, node.Name, node.Tags) != f.release.Target:
		return Spared, "it is not a canary"
	case node.State == protocol.Offline && f.seen[node.ID]:
		return Lost, "it went out of reach"
	case node.State == protocol.Offline:
		return Away, "it is offline, and catches up when it returns"
	case runs && node.Probation && f.wait.Healthy:
		return Underway, "it is on probation"
	case runs:
		return Done, ""
	case !current && node.Order.Compare(f.release.Order()) > 0:
		return Refused, "another release has overtaken this one"
	case !current:
		return Underway, "it has not heard of the release yet"
	case node.State == protocol.Failed:
		return Refused, node.Error
	case node.State == protocol.Running && node.Stage == "" && f.addedCanary(node):
		// It has heard of the release, and sees nothing to do.
		return Refused, "its luat-go is too old to be added to a canary, or to be picked by its id; upgrade it"
	case node.Stage == protocol.Deferred:
		return Underway, "its app puts the update off: " + cmp.Or(node.Reason, "not ready")
	}
	return Underway, cmp.Or(node.Error, "it is "+cmp.Or(string(node.Stage), string(node.State)))
}

// addedCanary reports whether the release is for the node only by its id, or by a selector after the first.
func (f *follower) addedCanary(node protocol.Status) bool {
	return f.release.Canary != nil && !f.release.Canary.Selectors()[:1].Pick(node.Name, node.Name, node.Tags)
}
