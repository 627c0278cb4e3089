package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// backend holds the bytes. It is all that differs between disk and memory.
type backend interface {
	get(key string) ([]byte, error)
	verify(key string) error
	keys(prefix string) ([]string, error)
	// commit is never called twice at once. With sync it also makes the earlier changes durable.
	commit(c change, sync bool) error

	mark(name string, value []byte, sync bool) error
	readMark(name string) []byte

	has(h blob.Hash) bool
	open(h blob.Hash) (io.ReadSeekCloser, int64, error)
	// list returns the hashes of blobs and of drafts.
	list() ([]blob.Hash, error)
	// remove removes the blobs, and with them their drafts if asked.
	remove(hashes []blob.Hash, drafts bool) error
	// draft opens h's lasting draft, or else a fresh one that nobody else has.
	draft(h blob.Hash, lasting bool) (draft, error)
	// file returns the path of a file that holds just the blob, if there is one.
	file(h blob.Hash) (string, bool)

	close() error
}

// change is what one commit does. A nil value deletes its key.
type change struct {
	records map[string][]byte
	blobs   map[blob.Hash][]byte
}

func newChange() change { return change{map[string][]byte{}, map[blob.Hash][]byte{}} }

func (c change) empty() bool { return len(c.records) == 0 && len(c.blobs) == 0 }

func (c change) add(later change) {
	maps.Copy(c.records, later.records)
	maps.Copy(c.blobs, later.blobs)
}

// draft is a large blob being written. One of publish, discard and Close ends it.
type draft interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	publish() error
	discard()
}

// core implements Store on a backend.
type core struct {
	notice
	backend   backend
	overflow  *overflow // the same
	checkouts checkouts
	closed    atomic.Bool

	// writing orders commits and removals. Readers never wait for it.
	writing sync.Mutex
	failing bool // the last commit failed

	mu          sync.Mutex
	pending     map[blob.Hash][]byte // small blobs that wait for a commit
	pendingSize int
	flushAt     int // the pendingSize at which PutBlob next tries to commit
	partials    map[blob.Hash]bool
}

func newCore(m backend, checkoutDir string, spare *spare) *core {
	o := newOverflow(m)
	return &core{
		backend: o, overflow: o,
		checkouts: checkouts{dir: checkoutDir, spare: spare, made: map[checkedOut]string{}},
		pending:   map[blob.Hash][]byte{},
		flushAt:   maxPending,
		partials:  map[blob.Hash]bool{},
	}
}

func (s *core) Get(key string) ([]byte, error) {
	if s.closed.Load() {
		return nil, ErrClosed
	}
	return s.backend.get(key)
}

func (s *core) Verify(key string) error {
	if s.closed.Load() {
		return ErrClosed
	}
	return s.backend.verify(key)
}

func (s *core) Keys(prefix string) ([]string, error) {
	if s.closed.Load() {
		return nil, ErrClosed
	}
	return s.backend.keys(prefix)
}

func (s *core) Commit(changes map[string][]byte) error { return s.submit(changes, true) }
func (s *core) Write(changes map[string][]byte) error  { return s.submit(changes, false) }

func (s *core) submit(changes map[string][]byte, sync bool) error {
	for key := range changes {
		if key == "" || len(key) > maxKey {
			return fmt.Errorf("a record's key is %d bytes long; it must be 1 to %d", len(key), maxKey)
		}
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed.Load() {
		return ErrClosed
	}
	return s.commit(changes, sync)
}

func (s *core) commit(changes map[string][]byte, sync bool) error {
	s.mu.Lock()
	blobs := maps.Clone(s.pending)
	s.mu.Unlock()
	c := change{changes, blobs}
	err := s.backend.commit(c, sync)
	if !c.empty() {
		if s.failing && err == nil {
			_ = s.overflow.drain() // the records may name those blobs; Overflow tells what is left
		}
		s.failing = err != nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.flushAt = 2 * max(s.pendingSize, maxPending)
		return err
	}
	for h := range blobs {
		s.dropPending(h)
	}
	s.flushAt = maxPending
	return nil
}

func (s *core) Mark(name string, value []byte, sync bool) error {
	switch {
	case s.closed.Load():
		return ErrClosed
	case len(value) > MaxMark:
		return fmt.Errorf("the mark %q is %d bytes long; the limit is %d", name, len(value), MaxMark)
	}
	return s.backend.mark(name, value, sync)
}

func (s *core) ReadMark(name string) []byte {
	if value := s.backend.readMark(name); len(value) > 0 {
		return bytes.Clone(value)
	}
	return nil
}

func (s *core) Close() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed.Swap(true) {
		return nil
	}
	_ = s.overflow.drain() // they can be fetched again
	return errors.Join(s.commit(nil, true), s.checkouts.spare.close(), s.backend.close())
}
