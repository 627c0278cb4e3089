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

// tether joins a test in its bubble to its supervisor in real time. Code that spins or blocks
// stops simulated time, so only the supervisor can end it; but it may touch no channel or timer of the bubble.
type tether struct {
	transcript transcript
	orders     chan order
	built      chan built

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

// order asks for the release of the app at path, or else in files.
type order struct {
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
	line := &tether{orders: make(chan order), built: make(chan built, 1), where: file.path}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer line.recover()
		synctest.Test(s.host, func(*testing.T) {
			defer line.recover()
			runTrial(line, file, name)
		})
	}()
	ctx, cancel := context.WithTimeoutCause(ctx, s.limit, fmt.Errorf(
		"the test was stopped after %v of real time; look for an endless loop or a blocking io call, or raise --timeout", s.limit))
	defer cancel()
	for running := true; running; {
		select {
		case o := <-line.orders:
			line.built <- s.build(ctx, o)
		case <-ctx.Done():
			line.halt(context.Cause(ctx), done)
			running = false
		case <-done:
			running = false
		}
	}
	line.mu.Lock()
	defer line.mu.Unlock()
	if line.folder != "" {
		_ = os.RemoveAll(line.folder) // it is in the system's temporary folder
	}
	return Result{
		File: file.path, Name: name, Passed: line.failure == "", Error: line.failure, Traceback: line.traceback,
		Seconds: time.Since(began).Round(time.Millisecond).Seconds(), Simulated: line.simulated.Seconds(), Log: line.transcript.lines(),
	}, line.declared
}

// build runs in real time, because an app's top level may spin.
func (s *suite) build(ctx context.Context, o order) built {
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
func (t *tether) halt(reason error, done <-chan struct{}) {
	t.mu.Lock()
	t.halted = reason
	where := t.where
	t.mu.Unlock()
	defer t.fail(where+": "+reason.Error(), "")
	for giveUp := time.After(haltGrace); ; {
		t.mu.Lock()
		for _, vm := range t.vms {
			vm.Interrupt(reason)
		}
		t.mu.Unlock()
		select {
		case <-t.orders:
			t.built <- built{nil, reason}
		case <-time.After(haltPace):
		case <-giveUp:
			return
		case <-done:
			return
		}
	}
}

// follow puts a VM within reach of halt.
func (t *tether) follow(vm *luavm.VM) {
	t.locked(func() { t.vms = append(t.vms, vm) })
}

func (t *tether) locked(change func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change()
}

// fail keeps the first failure.
func (t *tether) fail(message, traceback string) {
	t.locked(func() {
		if t.failure == "" {
			t.failure, t.traceback = message, traceback
		}
	})
}

// recover keeps a Go stack from the user. synctest panics if a goroutine outlives its test.
func (t *tether) recover() {
	if cause := recover(); cause != nil {
		t.fail(fmt.Sprintf("an error inside luat-go ended the test: %v", cause), "")
	}
}

// tempDir returns the folder that lasts as long as the test.
func (t *tether) tempDir() (_ string, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.folder == "" {
		t.folder, err = os.MkdirTemp("", "luat-go-spec-")
	}
	return t.folder, err
}
