package hostlib

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"golang.org/x/sync/semaphore"
)

const (
	// pipeLinger is how long a pipe that has ended stays open, for a writer that comes before the next reader.
	pipeLinger = 10 * time.Second
	// drainTime and maxDrain bound the reading of a pipe that is about to close.
	drainTime = 100 * time.Millisecond
	maxDrain  = 1 << 20
)

// pipes are the named pipes that are open. The kernel discards what a pipe holds when its last user closes it,
// though the writers have seen success. So a pipe outlasts its readers, and the next one gets what they left.
type pipes struct {
	linger time.Duration

	mu   sync.Mutex
	open []*pipe
}

type pipe struct {
	info fs.FileInfo

	// The lock of pipes guards these.
	readers   int
	stopTimer func() bool

	// reading guards these.
	reading *semaphore.Weighted
	file    file
	buffer  Buffer
}

// reader returns a Source of the named pipe f, which it takes over.
func (all *pipes) reader(f *os.File, info fs.FileInfo) Source {
	all.mu.Lock()
	defer all.mu.Unlock()
	var found *pipe
	for _, p := range slices.Clone(all.open) {
		if os.SameFile(p.info, info) {
			found = p
		} else if p.readers == 0 && p.deleted() {
			all.remove(p)
		}
	}
	if found == nil {
		found = &pipe{info: info, reading: semaphore.NewWeighted(1), file: file{File: f}, stopTimer: func() bool { return false }}
		all.open = append(all.open, found)
	} else {
		f.Close()
	}
	found.readers++
	found.stopTimer()
	r := &pipeReader{pipes: all, pipe: found}
	r.closed, r.cancel = context.WithCancel(context.Background())
	return r
}

func (p *pipe) deleted() bool {
	now, err := os.Stat(p.file.Name())
	return err != nil || !os.SameFile(p.info, now)
}

// release closes p after its last reader, unless it holds lines of writers that have left.
// A writer that is still there is cut off, unless it came after the reader had seen the end.
func (all *pipes) release(p *pipe, ended bool) {
	delay := time.Duration(0)
	if ended {
		delay = all.linger
	}
	p.stopTimer = clock.System{}.AfterFunc(delay, func() {
		all.mu.Lock()
		defer all.mu.Unlock()
		if p.readers > 0 || !slices.Contains(all.open, p) {
			return
		}
		switch hasWriter, hasData := p.drain(); {
		case hasWriter && ended:
			all.release(p, ended)
		case hasWriter || !hasData:
			all.remove(p)
		}
	})
}

func (p *pipe) drain() (hasWriter, hasData bool) {
	_ = p.reading.Acquire(context.Background(), 1) // the last reader is on its way out
	defer p.reading.Release(1)
	p.file.awaitsWriter = false
	ctx, cancel := clock.WithTimeout(context.Background(), clock.System{}, drainTime)
	defer cancel()
	var err error
	for p.buffer.Len() < maxDrain && err == nil {
		err = p.fill(ctx)
	}
	return !errors.Is(err, io.EOF), p.buffer.Len() > 0
}

func (p *pipe) fill(ctx context.Context) error {
	chunk := chunks.Get().(*[readChunk]byte)
	defer chunks.Put(chunk)
	n, err := p.file.Read(ctx, chunk[:])
	p.buffer.Add(chunk[:n])
	return err
}

// remove needs the lock.
func (all *pipes) remove(p *pipe) {
	p.stopTimer()
	p.file.Close()
	all.open = slices.DeleteFunc(all.open, func(other *pipe) bool { return other == p })
}

func (all *pipes) close() {
	all.mu.Lock()
	defer all.mu.Unlock()
	for len(all.open) > 0 {
		all.remove(all.open[0])
	}
}

// pipeReader waits for its first data, and ends when the pipe next has no writer.
type pipeReader struct {
	pipes  *pipes
	pipe   *pipe
	closed context.Context
	cancel context.CancelFunc
	began  bool
	ended  atomic.Bool
}

// Read gives at most one line, so that a reader that stops early leaves the rest to the next.
func (r *pipeReader) Read(ctx context.Context, into []byte) (n int, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.closed, cancel)()
	n, err = r.read(ctx, into)
	if err != nil && r.closed.Err() != nil {
		err = os.ErrClosed
	}
	r.ended.Store(errors.Is(err, io.EOF))
	return n, err
}

func (r *pipeReader) read(ctx context.Context, into []byte) (int, error) {
	p := r.pipe
	if err := p.reading.Acquire(ctx, 1); err != nil {
		return 0, err
	}
	defer p.reading.Release(1)
	if p.buffer.Len() == 0 {
		p.file.awaitsWriter = !r.began
		if err := p.fill(ctx); err != nil {
			return 0, err
		}
	}
	r.began = true
	n := len(into)
	if i := p.buffer.Index("\n"); i >= 0 {
		n = min(n, i+1)
	}
	return copy(into, p.buffer.Take(n)), nil
}

func (r *pipeReader) Close() error {
	r.cancel()
	r.pipes.mu.Lock()
	defer r.pipes.mu.Unlock()
	if r.pipe.readers--; r.pipe.readers == 0 {
		r.pipes.release(r.pipe, r.ended.Load())
	}
	return nil
}
