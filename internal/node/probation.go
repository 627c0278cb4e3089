package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
)

const healthPeriod = time.Second

// probe waits out a version's probation, and asks its health meanwhile. A version with a fallback fails at the first no.
// Any other runs on: each change goes to v.health, and it is asked until it is well.
func (in *instance) probe(v *version) {
	probation := in.config.Probation
	if !v.record.Proven {
		probation = cmp.Or(v.record.Probation, probation)
	}
	// Under a binary on probation, the way back is the binary before.
	before, _ := in.upgrader.trial()
	undoable := v.record.CanFallBack() || before.App && before.Well
	asks, period := undoable || !v.record.Proven, probation
	if asks {
		period = healthPeriod
	}
	var ill, told bool
	for left := probation; left > 0 || ill; left -= period {
		if clock.Sleep(v.ctx, in.clock, min(cmp.Or(max(0, left), period), period)) != nil {
			return
		}
		var err error
		if asks {
			err = cmp.Or(v.Health(v.ctx), in.ailment(v))
		}
		switch {
		case errors.Is(err, actor.ErrEnded):
		case err != nil && undoable:
			v.cancel(err)
			return
		case asks && !undoable && (!told || ill != (err != nil)):
			ill, told = err != nil, true
			select {
			case v.health <- err:
			case <-v.ctx.Done():
			}
		}
		if left > 0 && left <= period {
			v.mayFail.Store(false)
			v.passed.raise()
		}
	}
}

// ailment returns the fault that would have failed v if it had a fallback, if the app's other nodes do not run v either.
func (in *instance) ailment(v *version) error {
	in.faults.mu.Lock()
	ailing, cause := in.faults.ailing, in.faults.cause
	in.faults.mu.Unlock()
	if ailing != v.target {
		return nil
	}
	others := slices.DeleteFunc(in.mesh.Members(), func(m mesh.Member) bool { return !m.Online || m.App != in.app || m.Hash == "" })
	if len(others) == 0 || slices.ContainsFunc(others, func(m mesh.Member) bool { return m.Hash == v.target.Content.String() }) {
		return nil
	}
	return cause
}

// faults holds what the app's handlers have done, for those of any actor to add to.
type faults struct {
	mu    sync.Mutex
	known rollout.KnownFaults
	// ailing is a release with no fallback, one of whose handlers keeps failing of cause.
	ailing release.Target
	cause  error
}

// saved returns the faults that a checkpoint keeps.
func (f *faults) saved(r rollout.Record) rollout.KnownFaults {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.known.Of(r)
}

// handlerEnded fails v if it is on probation and the handler keeps ending in a fault. fault is nil after a success.
func (in *instance) handlerEnded(v *version, handler luaapp.Handler, fault error) {
	onProbation := v.mayFail.Load() || !v.record.CanFallBack() && !in.view().Proven
	if fault == nil && !onProbation {
		return
	}
	in.faults.mu.Lock()
	defer in.faults.mu.Unlock()
	if fault == nil {
		v.trial.Succeeded(handler)
		return
	}
	name := handler.String()
	excused := in.faults.known.Excuses(v.record, name, fault.Error())
	if _, upgrading := in.upgrader.trial(); upgrading {
		excused = excused || in.faults.known.Has(v.record, name, fault.Error()) // under the binary before
	} else {
		in.faults.known = in.faults.known.With(v.record, name, fault.Error())
	}
	if onProbation && !excused && v.trial.Faulted(handler) {
		cause := fmt.Errorf("%s failed three times and never succeeded: %w", name, fault)
		if v.mayFail.Load() {
			v.cancel(cause)
		} else {
			in.faults.ailing, in.faults.cause = v.target, cause
		}
	}
}
