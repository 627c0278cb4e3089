package hostlib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luavm"
)

// readRetry paces reads that the runtime cannot wait for, such as of a pipe that has no writer yet.
const readRetry = 50 * time.Millisecond

// file is a Source of the real machine.
type file struct {
	*os.File
	// awaitsWriter makes Read wait where a named pipe without a writer reads as ended.
	awaitsWriter bool
}

// Open implements Machine.
func (m *Real) Open(path string) (Source, bool, error) { return m.openIn(m.RealOS, path) }

func (m *Real) openIn(system luavm.OS, path string) (Source, bool, error) {
	// O_NONBLOCK makes opening a pipe or a serial port return at once, and lets a deadline end a read.
	f, err := system.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, false, err
	}
	info, err := f.Stat()
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s is a folder, wanted a file, pipe or device", path)
	}
	if err != nil {
		return nil, false, errors.Join(err, f.Close())
	}
	if info.Mode()&fs.ModeNamedPipe != 0 && runtime.GOOS != "windows" {
		return m.pipes.reader(f, info), true, nil
	}
	return &file{File: f}, !info.Mode().IsRegular(), nil
}

func (f *file) Read(ctx context.Context, p []byte) (int, error) {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() { _ = f.SetReadDeadline(time.Unix(1, 0)); close(interrupted) })
	defer func() {
		if !stop() {
			<-interrupted
			_ = f.SetReadDeadline(time.Time{}) // only a file that never blocks refuses a deadline
		}
	}()
	for {
		n, err := f.File.Read(p)
		atEnd := errors.Is(err, io.EOF)
		switch {
		case n > 0:
			return n, nil
		case atEnd && !f.awaitsWriter:
			return 0, io.EOF
		case !atEnd && !errors.Is(err, syscall.EAGAIN):
			return 0, errors.Unwrap(err) // without the path, which the caller adds
		}
		if err := clock.Sleep(ctx, clock.System{}, readRetry); err != nil {
			return 0, err
		}
	}
}
