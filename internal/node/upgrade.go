package node

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	retryUpgrade = time.Minute
	checkLimit   = 5 * time.Second // for the app's health, and for a link to this node
)

// upgrader carries out the fleet's order for another luat-go binary, up to the stop that hands the node to its launcher.
type upgrader struct {
	*env
	records  *records
	binaries *binaryFetcher
	heard    signal // the runner's
	wake     signal
	began    time.Time

	due             atomic.Pointer[upgrade.Trial] // set while the node only waits for the app's consent
	accepts, linked atomic.Bool
}

func (u *upgrader) state() upgrade.State {
	if launch := u.config.Launch; launch != nil {
		return launch.State()
	}
	r := u.config.Runtime
	return upgrade.State{Installed: upgrade.Binary{Platform: r.Platform(), Version: r.Version}}
}

func (u *upgrader) order() upgrade.Order { return upgrade.OrderFor(u.signed.Set, u.mesh.ID()) }

// cannot says why the node takes no other binary, or is empty.
func (u *upgrader) cannot() string {
	switch {
	case u.config.Launch == nil:
		return "it is embedded in a Go program; rebuild that"
	case runtime.GOOS != "linux":
		return "luat-go cannot upgrade itself on " + runtime.GOOS + " yet"
	case u.config.Sandbox:
		return "it runs with --sandbox, and a publisher's binary would be outside that; install luat-go there"
	}
	return ""
}

func (u *upgrader) ability() upgrade.Ability {
	running := u.state().Running()
	return upgrade.Ability{Store: running.Store, Kept: running.Kept(), Cannot: u.cannot()}
}

// trial returns how the node was before, if this binary is on probation.
func (u *upgrader) trial() (before upgrade.Health, onTrial bool) {
	if t := u.state().Trial; t != nil {
		return t.Before, true
	}
	return before, false
}

// runtime is what the upgrade asks of the app.
func (u *upgrader) runtime() rollout.Runtime {
	before, _ := u.trial()
	return rollout.Runtime{Due: u.due.Load() != nil, OnTrial: before.App}
}

func (u *upgrader) run() {
	u.began = u.clock.Now()
	if failure := u.state().Failure; failure != nil && failure.Order == u.order().ID {
		u.log.Error("the node is back from another luat-go", "version", failure.Version, "reason", failure.Reason)
	}
	for u.ctx.Err() == nil {
		if again := u.step(); again > 0 {
			waitFor(u.ctx, u.clock, again, u.wake)
		} else {
			u.wake.wait(u.ctx)
		}
	}
}

// step does what the order asks for now. It returns how soon to look again, or 0 for when something changes.
func (u *upgrader) step() (again time.Duration) {
	order, n := u.order(), upgrade.Node{State: u.state(), Cannot: u.cannot(), Linked: u.linked.Load()}
	if due := u.due.Load(); due != nil && due.Order != order.ID {
		u.setDue(nil)
	}
	if n.Trial != nil {
		if !order.Allows(*n.Trial) {
			u.stop(&upgrade.Switch{})
			return 0
		}
		if n.Trial.Before.Accepts && !u.accepts.Load() && !u.checkAccepts() {
			again = time.Second
		}
	}
	var plan upgrade.Plan
	if order.ID != "" {
		n.Hash = u.binaries.ownHash()
		n.Alone = !n.Linked && u.clock.Now().Sub(u.began) > upgrade.Patience(u.config.Probation)
		plan = n.Plan(order)
	}
	u.binaries.prune(func(hash blob.Hash) bool { return n.Keeps(plan, hash) })
	if plan.Stage == upgrade.Waiting && plan.Try == nil {
		again = time.Second // to see whether it is alone
	}
	report := func(stage upgrade.Stage, reason string) {
		u.show(func(s *upgrade.Status) {
			s.Order, s.Version, s.Stage, s.Reason = order.ID, order.Version(), stage, truncate(reason)
		})
	}
	switch {
	case plan.Try == nil:
		report(plan.Stage, plan.Reason)
	case u.due.Load() == nil:
		report(upgrade.Fetching, "")
		if err := u.prepare(order, *plan.Try); errors.Is(err, context.Canceled) {
			return 0
		} else if errors.Is(err, syscall.EROFS) {
			report(upgrade.Skipped, "its disk is read-only")
			return u.pause(order)
		} else if err != nil {
			report(upgrade.Failed, err.Error())
			return u.pause(order)
		}
	}
	// The rest are for other nodes. They may never come, so this node's own checks go first.
	if again > 0 {
		return again
	}
	if err := u.fetch(order, plan.Hold); err != nil && !errors.Is(err, context.Canceled) {
		u.log.Debug("could not keep a luat-go binary for other nodes", "error", err)
		return u.pause(order)
	}
	return 0
}

// pause waits before another try of an order, for which the disk may have no room.
func (u *upgrader) pause(order upgrade.Order) time.Duration {
	if _, onTrial := u.trial(); onTrial {
		return retryUpgrade
	}
	_ = u.while(order, func(ctx context.Context) error { return clock.Sleep(ctx, u.clock, retryUpgrade) })
	return time.Nanosecond
}

// prepare gets the binary, and then asks the app to make way for it.
func (u *upgrader) prepare(order upgrade.Order, trial upgrade.Trial) error {
	if trial.Binary.Kept() && u.binaries.folder.VerifyBlob(trial.Binary.Hash) != nil {
		if trial.Back {
			return fmt.Errorf("its copy of %s is gone or damaged; give `upgrade --rollback` that binary", trial.Binary.Version)
		}
		if err := u.fetch(order, []upgrade.Binary{trial.Binary}); err != nil {
			return err
		}
	}
	// The next binary must find the order, and the last checkpoint must not fail.
	if err := u.records.save(); err != nil {
		return fmt.Errorf("its disk does not take its records: %w", err)
	} else if u.status.has(conditionSave) {
		return errors.New("its disk does not take its checkpoints")
	}
	in := u.instance.Load()
	trial.Before.Accepts, trial.Before.Well = u.checkAccepts(), in != nil && in.isWell()
	if in == nil || order.Force {
		u.leave(trial)
		return nil
	}
	u.postponed("the app's release is on its way, or on probation") // until the runner knows better
	u.setDue(&trial)
	return nil
}

func (u *upgrader) setDue(trial *upgrade.Trial) {
	u.due.Store(trial)
	u.heard.raise()
}

func (u *upgrader) postponed(reason string) {
	u.show(func(s *upgrade.Status) { s.Stage, s.Reason = upgrade.Waiting, truncate(reason) })
}

// appLeaves stops the node: for the binary that is due, or if this one is to blame for the one before.
func (u *upgrader) appLeaves(blame rollout.Error) {
	switch due := u.due.Load(); {
	case blame != rollout.Error{}:
		u.log.Error("the app fails under this luat-go", "error", blame.Text, "traceback", blame.Traceback)
		u.stop(&upgrade.Switch{Failure: "it cannot run the app: " + blame.Text})
	case due == nil: // an app that has said that it is ready takes no more messages, so it has to start again
		u.stop(&upgrade.Switch{})
	default:
		u.leave(*due)
	}
}

// leave stops the node, for its launcher to try a binary.
func (u *upgrader) leave(trial upgrade.Trial) {
	status, _ := u.status.read()
	recent := u.clock.Now().Add(-upgrade.Patience(0))
	// A neighbour may be away for this very upgrade.
	trial.Before.Linked = u.linked.Load() && slices.ContainsFunc(u.mesh.Members(), func(m mesh.Member) bool { return m.LastSeen.After(recent) })
	trial.Before.App = status.Hash != ""
	u.log.Info("stopping for another luat-go", "version", trial.Binary.Version)
	u.stop(&upgrade.Switch{Trial: &trial})
}

func (u *upgrader) fetch(order upgrade.Order, wanted []upgrade.Binary) error {
	return u.binaries.fetch(order, wanted, u.state().Running(), func(work func(context.Context) error) error { return u.while(order, work) })
}

// while runs work, and cancels it if another order comes or the probation ends.
func (u *upgrader) while(order upgrade.Order, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(u.ctx)
	defer cancel()
	done, woken := make(chan error, 1), false
	_, onTrial := u.trial()
	go func() { done <- work(ctx) }()
	for {
		select {
		case err := <-done:
			if woken {
				u.wake.raise()
			}
			return err
		case <-u.wake:
			if _, still := u.trial(); u.order().ID != order.ID || still != onTrial {
				cancel()
			}
			woken = true
		}
	}
}

// checkAccepts links to this node as a command would.
func (u *upgrader) checkAccepts() bool {
	ctx, cancel := clock.WithTimeout(u.ctx, u.clock, checkLimit)
	defer cancel()
	addrs := u.mesh.Addrs()
	command, err := mesh.New(mesh.Config{
		Membership: u.config.Membership, Key: trust.NewKey(), Client: true, Network: u.config.Network, Peers: addrs[:min(len(addrs), 1)], Clock: u.clock,
	})
	if err != nil {
		return false
	}
	defer command.Close()
	command.Start()
	if err = command.Settled(ctx); err == nil {
		_, err = command.Request(ctx, u.mesh.ID(), protocol.MethodStatus, nil)
	}
	u.accepts.Store(err == nil)
	return err == nil
}

// show changes the upgrade's status, and tells of that only if it differs.
func (u *upgrader) show(change func(*upgrade.Status)) {
	status, _ := u.status.read()
	after := status.Upgrade
	if change(&after); after != status.Upgrade {
		u.status.update(func(s *protocol.Status) { change(&s.Upgrade) })
	}
}

func (in *instance) isWell() bool {
	v := in.live.Load()
	ctx, cancel := clock.WithTimeout(in.ctx, in.clock, checkLimit)
	defer cancel()
	return v != nil && v.Health(ctx) == nil
}

// Probe answers the launcher, which has perhaps told of a new state.
func (n *Node) Probe() upgrade.Health {
	n.upgrader.wake.raise()
	n.gossip.heard.raise()
	return upgrade.Health{App: n.Status().Hash != "", Accepts: n.upgrader.accepts.Load(), Linked: n.upgrader.linked.Load()}
}
