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
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const tooOldToUpgrade = "its luat-go is from before `upgrade`; install a newer one there, once"

// upgradeStall outlasts a binary that hangs, and the node's way back from it.
var upgradeStall = upgrade.Patience(time.Hour) + 30*time.Second

// The stages of a node that does not tell its own.
const (
	// UpgradeAway is for a node that was offline all along, and UpgradeRestarting for one that has gone since.
	UpgradeAway       upgrade.Stage = "away"
	UpgradeRestarting upgrade.Stage = "restarting"
	// UpgradeAsked is for a node that has yet to say anything of the upgrade.
	UpgradeAsked upgrade.Stage = "asked"
	// UpgradeReplaced is for a node that a later upgrade or rollback has given another order.
	UpgradeReplaced upgrade.Stage = "replaced"
)

// Upgrade is where the nodes stand with an upgrade. Version is empty if they are going back.
type Upgrade struct {
	Version string        `json:"version"`
	Nodes   []NodeUpgrade `json:"nodes"`
}

// NodeUpgrade is one node's part in it.
type NodeUpgrade struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Runs is the version of its luat-go, if it has told that.
	Runs    string        `json:"runs"`
	Stage   upgrade.Stage `json:"stage"`
	Reason  string        `json:"reason"`
	Fetched int64         `json:"-"`
	Size    int64         `json:"-"`
}

// Count returns how many nodes are at any of the stages.
func (u Upgrade) Count(stages ...upgrade.Stage) int {
	return len(slices.DeleteFunc(slices.Clone(u.Nodes), func(n NodeUpgrade) bool { return !slices.Contains(stages, n.Stage) }))
}

func (u Upgrade) settled() bool {
	return u.Count(upgrade.Done, upgrade.Failed, upgrade.Skipped, UpgradeAway, UpgradeReplaced) == len(u.Nodes)
}

type upgradeFollower struct {
	*Client
	set     *record.Set
	order   upgrade.Order
	targets []mesh.Member
	// followed has the id of each target's order, as this command left it.
	followed []string
	how      Upgrading
}

// follow serves the binaries until the nodes have settled. A file that has changed meanwhile is reported on changed.
func (f upgradeFollower) follow(ctx context.Context, changed <-chan error) (u Upgrade, err error) {
	statuses := f.track(ctx, protocol.Watch{})
	defer statuses.stop()
	began := f.clock.Now()
	for moved := began; ; {
		nodes, _ := statuses.statuses()
		next := f.describe(nodes, u)
		// A probation may be long, and has an end.
		if !slices.Equal(next.Nodes, u.Nodes) || next.Count(upgrade.Probation) > 0 || slices.ContainsFunc(nodes, isFetchingBinaries) {
			moved = f.clock.Now()
		}
		if u = next; f.how.Progress != nil {
			f.how.Progress(u)
		}
		left := upgradeStall - f.clock.Now().Sub(moved)
		if f.how.Timeout > 0 {
			left = f.how.Timeout - f.clock.Now().Sub(began)
		}
		switch {
		case u.settled() && f.handedOver(ctx, u):
			return u, u.outcome()
		case u.settled() && left <= 0:
			return u, cmp.Or(u.outcome(), fault.Unreachablef("no node in reach has kept every binary for those that are offline; upgrade again when they are back"))
		case left <= 0:
			return u, fault.Unreachablef("time ran out before every node had finished; the upgrade goes on, as far as the binaries have spread")
		}
		poll, stop := clock.After(f.clock, min(left, time.Second))
		select {
		case <-statuses.changes():
		case <-poll:
			f.lookForLaterOrders(ctx, nodes)
		case err = <-changed:
			err = fault.Input(err)
		case <-ctx.Done():
			err = fmt.Errorf("the upgrade goes on, as far as the binaries have spread: %w", context.Cause(ctx))
		}
		if stop(); err != nil {
			return u, err
		}
	}
}

// lookForLaterOrders adds to the set if a node has another order than the set has for it. The node's may also be the older.
func (f upgradeFollower) lookForLaterOrders(ctx context.Context, statuses []protocol.Status) {
	ctx, cancel := clock.WithTimeout(ctx, f.clock, answerLimit)
	defer cancel()
	for _, s := range statuses {
		if s.Upgrade.Order != "" && s.Upgrade.Order != upgrade.OrderFor(f.set, s.ID).ID {
			_ = f.exchange.Sync(ctx, s.ID) // the next poll tries again
		}
	}
}

func isFetchingBinaries(s protocol.Status) bool {
	return s.Upgrade.Stage.Final() && s.Upgrade.Fetched > 0
}

// describe places each target, given how it stood before.
func (f upgradeFollower) describe(statuses []protocol.Status, before Upgrade) Upgrade {
	u := Upgrade{Version: f.order.Version()}
	for i, name := range labels(f.targets) {
		member := f.targets[i]
		n := NodeUpgrade{ID: member.ID, Name: name}
		status := absent(member)
		if at := slices.IndexFunc(statuses, func(s protocol.Status) bool { return s.ID == member.ID }); at >= 0 {
			status = statuses[at]
		}
		var was NodeUpgrade
		if before.Nodes != nil {
			was = before.Nodes[i]
		}
		own, offline := status.Upgrade, status.State == protocol.Offline
		switch silent := offline || own.Order != f.followed[i]; {
		case member.Old():
			n.Stage, n.Reason = upgrade.Skipped, tooOldToUpgrade
		case silent && was.Stage.Final():
			n = was
		case upgrade.OrderFor(f.set, member.ID).ID != f.followed[i]:
			n.Runs, n.Stage, n.Reason = status.Runtime.Version, UpgradeReplaced, "a later upgrade or rollback has replaced this one"
		case offline && !member.Online:
			n.Stage, n.Reason = UpgradeAway, "it is offline, and takes the upgrade when it returns"
		case silent && (was.Stage == "" || was.Stage == UpgradeAway || was.Stage == UpgradeAsked):
			n.Runs, n.Stage, n.Reason = status.Runtime.Version, UpgradeAsked, "it has not answered since the upgrade began"
		case silent:
			n.Stage, n.Reason = UpgradeRestarting, "it has stopped answering"
		default:
			n.Runs, n.Stage, n.Reason = status.Runtime.Version, cmp.Or(own.Stage, upgrade.Done), own.Reason
			if !n.Stage.Final() {
				n.Fetched, n.Size = own.Fetched, own.Size
			}
		}
		u.Nodes = append(u.Nodes, n)
	}
	return u
}

// handedOver reports whether each binary is on some node, if any that is away may need one. None needs one that has only failed.
func (f upgradeFollower) handedOver(ctx context.Context, u Upgrade) bool {
	if u.Count(UpgradeAway) == 0 || u.Count(upgrade.Failed) > 0 && u.Count(upgrade.Done) == 0 {
		return true
	}
	return !slices.ContainsFunc(f.order.Binaries, func(b upgrade.Binary) bool {
		return !slices.ContainsFunc(Online(f.Members()), func(m mesh.Member) bool {
			ctx, cancel := clock.WithTimeout(ctx, f.clock, answerLimit)
			defer cancel()
			return transfer.Holds(ctx, f.ask, m.ID, []blob.Hash{b.Hash})
		})
	})
}

func (u Upgrade) outcome() error {
	switch failed := u.Count(upgrade.Failed); {
	case failed > 0:
		return fmt.Errorf("the upgrade failed on %d of %d nodes, which go on with the luat-go that they had", failed, len(u.Nodes))
	case u.Count(UpgradeReplaced) > 0:
		return errors.New("a later upgrade or rollback has replaced this one; `luat-go status` shows where the nodes stand")
	case u.Count(upgrade.Done, UpgradeAway) == 0:
		return errors.New("no node has taken the upgrade")
	}
	return nil
}
