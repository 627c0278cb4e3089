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

type bytesBlob struct{ *bytes.Reader }

func (bytesBlob) Close() error { return nil }

func openBytes(data []byte) (io.ReadSeekCloser, int64, error) {
	return bytesBlob{bytes.NewReader(data)}, int64(len(data)), nil
}

func hashOf(content io.Reader) (blob.Hash, error) {
	hasher := sha256.New()
	_, err := io.Copy(hasher, content)
	return blob.Hash(hasher.Sum(nil)), err
}

func (f *front) waiting(h blob.Hash) ([]byte, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	data, ok := f.pending[h]
	return data, ok
}

// dropPending needs f.mu.
func (f *front) dropPending(h blob.Hash) {
	if data, ok := f.pending[h]; ok {
		f.pendingSize -= len(data) + pendingOverhead
		delete(f.pending, h)
	}
}

func (f *front) Has(h blob.Hash) bool {
	_, ok := f.waiting(h)
	return ok || f.medium.has(h)
}

func (f *front) OpenBlob(h blob.Hash) (io.ReadSeekCloser, int64, error) {
	if f.closed.Load() {
		return nil, 0, ErrClosed
	}
	if data, ok := f.waiting(h); ok {
		return openBytes(data)
	}
	return f.medium.open(h)
}

func (f *front) ReadBlob(h blob.Hash) ([]byte, error) {
	content, size, err := f.OpenBlob(h)
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	_, err = io.ReadFull(content, data)
	_ = content.Close()
	if err == nil {
		err = f.removeUnless(h, blob.Sum(data))
	}
	if err != nil {
		return nil, err
	}
	return data, nil
}

func (f *front) VerifyBlob(h blob.Hash) error { return f.copyBlob(io.Discard, h) }

func (f *front) copyBlob(to io.Writer, h blob.Hash) error {
	content, _, err := f.OpenBlob(h)
	if err != nil {
		return err
	}
	found, err := hashOf(io.TeeReader(content, to))
	_ = content.Close()
	if err != nil {
		return err
	}
	return f.removeUnless(h, found)
}

// removeUnless removes the blob h, so that it is fetched again, unless it was found whole.
func (f *front) removeUnless(h, found blob.Hash) error {
	if found == h {
		return nil
	}
	f.checkouts.doubt(h) // one may be a link to it
	f.writing.Lock()
	defer f.writing.Unlock()
	return errors.Join(blobError(h, ErrDamaged), f.medium.remove([]blob.Hash{h}, false))
}

func (f *front) PutBlob(data []byte) blob.Hash {
	h := blob.Sum(data)
	if len(data) > SmallBlob && f.Import(h, bytes.NewReader(data)) == nil {
		return h
	}
	if f.addPending(h, data) {
		_ = f.Commit(nil) // The blobs go on waiting, and the caller's next Commit reports the cause.
	}
	return h
}

// addPending reports whether it is time to commit what waits.
func (f *front) addPending(h blob.Hash, data []byte) bool {
	if f.holds(h, data) {
		return false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropPending(h)
	f.pending[h] = append([]byte{}, data...)
	f.pendingSize += len(data) + pendingOverhead
	return f.pendingSize >= f.flushAt
}

// holds compares the content, so that adding a blob again mends a damaged copy.
func (f *front) holds(h blob.Hash, data []byte) bool {
	content, size, err := f.OpenBlob(h)
	if err != nil {
		return false
	}
	defer content.Close()
	if size != int64(len(data)) {
		return false
	}
	held := make([]byte, size)
	_, err = io.ReadFull(content, held)
	return err == nil && bytes.Equal(held, data)
}

func (f *front) Import(h blob.Hash, content io.Reader) error {
	if f.closed.Load() {
		return ErrClosed
	}
	var start bytes.Buffer
	if _, err := start.ReadFrom(io.LimitReader(content, SmallBlob+1)); err != nil {
		return err
	}
	if start.Len() <= SmallBlob {
		return f.importSmall(h, start.Bytes())
	}
	d, err := f.medium.draft(h, false)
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

func (f *front) importSmall(h blob.Hash, data []byte) error {
	if blob.Sum(data) != h {
		return blobError(h, ErrDamaged)
	}
	f.mu.Lock()
	full := f.pendingSize >= maxPending
	f.mu.Unlock()
	if full {
		if err := f.Commit(nil); err != nil {
			return err
		}
	}
	f.addPending(h, data)
	return nil
}

func (f *front) Partial(h blob.Hash) (Partial, error) {
	// Prune holds this lock from choosing its drafts to removing them.
	f.writing.Lock()
	defer f.writing.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.closed.Load():
		return nil, ErrClosed
	case f.partials[h]:
		return nil, blobError(h, ErrBusy)
	}
	d, err := f.medium.draft(h, true)
	if err != nil {
		return nil, err
	}
	f.partials[h] = true
	return &partial{draft: d, front: f, hash: h}, nil
}

type partial struct {
	draft
	front *front
	hash  blob.Hash
	ended atomic.Bool
}

func (p *partial) Finish() error {
	if p.ended.Swap(true) {
		return fs.ErrClosed
	}
	defer p.letGo()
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
	defer p.letGo()
	return p.draft.Close()
}

func (p *partial) letGo() {
	p.front.mu.Lock()
	defer p.front.mu.Unlock()
	delete(p.front.partials, p.hash)
}

func (f *front) Prune(keep func(blob.Hash) bool) error {
	if f.closed.Load() {
		return ErrClosed
	}
	f.mu.Lock()
	waiting := slices.Collect(maps.Keys(f.pending))
	f.mu.Unlock()
	stored, err := f.medium.list()
	if err != nil {
		return err
	}
	// keep runs with no lock held, so it may read the store.
	unwanted := slices.DeleteFunc(append(stored, waiting...), keep)
	err = f.checkouts.prune(keep)

	f.writing.Lock()
	defer f.writing.Unlock()
	f.mu.Lock()
	unwanted = slices.DeleteFunc(unwanted, func(h blob.Hash) bool { return f.partials[h] })
	for _, h := range unwanted {
		f.dropPending(h)
	}
	f.mu.Unlock()
	if len(unwanted) == 0 {
		return err
	}
	return errors.Join(err, f.medium.remove(unwanted, true))
}
