package hostlib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	// A pipe or device whose reader has ended stays open for the next version's, so that its
	// writer notices nothing: through the longest swap, and then for a moment.
	parkedThroughSwap = 2 * time.Minute
	parkedAfterSwap   = 2 * time.Second
)

// lineSource is an open file, and what has been read from it but not yet taken.
type lineSource struct {
	path     string
	file     *os.File
	isStream bool
	// awaitsWriter is set until a named pipe's first data, before which it reads as ended.
	awaitsWriter bool
	splitter     lineSplitter

	reading    sync.Mutex
	stopExpiry func() bool // under the host's lock
}

func openSource(path string) (*lineSource, error) {
	// O_NONBLOCK makes opening a pipe or a serial port return at once, and lets a deadline end a read.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s is a folder, wanted a file, pipe or device", path)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	isPipe := info.Mode()&fs.ModeNamedPipe != 0
	return &lineSource{path: path, file: file, isStream: !info.Mode().IsRegular(), awaitsWriter: isPipe && runtime.GOOS != "windows"}, nil
}

// fill reads more, or notes the end. When ctx ends it returns, and leaves the source fit for another reader.
func (s *lineSource) fill(ctx context.Context) error {
	s.reading.Lock()
	defer s.reading.Unlock()
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() { _ = s.file.SetReadDeadline(time.Unix(1, 0)); close(interrupted) })
	defer func() {
		if !stop() {
			<-interrupted
			_ = s.file.SetReadDeadline(time.Time{}) // only a file that never blocks refuses a deadline
		}
	}()
	for {
		n, err := s.file.Read(s.splitter.space())
		atEnd := errors.Is(err, io.EOF)
		switch {
		case n > 0:
			s.awaitsWriter = false
			s.splitter.wrote(n)
			return nil
		case atEnd && !s.awaitsWriter:
			s.splitter.ended = true
			return nil
		case !atEnd && !errors.Is(err, syscall.EAGAIN):
			return errors.Unwrap(err) // without the path, which the caller adds
		}
		if err := clock.Sleep(ctx, clock.System{}, retryRead); err != nil {
			return err
		}
	}
}

// takeSource returns the source that an ended reader left at path, or else opens one.
func (v *Version) takeSource(path string) (source *lineSource, err error) {
	h := v.host
	h.mu.Lock()
	if source = h.parked[path]; source != nil {
		source.stopExpiry()
		delete(h.parked, path)
	}
	h.mu.Unlock()
	if source != nil {
		source.reading.Lock()
		defer source.reading.Unlock()
	} else if source, err = openSource(path); err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if v.gone() {
		h.park(source, parkedThroughSwap)
		return nil, errEnded
	}
	if v.open == nil {
		v.open = map[*lineSource]struct{}{}
	}
	v.open[source] = struct{}{}
	return source, nil
}

// leaveSource closes a source, or parks it for another reader, unless v has let go of it already.
func (v *Version) leaveSource(source *lineSource, park bool) {
	v.host.mu.Lock()
	defer v.host.mu.Unlock()
	if _, owned := v.open[source]; !owned {
		return
	}
	if delete(v.open, source); park {
		v.host.park(source, parkedThroughSwap)
	} else {
		source.file.Close()
	}
}

// park keeps a pipe or device open for a while, and closes anything else. The caller holds the host's lock.
func (h *Host) park(source *lineSource, d time.Duration) {
	if other := h.parked[source.path]; !source.isStream || h.closed || other != nil && other != source {
		source.file.Close()
		return
	}
	if h.parked == nil {
		h.parked = map[string]*lineSource{}
	}
	h.parked[source.path] = source
	source.stopExpiry = h.config.Clock.AfterFunc(d, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.parked[source.path] == source {
			delete(h.parked, source.path)
			source.file.Close()
		}
	})
}

// hurryParked gives what is parked only a moment more, or none if the host has closed. The caller holds the lock.
func (h *Host) hurryParked() {
	for _, source := range h.parked {
		source.stopExpiry()
		h.park(source, parkedAfterSwap)
	}
}
