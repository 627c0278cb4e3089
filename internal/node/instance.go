package node

import (
	"context"
	"crypto/rand"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/coord"
	"github.com/luat-go/luat-go/internal/cron"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/replica"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/series"
)

// instance is the node's app, as far as it outlasts a version: its actors, shared data, sockets and checkpoints.
type instance struct {
	*env
	app      string
	dir      string
	system   *actor.System
	shared   *replica.Data
	series   *series.Set
	coord    *coord.Coordinator
	library  *hostlib.Host
	saver    *saver
	workers  sync.WaitGroup
	restores chan *restore   // for the runner
	compiled *build.Compiled // the last one, whose chunks the next may share

	shown  atomic.Pointer[view]
	newest atomic.Pointer[version] // loading or running: the one to blame for memory
	live   atomic.Pointer[version] // starting or running
	spare  atomic.Pointer[version] // with no release yet
	errors atomic.Int64
	faults faults
	exited atomic.Bool // the app has stopped the node

	meeting   sync.Mutex // orders the changes of members
	strangers sync.Map   // the ids of nodes that run another app
}

// view is what other goroutines may know of the rollout state.
type view struct {
	rollout.Record
	candidate blob.Hash
}

func (e *env) view() *view {
	if in := e.instance.Load(); in != nil {
		return in.shown.Load()
	}
	return new(view)
}

func newInstance(e *env, app string, saved savedApp, commit func(map[string][]byte, bool) error) (_ *instance, err error) {
	in := &instance{env: e, app: app, restores: make(chan *restore)}
	saved.Clean, saved.Exited, in.faults.known = false, false, saved.Faults
	in.shown.Store(&view{Record: saved.Rollout})
	if e.config.DataDir != nil {
		in.dir, err = e.config.DataDir(app)
		if err != nil {
			e.log.Error("cannot make the app's folder", "error", err)
		}
		in.cleanUp(saved.Generation)
	}
	in.shared, err = replica.New(replica.Config{
		// Even after a clean stop, another copy of this home may have written under the last run's name.
		Replica: rand.Text(), Clock: e.clock, Changed: in.sharedChanged, Joining: !saved.Rollout.Begun(),
		Send: func(to string, frame []byte) { e.mesh.Send(to, protocol.KindShared, mesh.Bulk, frame) },
	}, saved.shared...)
	if err != nil {
		return nil, fmt.Errorf("the saved shared data: %w", err)
	}
	unsaved := newSignal()
	in.system, err = actor.New(actor.Config{
		Node: actor.Node{ID: e.mesh.ID(), Name: e.config.Name}, Send: in.sendFrame, Unsaved: unsaved.raise,
		Exported: func(names []string) { e.status.describe(func(d *mesh.Description) { d.Exports = names }) },
		Saved:    saved.queues, Crashed: saved.crashed, Reached: saved.reached, Cloned: e.config.Cloned,
		QueueMemory: int(min(e.config.MemoryLimit/4, math.MaxInt32)), TurnLimit: e.config.TurnLimit, Clock: e.clock, Logger: e.log,
	})
	if err != nil {
		in.shared.Close()
		return nil, err
	}
	in.library = hostlib.New(hostlib.Config{
		Machine: in.machine(), Do: in.system.Do, Stdout: e.config.Stdout, Logger: e.log, Clock: e.clock,
	})
	in.coord = coord.New(appNetwork{e, app}, e.clock)
	in.series = series.NewSet(saved.records, saved.Generation.seriesPrefix(app))
	in.saver = &saver{
		system: in.system, shared: in.shared, series: in.series, commit: commit, clock: e.clock, period: e.config.Checkpoint, status: e.status,
		cron:    cron.NewTable(e.clock.Now(), saved.Cron),
		rollout: func() rollout.Record { return in.shown.Load().Record },
		faults:  &in.faults, wanted: unsaved, lock: make(chan struct{}, 1), sharedChain: saved.sharedChain,
		states: &states{
			records: saved.records, latestChain: chain{records: saved.records, key: prefixState + app},
			app: app, dir: in.dir, record: saved.appRecord,
		},
	}
	return in, nil
}

func (in *instance) machine() hostlib.Machine {
	if in.config.Sandbox {
		return hostlib.NewSandbox(in.config.Modules, in.dir)
	}
	return in.config.Machine
}

// open lets the rest of the node, and so the fleet, reach the instance.
func (in *instance) open() {
	in.status.update(func(s *protocol.Status) { s.App, s.Reason, s.State = in.app, "", protocol.Updating })
	in.status.describe(func(d *mesh.Description) { d.App = in.app })
	in.applyRecords()
	var preparing sync.WaitGroup
	preparing.Go(in.makeSpare)
	defer preparing.Wait()
	// This run's number must be on disk before a frame or a saved message depends on it.
	_ = in.saver.save(context.Background()) // a full disk must not keep the app from running, and is reported as a condition
	in.meeting.Lock()
	defer in.meeting.Unlock()
	in.instance.Store(in)
	in.meet(in.mesh.Members(), in.mesh.Forgotten())
	in.workers.Go(in.settle)
}

// close saves what the halted app has left.
func (in *instance) close() error {
	in.library.Close()
	in.coord.Close()
	if err := in.system.Close(); err != nil {
		in.log.Warn("some of the app's code is still blocked", "error", err)
	}
	in.shared.Close()
	in.workers.Wait()
	if err := in.saver.close(in.exited.Load()); err != nil {
		return fmt.Errorf("the last checkpoint could not be saved, so the next start resumes an earlier one: %w", err)
	}
	return nil
}

func (in *instance) sendFrame(to string, frame []byte, urgent bool) {
	priority := mesh.Bulk
	if urgent {
		priority = mesh.Normal
	}
	in.mesh.Send(to, protocol.KindActor, priority, frame)
}

func (in *instance) sharedChanged(change replica.Change) {
	if v := in.live.Load(); v != nil {
		v.SharedChanged(change)
	}
}

// meet tells the app's actors and shared data of its other nodes. The caller holds meeting.
func (in *instance) meet(changed []mesh.Member, gone []string) {
	for _, member := range changed {
		if member.App == in.app {
			in.strangers.Delete(member.ID)
			version, _ := crdt.ParseVersion(member.Version) // none until the app runs there
			in.system.Meet(actor.Peer{
				Node: actor.Node{ID: member.ID, Name: member.Name}, Version: version, Exports: member.Exports, Connected: member.Online,
			})
		} else if member.App != "" {
			in.strangers.Store(member.ID, true)
			// It may have run this app before, and may again, so what waits for it stays.
			if known := in.system.Info(member.ID); known.ID == member.ID {
				in.system.Meet(actor.Peer{Node: known.Node})
			}
		}
	}
	for _, id := range gone {
		in.strangers.Delete(id)
		in.system.Forget(id)
	}
	in.shared.SetPartners(in.mesh.Partners(in.app))
	in.coord.MembersChanged()
}
