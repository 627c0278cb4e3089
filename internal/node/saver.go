package node

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/cron"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/replica"
	"github.com/luat-go/luat-go/internal/storage/series"
)

// After a checkpoint has failed, the answers that wait share the next try.
const minRetry, maxRetry = 10 * time.Millisecond, 2 * time.Second

var errStopped = errors.New("the node has stopped")

// syncRule says whether a checkpoint syncs the disk. syncNever does for one that has durable messages.
type syncRule int

const (
	syncAlways syncRule = iota
	syncLater           // so it confirms nothing, and writes only if the app has changed something
	syncNever
)

// saver takes an app's checkpoints. Each is one commit of what has changed, up to one
// moment, in the state, the queues, the shared data and the series.
type saver struct {
	system  *actor.System
	shared  *replica.Data
	series  *series.Set
	cron    *cron.Table
	commit  func(changes map[string][]byte, sync bool) error
	rollout func() rollout.Record
	faults  *faults
	status  *reporter
	clock   clock.Clock
	period  time.Duration
	wanted  signal
	asked   atomic.Uint64 // counts the calls of luat.checkpoint

	lock             chan struct{} // guards what follows; only locked takes it
	states           *states
	sharedChain      chain
	running          *version      // nil if states has the state
	unstored         luaval.Update // the running version's latest, until it is written
	captured, stored uint64        // the running version's Changes at the last checkpoint, and at the last that was written
	behind           bool          // a version before it left changes that are not written
	confirmations    uint64        // that states knows of
	mustSync         bool
	rewrite          bool // the next update must be a snapshot
	closed           bool
}

func (s *saver) locked(ctx context.Context, do func() error) error {
	select {
	case s.lock <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer func() { <-s.lock }()
	if s.closed {
		return errStopped
	}
	return do()
}

// exclusively runs do between two checkpoints. do may use states, keep, rewind and follow.
func (s *saver) exclusively(do func()) {
	_ = s.locked(context.Background(), func() error { do(); return nil })
}

// keep takes the state that the running version has left, and returns it with the record of its migrations.
func (s *saver) keep(state luaapp.State, last luaval.Update) luaapp.State {
	s.noteConfirmed()
	s.behind = s.behind || s.running.Changes() != s.stored
	s.stage(last)
	state.Migrated, s.running = s.running.migrated, nil
	s.series.Save(s.states.records.Put)
	return state
}

func (s *saver) stage(update luaval.Update) {
	s.states.update(s.running, update)
	if update.Data != nil {
		s.unstored = update
	}
}

// noteConfirmed has the next checkpoint say so if work has been confirmed. That is the one which its confirmation waits for.
func (s *saver) noteConfirmed() {
	answers := s.system.Confirmations()
	count := answers + s.asked.Load()
	if count == s.confirmations {
		return
	}
	s.confirmations, s.states.record.Answered = count, answers > 0
	s.states.confirm()
	if s.running != nil {
		s.running.migrated.Unconfirmed = 0
	}
}

// rewind goes back to the last checkpoint, for a running version that has left no state.
func (s *saver) rewind() {
	s.noteConfirmed()
	s.running, s.behind = nil, s.behind || s.captured != s.stored
	s.system.Rewind()
	s.series.Revert()
}

// follow has checkpoints save the state of v, and takes the first.
func (s *saver) follow(v *version) error {
	s.running, s.captured, s.stored = v, 0, 0
	return s.checkpoint(syncAlways)
}

// run takes a checkpoint whenever something waits for one, and at least each period.
// Whatever begins to wait during one shares the next, which is the group commit.
func (s *saver) run(ctx context.Context) {
	due := newSignal()
	stopTimer := s.clock.AfterFunc(s.period, due.raise)
	defer func() { stopTimer() }()
	for {
		periodic := false
		select {
		case <-s.wanted:
		case <-due:
			periodic = true
		case <-ctx.Done():
			return
		}
		began := s.clock.Now()
		err := s.locked(ctx, func() error {
			if !periodic && s.running != nil && s.running.NoSync {
				return s.checkpoint(syncNever)
			}
			return s.checkpoint(syncAlways)
		})
		// Saving that takes long must leave the app time to run.
		pause := 4 * s.clock.Now().Sub(began)
		if periodic {
			stopTimer = s.clock.AfterFunc(max(s.period, min(pause, time.Minute)), due.raise)
		}
		if err != nil { // it is reported as a condition
			_ = clock.Sleep(ctx, s.clock, min(max(minRetry, pause), maxRetry))
		}
	}
}

// save returns once everything that has happened so far is on disk.
func (s *saver) save(ctx context.Context) error {
	return s.locked(ctx, func() error { return s.checkpoint(syncAlways) })
}

// prepareSwap writes what the app has changed, so that it outlasts the process. The swap's own checkpoint syncs it.
// The journal is the only way back from a swap, so if that is damaged, a snapshot replaces it.
func (s *saver) prepareSwap(ctx context.Context, damaged bool) error {
	return s.locked(ctx, func() error {
		s.rewrite = s.rewrite || damaged
		return s.checkpoint(syncLater)
	})
}

// confirm is save for an app that is going to rely on it.
func (s *saver) confirm(ctx context.Context) error {
	s.asked.Add(1)
	return s.save(ctx)
}

// close takes the last checkpoint. exited says that the app has stopped the node.
func (s *saver) close(exited bool) error {
	return s.locked(context.Background(), func() error {
		s.closed = true
		s.states.record.Clean, s.states.record.Exited = true, exited
		return s.checkpoint(syncAlways)
	})
}

func (s *saver) checkpoint(rule syncRule) error {
	records, sharedChain := s.states.records, s.sharedChain
	var shared replica.Update
	err := s.capture(func() {
		queues := s.system.Checkpoint()
		for key, value := range queues.Records {
			records.Put(queueKey(s.states.app, key), value)
		}
		s.mustSync = s.mustSync || queues.Durable
		s.series.Save(records.Put)
		shared = s.shared.Unsaved(false)
	})
	if err != nil {
		return err
	}
	s.noteConfirmed()
	sharedChain.put(shared.Data, shared.Whole)
	if s.closed || !records.Empty() { // a run of cron is not worth a write of its own
		s.states.record.Cron = s.cron.LastRuns()
	}
	if rule == syncLater && records.Empty() {
		return nil
	}
	record := s.rollout()
	s.states.describe(record, s.faults.saved(record), s.status.exports())
	sync := rule == syncAlways || rule == syncNever && s.mustSync
	if err := records.Flush(func(changes map[string][]byte) error { return s.commit(changes, sync) }); err != nil {
		s.status.setCondition(conditionSave, "cannot save a checkpoint: "+err.Error())
		s.system.NotSaved(err)
		if !s.behind && s.captured == s.stored {
			// Only the start's own work is unwritten, which another start does again. So writing the same value is still no change.
			s.unstored.Stored()
		}
		return err
	}
	s.status.setCondition(conditionSave, "")
	if rule == syncLater {
		return nil
	}
	s.stored, s.behind = s.captured, false
	s.unstored.Stored()
	shared.Stored()
	// After a failure the next update of the shared data holds this one, and takes its place.
	s.sharedChain, s.unstored, s.mustSync = sharedChain, luaval.Update{}, false
	s.system.Saved(sync)
	return nil
}

// capture stages what has changed in the state, and calls also at the same moment.
// It fails for a version that is about to be halted, which saves it.
func (s *saver) capture(also func()) error {
	v := s.running
	if v == nil {
		also()
		return nil
	}
	update, err := v.CaptureUnsaved(v.ctx, s.rewrite, func() { s.captured = v.Changes(); also() })
	if err != nil {
		return err
	}
	if s.rewrite {
		s.rewrite = false
		s.states.records.Forget(s.states.latestChain.key)
	}
	s.stage(update)
	return nil
}

// copyState returns the app's state as it is now, and calls also at the same moment. It saves nothing.
func (s *saver) copyState(ctx context.Context, also func()) (state luaapp.State, err error) {
	// A swap cuts the copying short, and then the next version is asked.
	for err = actor.ErrEnded; errors.Is(err, actor.ErrEnded); {
		err = s.locked(ctx, func() (err error) {
			if s.running == nil {
				also()
				state, err = s.states.latest()
			} else {
				state, err = s.running.Capture(ctx, also)
				state.Migrated = s.running.migrated
			}
			return err
		})
	}
	state.Migrated.Unconfirmed = 0 // a copy has no backups to go back to
	return state, err
}
