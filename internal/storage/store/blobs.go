package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"slices"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// pendingOverhead is counted for each waiting blob, so that tiny ones are bounded too.
const pendingOverhead = 128

func blobError(h blob.Hash, cause error) error { return fmt.Errorf("file %s is %w", h.Short(), cause) }

func hashOf(content io.Reader) (blob.Hash, error) {
	hasher := sha256.New()
	_, err := io.Copy(hasher, content)
	return blob.Hash(hasher.Sum(nil)), err
}

func (s *core) waiting(h blob.Hash) ([]byte, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	data, ok := s.pending[h]
	return data, ok
}

// dropPending needs s.mu.
func (s *core) dropPending(h blob.Hash) {
	if data, ok := s.pending[h]; ok {
		s.pendingSize -= len(data) + pendingOverhead
		delete(s.pending, h)
	}
}

func (s *core) Has(h blob.Hash) bool {
	_, ok := s.waiting(h)
	return ok || s.backend.has(h)
}

func (s *core) OpenBlob(h blob.Hash) (io.ReadSeekCloser, int64, error) {
	if s.closed.Load() {
		return nil, 0, ErrClosed
	}
	if data, ok := s.waiting(h); ok {
		return blob.Open(data)
	}
	return s.backend.open(h)
}

func (s *core) ReadBlob(h blob.Hash) ([]byte, error) {
	var data bytes.Buffer
	if err := s.copyBlob(&data, h); err != nil {
		return nil, err
	}
	return data.Bytes(), nil
}

func (s *core) VerifyBlob(h blob.Hash) error { return s.copyBlob(io.Discard, h) }

// copyBlob removes a blob that turns out damaged, so that it is fetched again.
func (s *core) copyBlob(to io.Writer, h blob.Hash) error {
	content, size, err := s.OpenBlob(h)
	if err != nil {
		return err
	}
	found, err := hashOf(io.LimitReader(io.TeeReader(content, to), size)) // the limit keeps io.Copy's buffer small
	_ = content.Close()
	if err != nil || found == h {
		return err
	}
	s.checkouts.invalidate(h) // one may be a link to it
	s.writing.Lock()
	defer s.writing.Unlock()
	return errors.Join(blobError(h, ErrDamaged), s.backend.remove([]blob.Hash{h}, false))
}

func (s *core) PutBlob(data []byte) blob.Hash {
	h := blob.Sum(data)
	if len(data) > SmallBlob && s.Import(h, bytes.NewReader(data)) == nil {
		return h
	}
	if s.addPending(h, data) {
		_ = s.Commit(nil) // The blobs go on waiting, and the caller's next Commit reports the cause.
	}
	return h
}

// addPending reports whether it is time to commit what waits.
func (s *core) addPending(h blob.Hash, data []byte) bool {
	// A damaged copy fails the check, so adding the blob again repairs it.
	if s.VerifyBlob(h) == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropPending(h)
	s.pending[h] = append([]byte{}, data...)
	s.pendingSize += len(data) + pendingOverhead
	return s.pendingSize >= s.flushAt
}

func (s *core) Import(h blob.Hash, content io.Reader) error {
	if s.closed.Load() {
		return ErrClosed
	}
	var start bytes.Buffer
	if _, err := start.ReadFrom(io.LimitReader(content, SmallBlob+1)); err != nil {
		return err
	}
	if start.Len() <= SmallBlob {
		return s.importSmall(h, start.Bytes())
	}
	d, err := s.backend.draft(h, false)
	if err != nil {
		return err
	}
	found, err := hashOf(io.TeeReader(io.MultiReader(&start, content), io.NewOffsetWriter(d, 0)))
	if err == nil && found != h {
		err = blobError(h, ErrDamaged)
	}
	if err != nil {
		d.discard()
		return err
	}
	return d.publish()
}

func (s *core) importSmall(h blob.Hash, data []byte) error {
	if blob.Sum(data) != h {
		return blobError(h, ErrDamaged)
	}
	s.mu.Lock()
	full := s.pendingSize >= maxPending
	s.mu.Unlock()
	if full {
		if err := s.Commit(nil); err != nil && !s.overflowPending() {
			return err
		}
	}
	s.addPending(h, data)
	return nil
}

// overflowPending reports whether the overflow has taken the blobs that waited for a commit.
func (s *core) overflowPending() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed.Load() || !s.overflow.take(s.pending) {
		return false
	}
	clear(s.pending)
	s.pendingSize = 0
	return true
}

func (s *core) Partial(h blob.Hash) (Partial, error) {
	// Prune holds this lock from choosing its drafts to removing them.
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed.Load():
		return nil, ErrClosed
	case s.partials[h]:
		return nil, blobError(h, ErrBusy)
	}
	d, err := s.backend.draft(h, true)
	if err != nil {
		return nil, err
	}
	s.partials[h] = true
	return &partial{draft: d, core: s, hash: h}, nil
}

type partial struct {
	draft
	core  *core
	hash  blob.Hash
	ended atomic.Bool
}

func (p *partial) Finish() error {
	if p.ended.Swap(true) {
		return fs.ErrClosed
	}
	defer p.unregister()
	found, err := hashOf(io.NewSectionReader(p.draft, 0, math.MaxInt64))
	switch {
	case err != nil:
		return errors.Join(err, p.draft.Close())
	case found != p.hash:
		p.discard()
		return blobError(p.hash, ErrDamaged)
	}
	return p.publish()
}

func (p *partial) Close() error {
	if p.ended.Swap(true) {
		return nil
	}
	defer p.unregister()
	return p.draft.Close()
}

func (p *partial) unregister() {
	p.core.mu.Lock()
	defer p.core.mu.Unlock()
	delete(p.core.partials, p.hash)
}

func (s *core) Prune(keep func(blob.Hash) bool) error {
	if s.closed.Load() {
		return ErrClosed
	}
	s.mu.Lock()
	waiting := slices.Collect(maps.Keys(s.pending))
	s.mu.Unlock()
	stored, err := s.backend.list()
	if err != nil {
		return err
	}
	// keep runs with no lock held, so it may read the store.
	unwanted := slices.DeleteFunc(append(stored, waiting...), keep)
	err = s.checkouts.prune(keep)

	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	unwanted = slices.DeleteFunc(unwanted, func(h blob.Hash) bool { return s.partials[h] })
	for _, h := range unwanted {
		s.dropPending(h)
	}
	s.mu.Unlock()
	if len(unwanted) == 0 {
		return err
	}
	return errors.Join(err, s.backend.remove(unwanted, true))
}
