package luaspec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/hostlib/log"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// moment is the time that passes after an action, so that all it set off at once has happened.
const moment = time.Millisecond

var errOver = errors.New("the test is over")

// testRun is one run of one test. It lives in the bubble.
type testRun struct {
	*supervisor
	file     *specFile
	began    time.Time
	calendar calendar
	ctx      context.Context
	end      context.CancelCauseFunc
	tasks    sync.WaitGroup

	// runToken is held by whoever uses the spec's Lua state: the test, or a fake that a node has called.
	runToken chan struct{}
	vm       *luavm.VM
	null     lua.LValue
	host     *hostlib.Host
	binding  *hostlib.Binding // of its luat.json, luat.log and streams

	names   []string
	tests   map[string]*lua.LFunction
	running bool
	// assertion is the text of the latest assertion that failed.
	assertion string
}

func runTest(sv *supervisor, file *specFile, name string) {
	t := &testRun{supervisor: sv, file: file, began: time.Now(), runToken: make(chan struct{}, 1), tests: map[string]*lua.LFunction{}}
	t.ctx, t.end = context.WithCancelCause(context.Background())
	if err := t.openVM(); err != nil {
		t.fail(err.Error(), "")
		return
	}
	defer t.vm.Close()
	defer t.host.Close()
	defer t.tasks.Wait()
	defer t.end(errOver)
	t.tasks.Go(t.watchForHalt)

	if !t.perform(t.vm.Load(file.chunk)) {
		return
	}
	t.locked(func() { t.declared = t.names })
	if name == "" {
		return
	}
	if t.tests[name] == nil {
		t.fail(file.path+": the file no longer declares this test; give tests the same names on every run", "")
		return
	}
	f, err := newFleet(t)
	if err != nil {
		t.fail(err.Error(), "")
		return
	}
	t.running = true
	t.perform(t.tests[name], f.object())
	t.locked(func() { t.simulated = time.Since(t.began) })
	t.transcript.close()
	t.end(errOver)
	f.sim.Close()
}

// watchForHalt ends the test's waits after the supervisor has halted it.
func (t *testRun) watchForHalt() {
	for clock.Sleep(t.ctx, clock.System{}, time.Second) == nil {
		t.locked(func() {
			if t.halted != nil {
				t.end(t.halted)
			}
		})
	}
}

// perform calls fn, and fails the test with its error.
func (t *testRun) perform(fn lua.LValue, args ...lua.LValue) bool {
	t.runToken <- struct{}{}
	defer func() { <-t.runToken }()
	_, err := t.vm.Call(fn, args...)
	if err != nil {
		t.failWith(err)
	}
	return err == nil
}

var luaFrame = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?m)^\s*(\S.*?:\d+): in `) })

func (t *testRun) failWith(err error) {
	failure, _ := errors.AsType[*luavm.Error](err)
	frames := luaFrame().FindAllStringSubmatch(failure.Traceback, -1)
	message, traceback := cmp.Or(failure.Message, "an error with no message"), ""
	if len(frames) > 0 && !strings.Contains(message, ".lua:") {
		message = frames[0][1] + ": " + message
	}
	if len(frames) > 1 {
		traceback = failure.Traceback
	}
	t.fail(message, traceback)
}

func (t *testRun) openVM() (err error) {
	t.vm, err = luavm.Open(luavm.Options{
		Stdout: t.transcript.printer("spec", t.began), Module: t.module, Now: time.Now, Date: t.calendar.Date,
		Exit: func(L *lua.LState, _ int) { L.RaiseError("os.exit cannot end a spec; raise an error to fail the test") },
	})
	if err != nil {
		return err
	}
	t.follow(t.vm)
	L := t.vm.L()
	t.null = hostlib.Handle(L, "null", luaval.Null{}, nil, nil)
	t.host = hostlib.New(hostlib.Config{Logger: t.transcript.logger("spec", t.began)})
	t.binding = t.host.Version(nil).Bind(specActor{testRun: t})
	t.vm.Preload("luat", func(L *lua.LState) int {
		return luavm.Push(L, luavm.Record(L, fields{"json": json.Open(t.binding), "log": log.Open(t.binding)}))
	})
	t.vm.Preload("luat.spec", func(L *lua.LState) int {
		return luavm.Push(L, t.traced(hostlib.Functions{
			"test": t.declare, "equal": t.equal, "like": t.like, "contains": t.contains, "fails": t.fails,
			"eventually": t.eventually, "sleep": t.sleep, "date": t.calendar.setDate, "skip": t.skip,
		}).Table(L))
	})
	return nil
}

// module looks beside the spec, and then in the folder above, where the app usually is.
func (t *testRun) module(name string) (*luavm.Chunk, error) {
	return build.ModuleOnDisk(name, t.resolve("."), t.resolve(".."))
}

func (t *testRun) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(t.file.path), filepath.FromSlash(path))
}

// traced has the functions note where they were called, in case the test never comes back.
func (t *testRun) traced(all hostlib.Functions) hostlib.Functions {
	for name, fn := range all {
		all[name] = func(L *lua.LState) int {
			where := t.vm.Where()
			t.locked(func() { t.where = cmp.Or(where, t.where) })
			return fn(L)
		}
	}
	return all
}

func (t *testRun) declare(L *lua.LState) int {
	name := hostlib.Text(L, "spec.test", 1, "the test's name")
	fn := luavm.Argument[*lua.LFunction](L, "spec.test", 2, "a function")
	switch {
	case t.running:
		L.RaiseError("spec.test: tests do not nest; declare each at the file's top level")
	case name == "":
		luavm.ArgError(L, "spec.test", 1, "the test's name")
	case t.tests[name] != nil:
		L.RaiseError("spec.test: two tests are called %q; rename one", name)
	}
	t.names, t.tests[name] = append(t.names, name), fn
	return 0
}

// wait runs work, which must not touch Lua values, while fakes may run. It raises work's error as that of fn.
func (t *testRun) wait(L *lua.LState, fn string, work func() error) {
	hostlib.Check(L, fn, t.try(L, work))
}

func (t *testRun) try(L *lua.LState, work func() error) (err error) {
	t.vm.Park(func() {
		<-t.runToken
		err = work()
		t.runToken <- struct{}{}
	})
	if t.ctx.Err() != nil {
		luavm.Abort(L, context.Cause(t.ctx))
	}
	return err
}

// act is wait, and then lets a moment pass.
func (t *testRun) act(L *lua.LState, fn string, work func() error) {
	t.wait(L, fn, func() error {
		defer t.pause(moment)
		return work()
	})
}

// pause returns early when the test ends, which the caller's try then notices.
func (t *testRun) pause(d time.Duration) { _ = clock.Sleep(t.ctx, clock.System{}, d) }

func (t *testRun) sleep(L *lua.LState) int {
	d := luavm.SecondsAt(L, "spec.sleep", 1)
	// The extra nanosecond lets a timer that is due at the very end go first.
	t.wait(L, "spec.sleep", func() error { t.pause(d + time.Nanosecond); return nil })
	return 0
}

// decodeJSON gives nil for text that is not JSON.
func (t *testRun) decodeJSON(text string) lua.LValue {
	value, err := json.Decode(text, t.null, &t.binding.Arrays)
	if err != nil {
		return lua.LNil
	}
	return value
}

// specActor gives the spec's own state luat.json, luat.log and streams, which use no other method.
type specActor struct {
	hostlib.Actor
	testRun *testRun
}

func (a specActor) VM() *luavm.VM    { return a.testRun.vm }
func (a specActor) Null() lua.LValue { return a.testRun.null }

// waitLimit bounds, in simulated time, whatever waits for a node.
const waitLimit = time.Minute

func (t *testRun) withWaitLimit() (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(t.ctx, waitLimit, fmt.Errorf("no answer within %v of simulated time", waitLimit))
}
