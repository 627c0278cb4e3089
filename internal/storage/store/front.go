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

// medium is where the bytes lie. It is all that differs between disk and memory.
type medium interface {
	get(key string) ([]byte, error)
	keys(prefix string) ([]string, error)
	// commit is never called twice at once.
	commit(records map[string][]byte, blobs map[blob.Hash][]byte) error

	mark(name string, value []byte) error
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

// draft is a large blob being written. One of publish, discard and Close ends it.
type draft interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	publish() error
	discard()
}

// front implements Store on a medium.
type front struct {
	medium    medium
	notice    string
	checkouts checkouts
	closed    atomic.Bool

	// writing orders commits and removals. Readers never wait for it.
	writing sync.Mutex

	mu          sync.Mutex
	pending     map[blob.Hash][]byte // small blobs that wait for a commit
	pendingSize int
	flushAt     int // the pendingSize at which PutBlob next tries to commit
	partials    map[blob.Hash]bool
}

func newFront(m medium, checkoutDir string) *front {
	return &front{
		medium:    m,
		checkouts: checkouts{dir: checkoutDir, temporary: checkoutDir == ""},
		pending:   map[blob.Hash][]byte{},
		flushAt:   maxPending,
		partials:  map[blob.Hash]bool{},
	}
}

func (f *front) Notice() string { return f.notice }

func (f *front) Get(key string) ([]byte, error) {
	if f.closed.Load() {
		return nil, ErrClosed
	}
	return f.medium.get(key)
}

func (f *front) Keys(prefix string) ([]string, error) {
	if f.closed.Load() {
		return nil, ErrClosed
	}
	return f.medium.keys(prefix)
}

func (f *front) Commit(changes map[string][]byte) error {
	for key := range changes {
		if key == "" || len(key) > maxKey {
			return fmt.Errorf("a record's key is %d bytes long; it must be 1 to %d", len(key), maxKey)
		}
	}
	f.writing.Lock()
	defer f.writing.Unlock()
	if f.closed.Load() {
		return ErrClosed
	}
	return f.commit(changes)
}

func (f *front) commit(changes map[string][]byte) error {
	f.mu.Lock()
	blobs := maps.Clone(f.pending)
	f.mu.Unlock()
	if len(changes) == 0 && len(blobs) == 0 {
		return nil
	}
	err := f.medium.commit(changes, blobs)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		f.flushAt = 2 * max(f.pendingSize, maxPending)
		return err
	}
	for h := range blobs {
		f.dropPending(h)
	}
	f.flushAt = maxPending
	return nil
}

func (f *front) Mark(name string, value []byte) error {
	switch {
	case f.closed.Load():
		return ErrClosed
	case len(value) > MaxMark:
		return fmt.Errorf("the mark %q is %d bytes long; the limit is %d", name, len(value), MaxMark)
	}
	return f.medium.mark(name, value)
}

func (f *front) ReadMark(name string) []byte {
	if value := f.medium.readMark(name); len(value) > 0 {
		return bytes.Clone(value)
	}
	return nil
}

func (f *front) Close() error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if f.closed.Swap(true) {
		return nil
	}
	return errors.Join(f.commit(nil), f.checkouts.close(), f.medium.close())
}
