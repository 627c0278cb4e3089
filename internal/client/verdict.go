package client

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/upgrade"
)

// Verdict is how a release has fared on one node.
type Verdict string

// The verdicts. Away, Spared and Pinned nodes are not waited for.
const (
	Underway Verdict = "underway"
	Done     Verdict = "done"
	Refused  Verdict = "failed"
	Lost     Verdict = "lost"   // it went out of reach during the rollout
	Away     Verdict = "away"   // it was out of reach throughout, and catches up when it returns
	Spared   Verdict = "spared" // the release is a canary for other nodes, or is halted
	Pinned   Verdict = "pinned"
)

// NodeRollout is a node's status, and what that means for a release.
type NodeRollout struct {
	protocol.Status
	Verdict Verdict `json:"verdict"`
	// Why explains every verdict but Done.
	Why string `json:"why,omitempty"`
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
	idle := node.Stage == "" && node.State != protocol.Updating
	runs := node.State == protocol.Running && node.Hash == f.rollout.Hash && idle
	failed := slices.Contains(f.progress.Failed, node.ID) && node.Order.Compare(f.release.Order()) <= 0
	waves, wave := f.release.Waves, 0
	if waves != nil {
		wave, _ = waves.WaveOf(node.ID, node.Name, node.Tags)
	}
	switch {
	case silent:
		return Underway, "it has not answered yet"
	case current && node.State == protocol.Failed && failed:
		return Refused, node.Error
	case node.Pinned && idle && !runs && node.State != protocol.Waiting:
		return Pinned, "it is pinned, and stays on " + cmp.Or(node.Version, "its release")
	case waves.IsCanary() && wave > 1:
		return Spared, "it is not a canary"
	case node.State == protocol.Offline && f.seen[node.ID]:
		return Lost, "it went out of reach"
	case node.State == protocol.Offline:
		return Away, "it is offline, and catches up when it returns"
	case failed && (!runs || node.Probation):
		// Its fact travels ahead of its status.
		return Underway, "it has failed, and is going back"
	case runs && node.Probation && f.wait.Healthy:
		return Underway, "it is on probation"
	case runs:
		return Done, ""
	case !current && node.Order.Compare(f.release.Order()) > 0:
		return Refused, "another release has overtaken this one"
	case !current:
		return Underway, "it has not heard of the release yet"
	case idle && node.Upgrade.Stage == upgrade.Probation:
		return Underway, "it takes the release once its new luat-go has passed probation"
	case idle && f.progress.Halted():
		return Spared, "the rollout is halted"
	case idle && wave > f.progress.Wave:
		return Underway, fmt.Sprintf("it waits for wave %d", wave)
	case node.State == protocol.Failed:
		return Refused, node.Error
	case idle && node.State == protocol.Running && f.unseenBy(node):
		return Refused, "its luat-go is too old for waves, to be added to a canary, or to be picked by its id; upgrade it, or use `luat-go promote`"
	case node.Stage == protocol.Deferred:
		return Underway, "its app puts the update off: " + cmp.Or(node.Reason, "not ready")
	}
	return Underway, cmp.Or(node.Error, "it is "+cmp.Or(string(node.Stage), string(node.State)))
}

// unseenBy reports whether a node that has heard of the release knows nothing of its wave, and takes it for another node's canary.
func (f *follower) unseenBy(node protocol.Status) bool {
	waves := f.release.Waves
	return waves != nil && node.Wave == 0 && !release.Selectors{waves.Selector}.Pick(node.Name, node.Name, node.Tags)
}
