package node

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"sync"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/stack"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// fixWait is how long a node that keeps ending listens for a fix before it runs the same code again.
const fixWait = 3 * time.Second

// runner carries out what rollout.Step decides for the node's app, and reports the results back. It has one goroutine, in run.
type runner struct {
	*instance
	records *records
	fetcher *fetcher
	gossip  *gossip
	started func() // the first try to run the app is over

	state   rollout.State
	marked  rollout.CrashMarker // as the store has it
	running *version            // nil if none
	loaded  *version            // the next to start; a task sets it before its event
	restore *restore            // the one under way

	results    chan rollout.Event // of the task
	result     rollout.Event      // one that waits, so that a halt or a pin heard before it goes first
	cancelTask context.CancelFunc
	task       sync.WaitGroup
	retry      signal
	stopTimer  func() bool
}

// runApp returns when the node stops, with the app stopped and saved.
func runApp(n *Node, app string, started func()) error {
	saved, err := readCheckpoint(n.env, app)
	if err != nil {
		return err
	}
	if saved.marker.Manifest != nil {
		// Like any announcement it is verified, and refused if it has been outranked or revoked.
		_ = n.gossip.hear(n.ID(), catalog.Announcement{Releases: [][]byte{saved.marker.Manifest}})
	}
	r := &runner{
		records: n.records, fetcher: n.fetcher, gossip: n.gossip, started: started,
		state:   rollout.State{Record: saved.Rollout, Marker: saved.marker, Runtime: n.upgrader.runtime()},
		results: make(chan rollout.Event, 1), retry: newSignal(), stopTimer: func() bool { return false },
	}
	r.marked = saved.marker
	unmarked := n.store.Mark(markCrash, wire.Marshal(r.marked), true) != nil
	// On such a disk, an earlier run may have left no trace.
	saved.crashed = saved.crashed || unmarked
	r.instance, err = newInstance(n.env, app, saved, n.records.saveWith)
	if err != nil {
		return err
	}
	r.open()
	r.workers.Go(func() { r.saver.run(r.ctx) })
	r.workers.Go(r.guardMemory)
	r.workers.Go(r.repair)
	r.run(rollout.Booted{Exited: saved.exited, Answered: saved.answered, Unmarked: unmarked})
	r.stopTimer()
	r.task.Wait()
	r.discard(r.loaded)
	if r.running != nil {
		r.halt(actor.Restarted, func(luaapp.State, error) {})
		// The last answers can leave only while the actor system is open.
		_ = r.saver.save(context.Background()) // close tries again, and reports it
	}
	if err := r.close(); err != nil {
		// The marker stays, since work is lost as in a crash. It blames no release, unless the app has stopped the node.
		if r.exitMark() == nil {
			r.state.Marker.Clear()
		}
		r.writeMarker(true)
		return err
	}
	if err := r.store.Mark(markCrash, r.exitMark(), true); err != nil {
		r.log.Warn("the next start will take this stop for a crash", "error", err)
	}
	return nil
}

// exitMark is the marker that a clean stop leaves: none, unless the app stopped the node on probation.
// A lone node whose app exits with 0 is a script that has finished.
func (r *runner) exitMark() []byte {
	_, failed := errors.AsType[*ExitError](context.Cause(r.ctx))
	marker := r.state.Marker
	if !r.exited.Load() || marker.Suspect == (release.Target{}) || !failed && len(r.mesh.Members()) == 0 {
		return nil
	}
	marker.Exited = true
	return wire.Marshal(marker)
}

// run is the loop: an event goes to rollout.Step, and its last action or await gives the next.
func (r *runner) run(booted rollout.Booted) {
	booted.Goal = r.goal()
	booted.Stored = r.fetcher.has(booted.Goal.Target)
	var event rollout.Event = booted
	for r.ctx.Err() == nil {
		stack.Reserve() // a collection may have shrunk it
		actions := r.step(event)
		event = nil
		for _, action := range actions {
			event = r.do(action)
		}
		if event == nil {
			event = r.await()
		}
	}
}

// step advances the rollout state, and shares it with other goroutines and the next start.
func (r *runner) step(event rollout.Event) (actions []rollout.Action) {
	r.state, actions = rollout.Step(r.state, event)
	r.shown.Store(&view{r.state.Record, r.state.Candidate.Content})
	r.writeMarker(false)
	r.attest()
	return actions
}

// await returns the next event, or nil if the node stops.
func (r *runner) await() rollout.Event {
	r.system.Expect(func(version crdt.Version) error {
		record := r.view().Record
		return record.Expects(version, record.Goal(r.fleet()))
	})
	for {
		r.attest()
		var faulted, passed <-chan struct{}
		var health <-chan error
		v := r.running
		if v != nil && !v.reported {
			faulted, passed, health = v.ctx.Done(), v.passed, v.health
			if v.ctx.Err() != nil {
				v.reported = true
				return rollout.Faulted{Err: r.describeError(context.Cause(v.ctx))}
			}
		}
		if runtime := r.upgrader.runtime(); runtime != r.state.Runtime {
			return rollout.RuntimeChanged{Runtime: runtime}
		}
		if goal := r.goal(); goal != r.state.Goal {
			return rollout.Heard{Goal: goal}
		}
		if result := r.result; result != nil {
			r.result = nil
			return result
		}
		select {
		case <-faulted:
		case <-r.gossip.heard:
		case <-passed:
			return rollout.Passed{}
		case err := <-health:
			return rollout.Checked{Err: r.describeError(err)}
		case r.result = <-r.results:
		case r.restore = <-r.restores:
			return rollout.RestoreAsked{}
		case <-r.retry:
			return rollout.RetryDue{Stuck: r.status.has(conditionFetch)}
		case <-r.ctx.Done():
			return nil
		}
	}
}

// do carries out an action, and returns its result if that is known at once.
func (r *runner) do(action rollout.Action) rollout.Event {
	switch a := action.(type) {
	case rollout.Fetch:
		if !a.Again && r.fetcher.has(a.Target) {
			return rollout.Fetched{}
		}
		r.begin(func(ctx context.Context) rollout.Event { return r.fetch(ctx, a) })
		return rollout.Fetching{}
	case rollout.Load:
		r.begin(func(ctx context.Context) rollout.Event { return r.loadCandidate(ctx, a.Goal) })
	case rollout.AwaitReady:
		r.begin(func(ctx context.Context) rollout.Event { return r.awaitReady(ctx, a.Version) })
	case rollout.Seek:
		r.begin(func(ctx context.Context) rollout.Event { return r.seek(ctx, a.Targets) })
	case rollout.Start:
		return r.start(a)
	case rollout.Cancel:
		r.cancelTask()
	case rollout.Discard:
		r.discard(r.loaded)
	case rollout.Idle:
		if r.running != nil {
			r.halt(actor.Restarted, func(luaapp.State, error) {})
		}
		r.library.EndSwap()
		_ = r.saver.save(r.ctx) // it is reported as a condition
	case rollout.SetTimer:
		r.stopTimer()
		r.stopTimer = r.clock.AfterFunc(a.After, r.retry.raise)
	case rollout.Repair:
		r.damaged.raise()
	case rollout.Checkpoint:
		r.saver.wanted.raise()
	case rollout.AskFleet:
		if len(r.mesh.Members()) > 0 {
			r.gossip.learn(r.ctx, fixWait)
		}
		return rollout.Asked{Goal: r.goal()}
	case rollout.Inspect:
		r.loaded, _ = r.load(r.ctx, a.Target) // a Start meets the error again
		return rollout.Inspected{HasReady: r.loaded != nil && r.loaded.HasReady()}
	case rollout.CheckBackup:
		return r.checkBackup(a)
	case rollout.EndRestore:
		r.restore.done <- a
		r.restore = nil
	case rollout.Leave:
		r.upgrader.appLeaves(a.Blame)
	case rollout.Postpone:
		r.upgrader.postponed("the app puts it off: " + a.Reason)
	case rollout.LogError:
		r.log.Error(a.Message, "version", a.Version, "error", a.Err.Text, "traceback", a.Err.Traceback)
	case rollout.Notice:
		r.status.notice(a.Text)
	case rollout.Status:
		r.status.show(a)
		if a.State != string(protocol.Updating) || a.Stage == rollout.StageFetching {
			r.started()
		}
	}
	return nil
}

// begin runs a task beside the loop, which so goes on hearing of faults and newer releases.
func (r *runner) begin(task func(context.Context) rollout.Event) {
	ctx, cancel := context.WithCancel(r.ctx)
	r.cancelTask = cancel
	r.task.Go(func() {
		stack.Reserve()
		defer cancel()
		select {
		case r.results <- task(ctx):
		case <-r.ctx.Done():
		}
	})
}

func (r *runner) fetch(ctx context.Context, a rollout.Fetch) rollout.Event {
	if a.Again {
		_ = clock.Sleep(ctx, r.clock, retryFetch/10)
	}
	err := r.fetcher.need(r.app, a.Target).wait(ctx)
	if errors.Is(err, context.Canceled) {
		err = store.ErrNotFound
	}
	return rollout.Fetched{Err: r.describeError(err)}
}

func (r *runner) loadCandidate(ctx context.Context, goal rollout.Goal) rollout.Event {
	r.awaitShared(ctx)
	r.awaitRecords(ctx)
	// Checkpoint first, since the new code may kill the process. The wait is short, since a stuck handler may block the checkpoint.
	running := r.running
	if running != nil {
		damage := verifyChain(r.store, prefixState+r.app)
		if damage != nil {
			r.log.Warn("the saved state is damaged; saving it anew", "error", damage)
		}
		saved := newSignal()
		r.workers.Go(func() {
			stack.Reserve()
			_ = r.saver.prepareSwap(r.ctx, damage != nil) // it is reported as a condition
			saved.raise()
		})
		waitFor(ctx, r.clock, time.Second, saved)
	}
	if len(goal.Release.Raw) > rollout.MaxManifest {
		_ = r.records.saveWith(nil, false) // the crash marker cannot tell the next start of this release
	}
	v, err := r.load(ctx, goal.Target)
	if err != nil {
		failure := r.describeError(err)
		// If the memory is still in use without the candidate, then the running version has taken it.
		if errors.Is(err, errMemory) && running != nil {
			if _, over := r.excess(running, 0); over {
				running.cancel(err)
				failure.Missing = true
			}
		}
		return rollout.Loaded{Err: failure}
	}
	r.loaded = v
	return rollout.Loaded{Schema: v.schema}
}

func (r *runner) awaitReady(ctx context.Context, next crdt.Version) rollout.Event {
	// While the next version only waits, passing the memory limit does not count against it.
	r.newest.Store(r.running)
	var last rollout.Event
	return rollout.Ready{Yes: r.running.AwaitReady(ctx, next, func(reason string) {
		if deferred := (rollout.Deferred{Reason: reason}); deferred != last {
			select {
			case r.results <- deferred:
				last = deferred
			default: // the app is asked again within a second
			}
		}
	})}
}

// writeMarker needs no sync to tell which release has killed the process.
func (r *runner) writeMarker(sync bool) {
	if !sync && reflect.DeepEqual(&r.state.Marker, &r.marked) {
		return
	}
	if err := r.store.Mark(markCrash, wire.Marshal(r.state.Marker), sync); err != nil {
		r.log.Debug("could not note which release is being tried", "error", err)
		return
	}
	r.marked = r.state.Marker
}

// describeError leaves out secrets, since every member can read a failure.
func (e *env) describeError(err error) rollout.Error {
	if err == nil {
		return rollout.Error{}
	}
	hide := e.settings.secrets.Hide
	return rollout.Error{
		Text: cmp.Or(truncate(hide(err.Error())), "an error with no message"), Traceback: truncate(hide(luaapp.Traceback(err))),
		Missing: errors.Is(err, store.ErrDamaged) || errors.Is(err, store.ErrNotFound),
	}
}
