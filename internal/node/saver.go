package node

import (
	"context"
	"errors"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/replica"
)

var errStopped = errors.New("the node has stopped")

// saver takes an app's checkpoints: state, queues and shared data from one moment, in one transaction.
type saver struct {
	system  *actor.System
	shared  *replica.Data
	rollout func() rollout.Record
	status  *reporter
	clock   clock.Clock
	period  time.Duration
	wanted  signal

	lock     chan struct{} // guards what follows; only locked takes it
	states   *states
	running  *version // whose state a checkpoint copies; nil if states has it
	replaced bool     // the state or the version, since the last checkpoint
	saved    progress
	closed   bool
}

// progress counts the turns and the changes to shared data that a checkpoint holds.
type progress struct{ activity, changes uint64 }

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

// exclusively runs do between two checkpoints. do may use states, and ends with keep or follow.
func (s *saver) exclusively(do func()) {
	_ = s.locked(context.Background(), func() error { do(); return nil })
}

// keep has checkpoints save state, while no version runs.
func (s *saver) keep(state luaapp.State) {
	s.running, s.replaced = nil, true
	s.states.setLatest(state)
}

// follow has checkpoints save the state of v, and takes the first.
func (s *saver) follow(v *version) error {
	s.running, s.replaced = v, true
	return s.checkpoint()
}

// run takes a checkpoint each period, and whenever one is wanted.
func (s *saver) run(ctx context.Context) {
	for wait := s.period; ; {
		waitFor(ctx, s.clock, wait, s.wanted)
		if ctx.Err() != nil {
			return
		}
		began := s.clock.Now()
		_ = s.save(ctx) // it is reported as a condition
		// A state so large that saving it takes long must leave the app time to run.
		wait = max(s.period, min(4*s.clock.Now().Sub(began), time.Minute))
	}
}

// save returns once everything that has happened so far is on disk.
func (s *saver) save(ctx context.Context) error {
	return s.locked(ctx, func() error { return s.checkpoint() })
}

// close takes the last checkpoint. exited says that the app has stopped the node.
func (s *saver) close(exited bool) error {
	return s.locked(context.Background(), func() error {
		s.closed, s.replaced = true, true
		s.states.record.Clean, s.states.record.Exited = true, exited
		return s.checkpoint()
	})
}

func (s *saver) checkpoint() error {
	now := s.saved
	var queues *actor.Checkpoint
	var shared []byte
	copyShared := func() {
		now.changes = s.shared.Changes()
		if now.changes != s.saved.changes {
			shared = s.shared.Snapshot()
		}
	}
	copyAll := func() {
		now.activity, queues = s.system.Activity(), new(s.system.Checkpoint())
		copyShared()
	}
	// While no turn runs, the state on disk still fits the shared data.
	quiet := func() bool { return !s.replaced && s.system.Activity() == s.saved.activity }
	if quiet() {
		copyShared()
	}
	switch {
	case quiet():
	case s.running == nil:
		copyAll()
	default:
		// This fails for a version that is about to be halted, which saves it.
		state, err := s.running.Capture(s.running.ctx, luaapp.NoLimit, copyAll)
		if err != nil {
			return err
		}
		s.states.setLatest(state)
	}
	if queues != nil {
		s.states.put(prefixQueues+s.states.app, queues.Data)
	}
	if shared != nil {
		s.states.put(prefixShared+s.states.app, shared)
	}
	status, _ := s.status.read()
	s.states.describe(s.rollout(), status.Exports)
	if err := s.states.write(); err != nil {
		s.status.setCondition(conditionSave, "cannot save a checkpoint: "+err.Error())
		return err
	}
	s.status.setCondition(conditionSave, "")
	s.saved, s.replaced = now, false
	if queues != nil {
		s.system.Saved(*queues)
	}
	return nil
}

// copyState returns the app's state as it is now, and saves nothing.
func (s *saver) copyState(ctx context.Context) (state luaapp.State, err error) {
	// A swap cuts the copying short, and then the next version is asked.
	for err = actor.ErrEnded; errors.Is(err, actor.ErrEnded); {
		err = s.locked(ctx, func() (err error) {
			if s.running == nil {
				state = s.states.latest()
			} else {
				state, err = s.running.Capture(ctx, luaapp.NoLimit, func() {})
			}
			return err
		})
	}
	return state, err
}
