package simnet

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"time"
)

const pipeCapacity = 256 << 10

type segment struct {
	data []byte
	due  time.Time // zero without latency
}

// pipe is one direction of a connection.
type pipe struct {
	latency, jitter time.Duration

	mu              sync.Mutex
	changed         sync.Cond
	random          rand.PCG
	segments        []segment
	size            int
	held            bool // the two hosts are cut off from each other
	writerGone      bool
	readerGone      bool
	failure         error
	readBy, writeBy time.Time
}

func newPipe(latency, jitter time.Duration, seed uint64) *pipe {
	p := &pipe{latency: latency, jitter: jitter}
	p.random.Seed(seed, 0)
	p.changed.L = &p.mu
	return p
}

func (p *pipe) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	p.changed.Broadcast()
}

func (p *pipe) setHeld(held bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.held != held {
		p.held = held
		p.changed.Broadcast()
	}
}

func (p *pipe) fail(err error) { p.update(func() { p.failure, p.segments = err, nil }) }

// wait returns at the next change, or at until unless that is zero.
func (p *pipe) wait(until time.Time) {
	if !until.IsZero() {
		defer time.AfterFunc(time.Until(until), func() { p.update(func() {}) }).Stop()
	}
	p.changed.Wait()
}

func passed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

func (p *pipe) read(into []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		until := p.readBy
		switch {
		case p.readerGone:
			return 0, net.ErrClosed
		case p.failure != nil:
			return 0, p.failure
		case passed(p.readBy):
			return 0, os.ErrDeadlineExceeded
		case p.held:
		case len(p.segments) > 0:
			due := p.segments[0].due
			if due.IsZero() || passed(due) {
				return p.take(into), nil
			}
			if until.IsZero() || due.Before(until) {
				until = due
			}
		case p.writerGone:
			return 0, io.EOF
		}
		p.wait(until)
	}
}

func (p *pipe) take(into []byte) int {
	first := &p.segments[0]
	n := copy(into, first.data)
	first.data = first.data[n:]
	if len(first.data) == 0 {
		*first = segment{}
		if len(p.segments) == 1 {
			p.segments = p.segments[:0]
		} else {
			p.segments = p.segments[1:]
		}
	}
	p.size -= n
	p.changed.Broadcast()
	return n
}

func (p *pipe) write(data []byte, block bool) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for written := 0; ; p.wait(p.writeBy) {
		switch {
		case p.writerGone:
			return written, net.ErrClosed
		case p.failure != nil:
			return written, p.failure
		case passed(p.writeBy):
			return written, os.ErrDeadlineExceeded
		case p.readerGone:
			return len(data), nil // the writer learns of the close by reading
		}
		if n := min(len(data)-written, pipeCapacity-p.size); n > 0 {
			p.segments = append(p.segments, segment{bytes.Clone(data[written : written+n]), p.arrival()})
			p.size += n
			written += n
			p.changed.Broadcast()
		}
		if written == len(data) || !block {
			return written, nil
		}
	}
}

func (p *pipe) arrival() time.Time {
	if p.latency+p.jitter == 0 {
		return time.Time{}
	}
	return time.Now().Add(p.latency + time.Duration(p.random.Uint64()%uint64(p.jitter+1)))
}
