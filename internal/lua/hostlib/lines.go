package hostlib

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxLine   = 1 << 20
	readChunk = 32 << 10
	// retryRead paces reads that the runtime cannot wait for, such as of a pipe that has no writer yet.
	retryRead = 50 * time.Millisecond
)

func (b *binding) lines(L *lua.LState) int {
	const fn = "luat.lines"
	path := string(luavm.Argument[lua.LString](L, fn, 1, "the path of a file, pipe or device"))
	r := &lineReader{binding: b, done: true}
	if b.actor.Effect(L, fn) {
		var err error
		b.actor.Wait(L, func(context.Context) { r.lineSource, err = b.version.takeSource(path) })
		check(L, fn, err)
		r.done = false
		// A loop that breaks early leaves the file to the collector.
		version := b.version
		runtime.AddCleanup(r, func(source *lineSource) { version.leaveSource(source, false) }, r.lineSource)
	}
	next := func(L *lua.LState) int {
		line, err := r.next(L)
		if err != nil {
			r.close()
			fail(L, fn, "%s: %v", path, err)
		}
		return luavm.Push(L, line)
	}
	cancel := func(*lua.LState) int { r.close(); return 0 }
	return luavm.Push(L, L.NewFunction(next), b.handle("lines of "+path, nil, functions{"cancel": cancel}, nil))
}

type lineReader struct {
	*lineSource
	binding *binding
	done    bool
	busy    atomic.Bool // atomic, since an aborted wait clears it outside any turn
}

func (r *lineReader) close() {
	if !r.done {
		r.done = true
		r.binding.version.leaveSource(r.lineSource, false)
	}
}

// next returns a line, or nil at the end.
func (r *lineReader) next(L *lua.LState) (lua.LValue, error) {
	if r.done {
		return lua.LNil, nil
	}
	if r.busy.Swap(true) {
		fail(L, "luat.lines", "%s: another task is already waiting for the next line", r.path)
	}
	defer r.busy.Store(false)
	for !r.done {
		line, ok, err := r.splitter.next()
		if ok || err != nil {
			return lua.LString(line), err
		}
		if r.splitter.ended {
			r.close()
			break
		}
		r.binding.actor.Wait(L, func(ctx context.Context) {
			if err = r.fill(ctx); ctx.Err() != nil {
				r.binding.version.leaveSource(r.lineSource, true)
			}
		})
		if errors.Is(err, os.ErrClosed) {
			r.close()
		} else if err != nil {
			return nil, err
		}
	}
	return lua.LNil, nil
}

// lineSplitter cuts bytes into lines, however they arrive.
type lineSplitter struct {
	buffer   []byte
	start    int // where the next line begins
	searched int // how much of that line is known to hold no line feed
	count    int
	ended    bool
}

// space returns room for more bytes; wrote says how many came.
func (s *lineSplitter) space() []byte {
	if s.start > 0 {
		s.buffer, s.start = s.buffer[:copy(s.buffer, s.buffer[s.start:])], 0
	}
	if cap(s.buffer)-len(s.buffer) < readChunk/8 {
		s.buffer = slices.Grow(s.buffer, readChunk)
	}
	return s.buffer[len(s.buffer):cap(s.buffer)]
}

func (s *lineSplitter) wrote(n int) { s.buffer = s.buffer[:len(s.buffer)+n] }

// next returns the next line, if the whole of it has come.
func (s *lineSplitter) next() (line string, ok bool, err error) {
	rest := s.buffer[s.start:]
	if s.count == 0 && isUTF16(string(rest[:min(2, len(rest))])) {
		return "", false, errUTF16
	}
	length := len(rest)
	i := bytes.IndexByte(rest[s.searched:], '\n')
	if i >= 0 {
		length = s.searched + i
	}
	if length > maxLine {
		return "", false, fmt.Errorf("line %d is past the limit of %d MiB", s.count+1, maxLine>>20)
	}
	if i < 0 && !s.ended {
		s.searched = length
		return "", false, nil
	}
	line = string(rest[:length])
	if s.count == 0 {
		line = strings.TrimPrefix(line, byteOrderMark)
	}
	s.start, s.searched = s.start+min(length+1, len(rest)), 0
	s.count++
	return strings.TrimSuffix(line, "\r"), i >= 0 || line != "", nil
}
