package node

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/release/rollout"
)

const healthPeriod = time.Second

// probe waits out a version's probation, and asks its health meanwhile. A version with a fallback fails at the first no.
// Any other runs on: each change goes to health, and it is asked until it is well.
func (in *instance) probe(v *version, health chan<- error) {
	asks, period := v.record.CanFallBack() || !v.record.Proven, in.config.Probation
	if asks {
		period = healthPeriod
	}
	var ill bool
	for left := in.config.Probation; left > 0 || ill; left -= period {
		if clock.Sleep(v.ctx, in.clock, min(cmp.Or(max(0, left), period), period)) != nil {
			return
		}
		var err error
		if asks {
			err = v.Health(v.ctx)
		}
		switch {
		case errors.Is(err, actor.ErrEnded):
		case err != nil && v.record.CanFallBack():
			v.cancel(err)
			return
		case ill != (err != nil):
			ill = !ill
			select {
			case health <- err:
			case <-v.ctx.Done():
			}
		}
		if left > 0 && left <= period {
			v.mayFail.Store(false)
			v.passed.raise()
		}
	}
}

// faults holds what the app's handlers have done, for those of any actor to add to.
type faults struct {
	mu    sync.Mutex
	known rollout.KnownFaults
}

// saved returns the faults that a checkpoint keeps.
func (f *faults) saved(r rollout.Record) rollout.KnownFaults {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.known.Of(r)
}

// handlerEnded fails v if it is on probation and the handler keeps ending in a fault. fault is nil after a success.
func (in *instance) handlerEnded(v *version, handler luaapp.Handler, fault error) {
	onProbation := v.mayFail.Load()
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
	in.faults.known = in.faults.known.With(v.record, name, fault.Error())
	if onProbation && !in.faults.known.Excuses(v.record, name, fault.Error()) && v.trial.Faulted(handler) {
		v.cancel(fmt.Errorf("%s failed three times and never succeeded: %w", name, fault))
	}
}
