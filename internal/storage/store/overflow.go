package store

import (
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// overflow is a backend that keeps in memory, up to a limit, the blobs that the one below refuses.
type overflow struct {
	backend

	mu          sync.Mutex
	limit, used int64
	blobs       map[blob.Hash]*buffer
	drafts      map[blob.Hash]*buffer
	tooLarge    map[blob.Hash]bool // so that a retry does not fetch as much again
}

func newOverflow(below backend) *overflow {
	return &overflow{backend: below, blobs: map[blob.Hash]*buffer{}, drafts: map[blob.Hash]*buffer{}, tooLarge: map[blob.Hash]bool{}}
}

func (s *core) AllowOverflow(bytes int64) {
	s.overflow.mu.Lock()
	defer s.overflow.mu.Unlock()
	s.overflow.limit = bytes
}

func (s *core) Overflow() int64 {
	s.overflow.mu.Lock()
	defer s.overflow.mu.Unlock()
	return s.overflow.used
}

func (s *core) Drain() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed.Load() {
		return ErrClosed
	}
	return s.overflow.drain()
}

// drain moves the blobs to the backend below, until that refuses one. It counts as a commit.
func (o *overflow) drain() error {
	o.mu.Lock()
	blobs := maps.Clone(o.blobs)
	o.mu.Unlock()
	for h, content := range blobs {
		if err := o.store(h, content.reader()); err != nil {
			return err
		}
		o.mu.Lock()
		o.forget(o.blobs, h)
		o.mu.Unlock()
	}
	return nil
}

func (o *overflow) store(h blob.Hash, content *io.SectionReader) error {
	if content.Size() <= SmallBlob {
		data, _ := io.ReadAll(content) // it is in memory
		return o.commit(change{blobs: map[blob.Hash][]byte{h: data}}, true)
	}
	d, err := o.backend.draft(h, false)
	if err != nil {
		return err
	}
	if _, err := io.Copy(io.NewOffsetWriter(d, 0), content); err != nil {
		d.discard()
		return err
	}
	return d.publish()
}

// take keeps all of some small blobs, or none.
func (o *overflow) take(blobs map[blob.Hash][]byte) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	needed := o.used
	for _, data := range blobs {
		needed += int64(len(data))
	}
	if needed > o.limit {
		return false
	}
	for h, data := range blobs {
		o.forget(o.blobs, h)
		o.blobs[h], o.used = &buffer{blocks: [][]byte{data}, size: int64(len(data))}, o.used+int64(len(data))
	}
	return true
}

// forget needs o.mu.
func (o *overflow) forget(from map[blob.Hash]*buffer, h blob.Hash) {
	if b := from[h]; b != nil {
		o.used -= b.size
		delete(from, h)
	}
}

func (o *overflow) held(h blob.Hash) *buffer {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.blobs[h]
}

func (o *overflow) has(h blob.Hash) bool { return o.held(h) != nil || o.backend.has(h) }

func (o *overflow) open(h blob.Hash) (io.ReadSeekCloser, int64, error) {
	if b := o.held(h); b != nil {
		return unclosed{b.reader()}, b.size, nil
	}
	return o.backend.open(h)
}

type unclosed struct{ *io.SectionReader }

func (unclosed) Close() error { return nil }

func (o *overflow) list() ([]blob.Hash, error) {
	hashes, err := o.backend.list()
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.AppendSeq(slices.AppendSeq(hashes, maps.Keys(o.blobs)), maps.Keys(o.drafts)), err
}

func (o *overflow) remove(hashes []blob.Hash, drafts bool) error {
	o.mu.Lock()
	before := o.used
	for _, h := range hashes {
		o.forget(o.blobs, h)
		if drafts {
			o.forget(o.drafts, h)
		}
	}
	if o.used < before {
		clear(o.tooLarge)
	}
	o.mu.Unlock()
	return o.backend.remove(hashes, drafts)
}

func (o *overflow) draft(h blob.Hash, lasting bool) (draft, error) {
	d := &overflowDraft{overflow: o, hash: h, lasting: lasting}
	o.mu.Lock()
	if lasting {
		d.buffer = o.drafts[h]
	}
	o.mu.Unlock()
	if d.buffer != nil {
		return d, nil
	}
	var err error
	if d.below, err = o.backend.draft(h, lasting); err != nil {
		if err = d.spill(err); err != nil {
			return nil, err
		}
	}
	return d, nil
}
