package luaspec

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
)

const (
	// haltGrace is how long a halted test gets to end before it is left behind.
	haltGrace = 2 * time.Second
	haltPace  = 10 * time.Millisecond
)

// supervisor is what a test in its synctest bubble shares with supervise, which runs in real time. Code that spins
// or blocks stops simulated time, so only supervise can end it; but it may touch no channel or timer of the bubble.
type supervisor struct {
	transcript    transcript
	buildRequests chan buildRequest
	built         chan built

	mu        sync.Mutex
	halted    error
	vms       []*luavm.VM
	where     string // the spec's latest call
	simulated time.Duration
	declared  []string
	failure   string
	traceback string
	folder    string
}

// buildRequest asks for the release of the app at path, or else in files.
type buildRequest struct {
	path  string
	files fs.FS
}

type built struct {
	bundle *release.Bundle
	err    error
}

// supervise runs one test, or only the file's top level if name is empty. It also returns the tests that the file declares.
func (s *suite) supervise(ctx context.Context, file *specFile, name string) (Result, []string) {
	began := time.Now()
	sv := &supervisor{buildRequests: make(chan buildRequest), built: make(chan built, 1), where: file.path}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer sv.recover()
		synctest.Test(s.host, func(*testing.T) {
			defer sv.recover()
			runTest(sv, file, name)
		})
	}()
	ctx, cancel := context.WithTimeoutCause(ctx, s.limit, fmt.Errorf(
		"the test was stopped after %v of real time; look for an endless loop or a blocking io call, or raise --timeout", s.limit))
	defer cancel()
	for running := true; running; {
		select {
		case o := <-sv.buildRequests:
			sv.built <- s.build(ctx, o)
		case <-ctx.Done():
			sv.halt(context.Cause(ctx), done)
			running = false
		case <-done:
			running = false
		}
	}
	sv.mu.Lock()
	defer sv.mu.Unlock()
	if sv.folder != "" {
		_ = os.RemoveAll(sv.folder) // it is in the system's temporary folder
	}
	return Result{
		File: file.path, Name: name, Passed: sv.failure == "", Error: sv.failure, Traceback: sv.traceback,
		Seconds: time.Since(began).Round(time.Millisecond).Seconds(), Simulated: sv.simulated.Seconds(), Log: sv.transcript.lines(),
	}, sv.declared
}

// build runs in real time, because an app's top level may spin.
func (s *suite) build(ctx context.Context, o buildRequest) built {
	if bundle := s.bundles[o.path]; bundle != nil {
		return built{bundle, nil}
	}
	var source build.Source
	var err error
	if o.files != nil {
		source, err = build.FS(o.files)
	} else {
		source, err = build.File(o.path)
	}
	if err != nil {
		return built{nil, err}
	}
	result, err := build.Build(ctx, source)
	if err == nil && o.files == nil {
		s.bundles[o.path] = result.Bundle
	}
	return built{result.Bundle, err}
}

// halt interrupts all the test's Lua until the test has ended, or gives up on it.
func (sv *supervisor) halt(reason error, done <-chan struct{}) {
	var where string
	sv.locked(func() { sv.halted, where = reason, sv.where })
	defer sv.fail(where+": "+reason.Error(), "")
	for giveUp := time.After(haltGrace); ; {
		sv.mu.Lock()
		for _, vm := range sv.vms {
			vm.Interrupt(reason)
		}
		sv.mu.Unlock()
		select {
		case <-sv.buildRequests:
			sv.built <- built{nil, reason}
		case <-time.After(haltPace):
		case <-giveUp:
			return
		case <-done:
			return
		}
	}
}

// follow adds a VM to those that halt interrupts.
func (sv *supervisor) follow(vm *luavm.VM) {
	sv.locked(func() { sv.vms = append(sv.vms, vm) })
}

func (sv *supervisor) locked(change func()) {
	sv.mu.Lock()
	defer sv.mu.Unlock()
	change()
}

// fail keeps the first failure.
func (sv *supervisor) fail(message, traceback string) {
	sv.locked(func() {
		if sv.failure == "" {
			sv.failure, sv.traceback = message, traceback
		}
	})
}

// recover keeps a Go stack from the user. synctest panics if a goroutine outlives its test.
func (sv *supervisor) recover() {
	if cause := recover(); cause != nil {
		sv.fail(fmt.Sprintf("an error inside luat-go ended the test: %v", cause), "")
	}
}

// tempDir returns the folder that lasts as long as the test.
func (sv *supervisor) tempDir() (_ string, err error) {
	sv.mu.Lock()
	defer sv.mu.Unlock()
	if sv.folder == "" {
		sv.folder, err = os.MkdirTemp("", "luat-go-spec-")
	}
	return sv.folder, err
}
