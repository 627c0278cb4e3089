package simnet

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

const pipeCapacity = 256 << 10

type segment struct {
	data []byte
	due  time.Time
}

// pipe is one direction of a connection.
type pipe struct {
	latency, jitter time.Duration
	path            [2]*bottleneck // the sender's uplink and the receiver's downlink

	mu         sync.Mutex
	changed    sync.Cond
	random     rand.PCG
	segments   []segment
	size       int
	held       bool // the two hosts are cut off from each other; changed only with the Net locked too
	writerGone bool
	readerGone bool
	failure    error

	readDeadline, writeDeadline time.Time
}

func newPipe(from, to *Host, seed uint64) *pipe {
	p := &pipe{latency: from.net.latency, jitter: from.net.jitter, path: from.net.path(from.name, to.name)}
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

// wait returns at a change, or at any of these times that is not zero.
func (p *pipe) wait(times ...time.Time) {
	for _, t := range times {
		if !t.IsZero() {
			defer time.AfterFunc(time.Until(t), func() { p.update(func() {}) }).Stop()
		}
	}
	p.changed.Wait()
}

func passed(deadline time.Time) bool { return !deadline.IsZero() && !time.Now().Before(deadline) }

func (p *pipe) read(into []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		switch {
		case p.readerGone:
			return 0, net.ErrClosed
		case p.failure != nil:
			return 0, p.failure
		case passed(p.readDeadline):
			return 0, os.ErrDeadlineExceeded
		case p.held, len(p.segments) == 0 && !p.writerGone:
			p.wait(p.readDeadline)
		case len(p.segments) == 0:
			return 0, io.EOF
		case time.Now().Before(p.segments[0].due):
			p.wait(p.segments[0].due, p.readDeadline)
		default:
			return p.take(into), nil
		}
	}
}

func (p *pipe) take(into []byte) int {
	first := &p.segments[0]
	n := copy(into, first.data)
	first.data = first.data[n:]
	if len(first.data) == 0 {
		*first, p.segments = segment{}, p.segments[1:]
	}
	p.size -= n
	p.changed.Broadcast()
	return n
}

func (p *pipe) queue(data []byte) {
	sent := time.Now().Add(p.latency + time.Duration(p.random.Uint64()%uint64(p.jitter+1)))
	size := len(data)
	if p.path != [2]*bottleneck{} {
		size = packetSize
	}
	for packet := range slices.Chunk(data, size) {
		due := sent
		for _, b := range p.path {
			if b != nil {
				due = b.pass(len(packet), due, &p.random)
			}
		}
		p.segments = append(p.segments, segment{packet, due})
	}
}

func (p *pipe) write(data []byte, block bool) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for written := 0; ; p.wait(p.writeDeadline) {
		switch {
		case p.writerGone:
			return written, net.ErrClosed
		case p.failure != nil:
			return written, p.failure
		case passed(p.writeDeadline):
			return written, os.ErrDeadlineExceeded
		case p.readerGone:
			return len(data), nil // the writer learns of the close by reading
		}
		if n := min(len(data)-written, pipeCapacity-p.size); n > 0 {
			p.queue(bytes.Clone(data[written : written+n]))
			p.size += n
			written += n
			p.changed.Broadcast()
		}
		if written == len(data) || !block {
			return written, nil
		}
	}
}
