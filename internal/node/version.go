package node

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/release"
)

const healthPeriod = time.Second

// version is one release, loaded.
type version struct {
	*luaapp.App
	target release.Target

	// ctx ends when the version does. A cause other than context.Canceled is why it failed.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// mayRetreat says that a fault sends the node back to an earlier release.
	mayRetreat atomic.Bool

	passed    chan struct{}
	proven    <-chan struct{} // passed, until the runner has seen it close
	startSize int
}

func (v *version) isProven() bool {
	select {
	case <-v.proven:
		return true
	default:
		return false
	}
}

// complete reports whether the store has every file of a release.
func (r *runner) complete(target release.Target) bool {
	if !r.store.Has(target.Content) {
		return false
	}
	content, err := build.ReadContent(r.store, target.Content)
	return err == nil && len(r.supply.lacking(content, target.Content)) == 0
}

// loadVersion compiles a release and evaluates its top level. A fresh one becomes the suspect of a crash.
func (r *runner) loadVersion(ctx context.Context, target release.Target, fresh bool) (*version, error) {
	if fresh || r.vigil.Suspect == (release.Target{}) {
		r.vigil.Try(target, r.attempt())
		if fresh {
			r.noteRelease()
		}
		r.keepVigil()
	}
	compiled, err := build.Compile(r.store, target.Content, r.compiled)
	if err != nil {
		return nil, err
	}
	r.compiled = compiled
	for _, module := range compiled.Content.Requires {
		if _, err := r.config.Machine.Module(module); err != nil {
			return nil, fmt.Errorf("the app requires the host module %q, which this program does not have", module)
		}
	}
	v := &version{target: target, passed: make(chan struct{})}
	v.proven = v.passed
	v.ctx, v.cancel = context.WithCancelCause(context.Background())
	stopWithNode := context.AfterFunc(r.ctx, func() { v.cancel(nil) })
	context.AfterFunc(v.ctx, func() { stopWithNode() })
	r.newest.Store(v)

	defer context.AfterFunc(ctx, func() { v.cancel(nil) })()
	app, err := luaapp.Load(v.ctx, compiled.Program(), r.world(v))
	if err == nil && app.Version != target.Version {
		app.Discard()
		err = fmt.Errorf("the file gives version %v here, but was published as %v; write the version as a constant", app.Version, target.Version)
	}
	if err != nil {
		r.discard(v)
		return nil, err
	}
	v.App = app
	return v, nil
}

// discard lets go of a version that has stopped or never started, and shifts suspicion back to the one that runs.
func (r *runner) discard(v *version) {
	v.cancel(nil)
	if v.App != nil {
		v.Discard()
	}
	if r.newest.CompareAndSwap(v, r.running) && r.running != nil {
		r.suspectRunning()
	}
}

func (r *runner) world(v *version) luaapp.Dependencies {
	c := r.config
	return luaapp.Dependencies{
		System: r.system, Shared: r.shared, Library: r.library, Adapt: c.Adapt,
		Env:    luaapp.Env{ID: r.ID(), Name: c.Name, Tags: c.Tags, Config: c.Set, Dir: r.dir},
		Stdout: c.Stdout, Logger: r.log, Clock: r.clock, TurnLimit: c.TurnLimit, Checkpoint: r.saver.saveNow,
		Failed: func(what string, err error) {
			r.errors.Add(1)
			r.log.Error("error in "+what, "version", v.target.Version, "error", err, "traceback", luaapp.Traceback(err))
		},
		Broke: func(err error) {
			if v.mayRetreat.Load() {
				v.cancel(err)
			}
		},
		Exit: func(code int, typed bool) bool {
			switch {
			case v.mayRetreat.Load() && !typed:
				v.cancel(fmt.Errorf("the app called os.exit(%d) while it was on probation", code))
				return false
			case code != 0:
				r.stop(&ExitError{code})
			default:
				r.log.Info("the app called os.exit(0)")
				r.stop(nil)
			}
			r.exited.Store(true)
			return true
		},
	}
}

// probe asks a version after its health through its probation, and then declares it proven.
func (r *runner) probe(v *version, canRetreat bool) {
	for left := r.config.Probation; left > 0; left -= healthPeriod {
		if !canRetreat {
			// There is nowhere to go, so only the end matters.
			if clock.Sleep(v.ctx, r.clock, left) != nil {
				return
			}
			break
		}
		if clock.Sleep(v.ctx, r.clock, min(left, healthPeriod)) != nil {
			return
		}
		if err := v.Health(v.ctx); err != nil && !errors.Is(err, actor.ErrEnded) {
			v.cancel(err)
			return
		}
	}
	v.mayRetreat.Store(false)
	close(v.passed)
}
