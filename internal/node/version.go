package node

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
)

// version is one release, loaded.
type version struct {
	*luaapp.App
	target   release.Target
	schema   crdt.Version                  // of its last migration
	record   rollout.Record                // that it started with
	trial    rollout.Trial[luaapp.Handler] // instance.faults guards it
	migrated release.Migrated              // of its state; the saver guards it

	allowance atomic.Uint64 // of memory, where that is above the limit
	restored  func() error  // is called once its state is in memory

	// ctx ends when the version or the node does. Otherwise its cause is why the version failed.
	ctx      context.Context
	cancel   context.CancelCauseFunc
	reported bool        // the runner has told of that failure
	mayFail  atomic.Bool // a fault fails it, since there is another release to run
	passed   signal      // its probation is over
	health   chan error  // when that changes and does not fail it
}

func (in *instance) newVersion() (_ *version, err error) {
	v := &version{passed: newSignal(), health: make(chan error), restored: func() error { return nil }}
	v.App, err = luaapp.New(in.dependencies(v))
	return v, err
}

// prepareNext makes the Lua state of the version after v, once the fleet is likely to be done with v's update.
func (in *instance) prepareNext(v *version, after time.Duration) {
	if clock.Sleep(v.ctx, in.clock, after) == nil && in.spare.Load() == nil {
		in.collectIfSmall()
		in.makeSpare()
	}
}

func (in *instance) makeSpare() {
	if next, err := in.newVersion(); err == nil { // load meets the error again
		in.spare.Store(next)
	}
}

// load compiles a release and evaluates its top level.
func (in *instance) load(ctx context.Context, target release.Target) (*version, error) {
	compiled, err := build.Compile(in.store, target.Content, in.compiled)
	if err != nil {
		return nil, err
	}
	in.compiled = compiled
	for _, module := range compiled.Content.Requires {
		if _, err := in.config.Machine.Module(module); err != nil {
			return nil, fmt.Errorf("the app requires the host module %q, which this program does not have", module)
		}
	}
	v := in.spare.Swap(nil)
	if v == nil {
		if v, err = in.newVersion(); err != nil {
			return nil, err
		}
	}
	v.target = target
	if migrations := compiled.Content.Migrations; len(migrations) > 0 {
		v.schema = migrations[len(migrations)-1].Version
	}
	v.ctx, v.cancel = context.WithCancelCause(in.ctx)
	in.allowInherited(v, 0)
	blamed := in.newest.Swap(v)
	defer context.AfterFunc(ctx, func() { v.cancel(nil) })()
	program := compiled.Program()
	program.Stamp = target.Stamp()
	err = v.Load(v.ctx, program)
	loaded := err == nil
	if err == nil && v.Version != target.Version {
		err = fmt.Errorf("the file gives version %v here, but was published as %v; write the version as a constant", v.Version, target.Version)
	} else if err == nil {
		err = v.LoadConverter(v.ctx, in.config.TurnLimit)
	}
	if err != nil {
		if loaded {
			v.Discard()
		}
		v.cancel(nil)
		in.newest.Store(blamed)
		return nil, err
	}
	return v, nil
}

func (in *instance) dependencies(v *version) luaapp.Dependencies {
	c := in.config
	return luaapp.Dependencies{
		System: in.system, Shared: in.shared, Series: in.series, Coord: in.coord, Cron: in.saver.cron, Library: in.library,
		Env: luaapp.Env{ID: in.mesh.ID(), Name: c.Name, Dir: in.dir}, Settings: in.settings.current.Load,
		Stdout: c.Stdout, Stderr: c.Stderr, Logger: in.log, Clock: in.clock, Checkpoint: in.saver.confirm,
		TurnLimit: max(c.TurnLimit, defaultTurnLimit),
		Upholds: func(key crdt.Version, stamp string) bool {
			known := in.catalog.Release(in.app)
			return known == nil || known.Upholds(key, stamp)
		},
		Failed: func(what string, err error) {
			in.errors.Add(1)
			in.log.Error("error in "+what, "version", v.target.Version, "error", err, "traceback", luaapp.Traceback(err))
		},
		Ended:    func(handler luaapp.Handler, fault error) { in.handlerEnded(v, handler, fault) },
		Restored: func() error { return v.restored() },
		Broke: func(err error) {
			if v.mayFail.Load() {
				v.cancel(err)
			}
		},
		Exit: func(code int, typed bool) bool {
			switch {
			case v.mayFail.Load() && !typed:
				v.cancel(fmt.Errorf("the app called os.exit(%d) while it was on probation", code))
				return false
			case code != 0:
				in.stop(&ExitError{code})
			default:
				in.log.Info("the app called os.exit(0)")
				in.stop(nil)
			}
			in.exited.Store(true)
			return true
		},
	}
}
