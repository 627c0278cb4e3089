package stdlib

import (
	"context"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"time"
	"weak"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// closeTime bounds the wait for files to close. A serial port may take 30 s to give up on its output.
const closeTime = 500 * time.Millisecond

// handle is an open file of the operating system.
type handle struct {
	*os.File
	// awaitsWriter is set for a named pipe that was opened without waiting, until its first read.
	awaitsWriter bool
	close        func() error
}

func (h *handle) Read(p []byte) (int, error) {
	if h.awaitsWriter {
		h.awaitsWriter = false
		awaitWriter(h.File)
	}
	return h.File.Read(p)
}

func (h *handle) Close() error { return h.close() }

// handles opens the files of one Machine, and counts the descriptors of its files and programs.
type handles struct {
	m     *engine.Machine
	os    OS
	limit func(n int) (release func(), err error)
	all   []weak.Pointer[handle] // weak, since programs count on the collector to close what they drop
}

// take raises an error, since a program would take nil from io.open for a missing file.
func (hs *handles) take(L *lua.LState, what string, n int) (release func()) {
	if hs.limit == nil {
		return func() {}
	}
	release, err := hs.limit(n)
	if err != nil {
		fail(L, "%s: %v", what, err)
	}
	return release
}

// open opens a path that Lua has named.
func (hs *handles) open(L *lua.LState, path string, flags int) (h *handle, err error) {
	release := hs.take(L, path, 1)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var f *os.File
	var awaitsWriter bool
	defer func() {
		if h == nil { // it has failed, or the call was abandoned
			f.Close()
			release()
		}
	}()
	// Without O_NOCTTY a serial port becomes a service's terminal, and ends it with a Ctrl-C byte or when it is unplugged.
	hs.m.Block(func() { f, awaitsWriter, err = openPath(ctx, hs.os, path, flags|syscall.O_NOCTTY) }, cancel)
	if err != nil {
		return nil, err
	}
	h = hs.adopt(f, release)
	h.awaitsWriter = awaitsWriter
	return h, nil
}

// create is open for a file that has no path of Lua's, and never blocks.
func (hs *handles) create(L *lua.LState, builtin string, create func() (*os.File, error)) (h *handle, err error) {
	release := hs.take(L, builtin, 1)
	defer func() {
		if h == nil {
			release()
		}
	}()
	f, err := create()
	if err != nil {
		return nil, err
	}
	return hs.adopt(f, release), nil
}

func (hs *handles) adopt(f *os.File, release func()) *handle {
	h := &handle{File: f, close: sync.OnceValue(func() error { defer release(); return f.Close() })}
	runtime.AddCleanup(h, func(closeFile func() error) { go closeFile() }, h.close) //nolint:errcheck // nobody is left to tell
	if len(hs.all) == cap(hs.all) {
		hs.all = slices.DeleteFunc(hs.all, func(p weak.Pointer[handle]) bool { return p.Value() == nil })
		hs.all = slices.Grow(hs.all, len(hs.all))
	}
	hs.all = append(hs.all, weak.Make(h))
	return h
}

func (hs *handles) close() {
	var closing sync.WaitGroup
	for _, p := range hs.all {
		if h := p.Value(); h != nil {
			closing.Go(func() { h.Close() })
		}
	}
	hs.all = nil
	closed := make(chan struct{})
	go func() { closing.Wait(); close(closed) }()
	select {
	case <-closed:
	case <-time.After(closeTime):
	}
}
