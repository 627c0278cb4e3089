// Package lines is luat.lines, which reads a file, pipe or device line by line.
package lines

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const byteOrderMark = "\ufeff"

// Open returns luat.lines.
func Open(b *hostlib.Binding) lua.LValue {
	const fn = "luat.lines"
	return b.L.NewFunction(func(L *lua.LState) int {
		path := hostlib.Text(L, fn, 1, "the path of a file, pipe or device")
		b.Effect(L, fn)
		r := &reader{binding: b}
		var err error
		b.Wait(L, func(context.Context) { r.file, err = open(b, path) })
		hostlib.Check(L, fn, err)
		// A loop that breaks early leaves the file to the collector.
		version := b.Version
		r.cleanup = runtime.AddCleanup(r, func(f *file) { f.EndIfHeldBy(version) }, r.file)
		next := func(L *lua.LState) int {
			line, err := r.next(L)
			if err != nil {
				r.close()
				hostlib.Fail(L, fn, "%s: %v", path, err)
			}
			return luavm.Push(L, line)
		}
		cancel := func(*lua.LState) int { r.close(); return 0 }
		return luavm.Push(L, L.NewFunction(next), hostlib.Handle(L, "lines of "+path, nil, hostlib.Functions{"cancel": cancel}, nil))
	})
}

// file is an open file. A pipe or device is kept through a swap, so that its writer notices nothing.
type file struct {
	hostlib.Lease
	path    string
	source  hostlib.Source
	stream  hostlib.Stream
	count   int        // of the lines taken
	filling sync.Mutex // held while a reader waits
}

// open claims the file that an ended reader left at path, or else opens it.
func open(b *hostlib.Binding, path string) (*file, error) {
	for _, f := range hostlib.Leased[*file](b.Version) {
		if f.path == path && f.Claim(b.Version) {
			f.filling.Lock() // its last reader may not have left yet
			defer f.filling.Unlock()
			return f, nil
		}
	}
	source, live, err := b.Machine.Open(path)
	if err != nil {
		return nil, err
	}
	f := &file{Lease: hostlib.Lease{Keep: live, Grace: hostlib.ResumeTime}, path: path, source: source}
	return f, b.Version.Hold(f)
}

// Free implements hostlib.Resource.
func (f *file) Free() { f.source.Close() }

// line takes the next line, if the whole of it has come.
func (f *file) line() (line string, ok bool, err error) {
	line, err = f.stream.Take(hostlib.Frame{Delimiter: "\n"})
	if errors.Is(err, hostlib.ErrTooLong) {
		return "", false, fmt.Errorf("line %d is %w", f.count+1, err)
	}
	if f.count == 0 {
		if strings.HasPrefix(line, "\xff\xfe") || strings.HasPrefix(line, "\xfe\xff") {
			return "", false, errors.New("the text is UTF-16; save it as UTF-8")
		}
		line = strings.TrimPrefix(line, byteOrderMark)
	}
	ok = err == nil && (line != "" || !f.stream.Ended())
	if ok {
		f.count++
	}
	return strings.TrimSuffix(line, "\r"), ok, nil
}

// reader is one iterator over a file.
type reader struct {
	binding *hostlib.Binding
	file    *file
	cleanup runtime.Cleanup
	done    bool
	busy    atomic.Bool // atomic, since an aborted wait clears it outside any turn
}

func (r *reader) close() {
	r.done = true
	r.file.EndIfHeldBy(r.binding.Version)
}

// next returns a line, or nil at the end.
func (r *reader) next(L *lua.LState) (lua.LValue, error) {
	if r.busy.Swap(true) && !r.done {
		hostlib.Fail(L, "luat.lines", "%s: another task is already waiting for the next line", r.file.path)
	}
	defer r.busy.Store(false)
	for !r.done {
		line, ok, err := r.file.line()
		if ok || err != nil {
			return lua.LString(line), err
		}
		if r.file.stream.Ended() {
			break
		}
		r.binding.Wait(L, func(ctx context.Context) { err = r.fill(ctx) })
		if errors.Is(err, os.ErrClosed) {
			break
		} else if err != nil {
			return nil, err
		}
	}
	r.close()
	return lua.LNil, nil
}

// fill waits for more bytes. If the task ends first, it leaves the file for another reader to claim.
func (r *reader) fill(ctx context.Context) error {
	r.file.filling.Lock()
	defer r.file.filling.Unlock()
	err := r.file.stream.Fill(ctx, r.file.source)
	if ctx.Err() != nil {
		r.cleanup.Stop()
		r.file.Release(r.binding.Version)
	}
	return err
}
