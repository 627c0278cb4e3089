package stdlib

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const openRetry = 10 * time.Millisecond

// openPath never waits in the kernel, where nothing could end the wait: for a serial port's carrier, or a pipe's other end.
func openPath(ctx context.Context, system OS, path string, flags int) (f *os.File, awaitsWriter bool, err error) {
	for {
		f, err = system.OpenFile(path, flags|syscall.O_NONBLOCK, 0o666)
		lacksReader := errors.Is(err, syscall.ENXIO) && isPipe(os.Stat(path))
		if !lacksReader && !errors.Is(err, syscall.EAGAIN) {
			break
		}
		select {
		case <-time.After(openRetry):
		case <-ctx.Done():
			return nil, false, ctx.Err()
		}
	}
	if err != nil {
		return nil, false, err
	}
	if errors.Is(f.SetDeadline(time.Time{}), os.ErrNoDeadline) {
		// The runtime cannot wait for this file, so its reads and writes must. Neither call fails on an open file.
		raw, _ := f.SyscallConn()
		_ = raw.Control(func(fd uintptr) { _ = syscall.SetNonblock(int(fd), false) })
		return f, false, nil
	}
	return f, flags&syscall.O_ACCMODE == os.O_RDONLY && isPipe(f.Stat()), nil
}

func isPipe(info fs.FileInfo, err error) bool { return err == nil && info.Mode()&fs.ModeNamedPipe != 0 }

// awaitWriter returns when a pipe has data, a writer has come and gone, or f is closed. Until then it would read as ended.
func awaitWriter(f *os.File) {
	raw, _ := f.SyscallConn()
	_ = raw.Read(func(fd uintptr) bool { // the read that follows reports any error
		for {
			ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			if !errors.Is(err, unix.EINTR) {
				return ready != 0
			}
		}
	})
}
