package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"sync"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

var errNoRoom = errors.New("it does not fit in memory")

func noRoom(refusal error, limit int64) error {
	return fmt.Errorf("%w, which takes %d MiB of releases, and %w", errNoRoom, limit>>20, cmp.Or(refusal, errors.New("the disk refused it")))
}

// overflowDraft writes to the backend below, and from the first refusal on to memory.
type overflowDraft struct {
	overflow *overflow
	hash     blob.Hash
	lasting  bool

	mu      sync.Mutex
	below   draft
	buffer  *buffer
	refusal error // why it is in memory
	lost    error // why what was in memory has gone
}

// spill copies to memory what has been written so far.
func (d *overflowDraft) spill(refusal error) error {
	o := d.overflow
	o.mu.Lock()
	limit, tooLarge := o.limit, o.tooLarge[d.hash]
	o.mu.Unlock()
	switch {
	case limit == 0 || errors.Is(refusal, ErrCrashed):
		return refusal
	case tooLarge:
		return noRoom(refusal, limit)
	}
	d.buffer, d.refusal = new(buffer), refusal
	if d.below == nil {
		return nil
	}
	_, err := io.Copy(io.NewOffsetWriter(writerAt(d.writeMemory), 0), io.NewSectionReader(d.below, 0, math.MaxInt64))
	return err
}

type writerAt func([]byte, int64) (int, error)

func (w writerAt) WriteAt(p []byte, offset int64) (int, error) { return w(p, offset) }

func (d *overflowDraft) writeMemory(p []byte, offset int64) (int, error) {
	o := d.overflow
	o.mu.Lock()
	defer o.mu.Unlock()
	growth := max(0, offset+int64(len(p))-d.buffer.size)
	if o.used+growth > o.limit {
		o.tooLarge[d.hash] = true
		d.release()
		d.lost = noRoom(d.refusal, o.limit)
		return 0, d.lost
	}
	o.used += growth
	d.buffer.write(p, offset)
	return len(p), nil
}

// release gives up the memory. It needs the overflow's lock.
func (d *overflowDraft) release() {
	if d.buffer != nil {
		d.overflow.used -= d.buffer.size
	}
	if d.buffer = nil; d.lasting {
		delete(d.overflow.drafts, d.hash)
	}
}

func (d *overflowDraft) WriteAt(p []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.lost != nil {
		return 0, d.lost
	}
	if d.buffer == nil {
		n, err := d.below.WriteAt(p, offset)
		if err == nil || offset < 0 {
			return n, err
		}
		if err := d.spill(err); err != nil {
			return 0, err
		}
	}
	return d.writeMemory(p, offset)
}

func (d *overflowDraft) ReadAt(p []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.lost != nil:
		return 0, d.lost
	case d.buffer != nil:
		return d.buffer.ReadAt(p, offset)
	}
	return d.below.ReadAt(p, offset)
}

// end has keep file the buffer, if there is one. Then the copy below only takes up room.
func (d *overflowDraft) end(keep func(*overflow), otherwise func(draft) error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	below, inMemory := d.below, d.buffer != nil
	if inMemory {
		d.overflow.mu.Lock()
		keep(d.overflow)
		d.overflow.mu.Unlock()
	}
	d.below, d.buffer, d.lost = nil, nil, fs.ErrClosed
	switch {
	case below == nil:
	case inMemory:
		below.discard()
	default:
		return otherwise(below)
	}
	return nil
}

func (d *overflowDraft) publish() error {
	return d.end(func(o *overflow) {
		if d.lasting {
			delete(o.drafts, d.hash)
		}
		o.forget(o.blobs, d.hash)
		o.blobs[d.hash] = d.buffer
	}, draft.publish)
}

func (d *overflowDraft) discard() {
	_ = d.end(func(*overflow) { d.release() }, func(below draft) error { below.discard(); return nil })
}

func (d *overflowDraft) Close() error {
	return d.end(func(o *overflow) {
		if d.lasting {
			o.drafts[d.hash] = d.buffer
		} else {
			d.release()
		}
	}, draft.Close)
}
