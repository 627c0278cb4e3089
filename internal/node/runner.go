package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/replica"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

// runner keeps one app running on the node, and moves it from release to release.
// One goroutine, in run, makes every decision; others read view.
type runner struct {
	*Node
	app     string
	dir     string
	system  *actor.System
	shared  *replica.Data
	library *hostlib.Host
	saver   *saver
	mended  signal
	workers sync.WaitGroup

	standing   rollout.State
	vigil      rollout.Vigil
	marked     []byte // the vigil as the store has it
	running    *version
	compiled   *build.Compiled // the last one, whose chunks the next may share
	refetched  release.Target  // the last one that met a damaged file as it started
	exitedLast bool
	stalled    error // why nothing runs
	retry      time.Duration

	view   atomic.Pointer[view]
	newest atomic.Pointer[version] // loading or running: the one to blame for memory
	live   atomic.Pointer[version] // starting or running
	errors atomic.Int64
	exited atomic.Bool // the app has stopped the node
}

// view is what other goroutines may know of the runner.
type view struct {
	rollout.State
	loading blob.Hash
}

func newRunner(n *Node, app string) (_ *runner, err error) {
	r := &runner{Node: n, app: app, mended: newSignal()}
	if n.config.DataDir != nil {
		if r.dir, err = n.config.DataDir(app); err != nil {
			n.log.Error("cannot make the app's folder", "error", err)
		}
	}
	saved, err := r.load()
	if err != nil {
		return nil, err
	}
	r.share(blob.Hash{})
	r.exitedLast = saved.Exited
	r.saver = newSaver(r, saved)
	if r.shared, err = replica.New(replica.Config{
		// Even after a clean stop, another copy of this home may have written under the last run's name.
		Replica: rand.Text(), Clock: n.clock, Changed: r.sharedChanged,
		Send: func(to string, frame []byte) { n.mesh.Send(to, protocol.KindShared, mesh.Bulk, frame) },
	}, saved.shared); err != nil {
		return nil, fmt.Errorf("the saved shared data: %w", err)
	}
	if r.system, err = actor.New(actor.Config{
		Node: actor.Node{ID: n.ID(), Name: n.config.Name}, Send: r.sendFrame, Unsaved: r.saver.wanted.raise,
		Exported: func(names []string) { n.board.describe(func(d *mesh.Description) { d.Exports = names }) },
		Saved:    saved.queues, Crashed: saved.crashed, Reached: saved.reached,
		TurnLimit: n.config.TurnLimit, Clock: n.clock, Logger: n.log,
	}); err != nil {
		r.shared.Close()
		return nil, err
	}
	r.library = hostlib.New(hostlib.Config{
		Machine: n.config.Machine, Do: r.system.Do, Listen: n.config.ListenHTTP, Modules: n.config.Modules, Stdout: n.config.Stdout, Logger: n.log, Clock: n.clock,
	})
	n.board.update(func(s *protocol.Status) { s.App, s.Reason, s.State = app, "", protocol.Updating })
	n.board.describe(func(d *mesh.Description) { d.App = app })

	// This run's number must be on disk before a frame or a saved message depends on it.
	r.keepVigil()
	_ = r.saver.saveIdle(false) // a full disk must not keep the app from running, and is reported as a trouble
	n.meeting.Lock()
	defer n.meeting.Unlock()
	n.runner.Store(r)
	r.meet(n.mesh.Members(), nil)
	return r, nil
}

func (r *runner) sendFrame(to string, frame []byte, urgent bool) {
	priority := mesh.Bulk
	if urgent {
		priority = mesh.Urgent
	}
	r.mesh.Send(to, protocol.KindActor, priority, frame)
}

func (r *runner) sharedChanged(change replica.Change) {
	if v := r.live.Load(); v != nil {
		v.SharedChanged(change)
	}
}

// goal returns what the fleet wants this node to run. Its Release is nil if nothing is known.
func (r *runner) goal() rollout.Goal {
	known := r.catalog.Release(r.app)
	if known == nil {
		return rollout.Goal{}
	}
	return rollout.Goal{Target: known.TargetFor(r.config.Name, r.config.Tags), Release: known}
}

func (r *runner) wants(goal rollout.Goal) bool {
	return r.standing.Wants(goal) && !r.catalog.Revoked(goal.Release.Signer.ID)
}

// share lets other goroutines see the standing.
func (r *runner) share(loading blob.Hash) { r.view.Store(&view{r.standing, loading}) }

func (r *runner) expects(version crdt.Version) error {
	return r.view.Load().Expects(version, r.goal())
}

// report brings the status up to date. stage is how far the move to goal has come, if one is under way.
func (r *runner) report(goal rollout.Goal, stage protocol.Stage, reason string) {
	var version, hash string
	if r.running != nil {
		version, hash = r.running.target.Version.String(), r.running.target.Content.String()
	}
	r.board.update(func(s *protocol.Status) {
		if s.Stage, s.Version, s.Hash = stage, version, hash; goal.Release != nil {
			s.Order = goal.Release.Order()
		}
		s.Probation = r.running != nil && !r.standing.Proven
		s.Pending, s.Reason, s.Error, s.Traceback = "", "", "", ""
		switch {
		case stage == protocol.Deferred:
			s.State, s.Pending, s.Reason = protocol.Running, goal.Version.String(), reason
		case stage != "":
			s.State = protocol.Updating
		case goal.Release != nil && r.standing.HasFailed(goal):
			s.State, s.Error, s.Traceback = protocol.Failed, r.standing.Failure.Error, r.standing.Failure.Traceback
			if r.running == nil && r.stalled != nil && r.stalled.Error() != s.Error {
				s.Error += "; and " + r.stalled.Error()
			}
		case r.running != nil:
			s.State = protocol.Running
		case r.stalled != nil:
			s.State, s.Error = protocol.Failed, r.stalled.Error()
		default:
			s.State, s.Reason = protocol.Waiting, "waiting for a release from a publisher who is not revoked"
		}
	})
	if stage == "" {
		r.board.describe(func(d *mesh.Description) { d.Version, d.Hash = version, hash })
	}
}

// run returns when the node stops, with the app stopped and saved.
func (r *runner) run(started func()) error {
	r.workers.Go(r.saver.run)
	r.workers.Go(r.guardMemory)
	r.workers.Go(r.mend)
	r.boot()
	for r.ctx.Err() == nil {
		r.step(started)
	}
	if r.running != nil {
		r.saver.keep(r.halt(actor.Restarted, nil))
	} else {
		r.saver.pause()
	}
	r.library.Close()
	if err := r.system.Close(); err != nil {
		r.log.Warn("some of the app's code is still blocked", "error", err)
	}
	r.shared.Close()
	r.workers.Wait()
	if err := r.saver.saveIdle(true); err != nil {
		return fmt.Errorf("the last checkpoint could not be saved, so the next start resumes an earlier one: %w", err)
	}
	if err := r.store.Mark(markVigil, nil); err != nil {
		r.log.Warn("the next start will take this stop for a crash", "error", err)
	}
	return nil
}

// interruptible returns a context that ends when the runner has something else to decide:
// the fleet's goal has changed, the running version has failed or proven itself, or the node stops.
func (r *runner) interruptible(goal rollout.Goal) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(r.ctx)
	var failed, proven <-chan struct{}
	if v := r.running; v != nil {
		failed, proven = v.ctx.Done(), v.proven
	}
	over := make(chan struct{})
	go func() {
		defer close(over)
		defer cancel()
		for r.goal().Release == goal.Release {
			select {
			case <-r.heard:
				continue
			case <-failed:
			case <-proven:
			case <-ctx.Done():
			}
			return
		}
	}()
	return ctx, func() { cancel(); <-over }
}

func isStop(err error) bool { return errors.Is(err, context.Canceled) }
