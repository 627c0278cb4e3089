package rig

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
)

// Program runs job as a test would be run, cleans up, and returns its failures with all that it logged.
func Program(job func(T)) error {
	p := new(program)
	inGoroutine(func() { job(p) })
	for _, cleanup := range slices.Backward(p.cleanups) {
		inGoroutine(cleanup)
	}
	if !p.Failed() {
		return nil
	}
	return errors.Join(p.lines...)
}

// inGoroutine keeps Fatalf from ending the caller's goroutine.
func inGoroutine(f func()) {
	var group sync.WaitGroup
	group.Go(f)
	group.Wait()
}

type program struct {
	mu       sync.Mutex
	lines    []error
	cleanups []func()
	failed   bool
}

func (*program) Helper() {}

func (p *program) Logf(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lines = append(p.lines, fmt.Errorf(format, args...))
}

func (p *program) Errorf(format string, args ...any) {
	p.Logf(format, args...)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failed = true
}

func (p *program) Fatalf(format string, args ...any) {
	p.Errorf(format, args...)
	runtime.Goexit()
}

func (p *program) Failed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failed
}

func (p *program) Cleanup(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cleanups = append(p.cleanups, f)
}

func (p *program) TempDir() string {
	dir, err := os.MkdirTemp("", "luat-rig-")
	Must(p, err)
	p.Cleanup(func() { Must(p, os.RemoveAll(dir)) })
	return dir
}
