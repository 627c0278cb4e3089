package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// ErrCrashed is the error of every write to a Memory that has crashed.
var ErrCrashed = errors.New("the store has crashed")

// Memory is a Store that ends with the process, and that can fill up and crash on demand.
// It starts no goroutines, and touches the disk only for Checkout.
type Memory struct {
	*core
	ram *ram
}

// NewMemory returns an empty store.
func NewMemory() *Memory {
	r := &ram{
		records: map[string][]byte{}, synced: map[string][]byte{}, marks: map[string][]byte{}, syncedMarks: map[string][]byte{},
		blobs: map[blob.Hash][]byte{}, drafts: map[blob.Hash]*[]byte{}, onCrash: make(chan struct{}),
	}
	return &Memory{core: newCore(r, "", new(spare)), ram: r}
}

// SetFull makes writes fail with syscall.ENOSPC, or work again. As on a disk, marks
// that exist can still be set, and things can still be removed.
func (m *Memory) SetFull(full bool) {
	m.ram.mu.Lock()
	defer m.ram.mu.Unlock()
	m.ram.refusal = nil
	if full {
		m.ram.refusal = fmt.Errorf("cannot write to the store: %w", syscall.ENOSPC)
	}
}

// CrashAtWrite makes the nth write from now, counted from 1, and all later ones fail with
// ErrCrashed and change nothing. The channel closes then, or at Crash.
func (m *Memory) CrashAtWrite(n int) <-chan struct{} {
	m.ram.mu.Lock()
	defer m.ram.mu.Unlock()
	m.ram.writesLeft = max(n, 1)
	return m.ram.onCrash
}

// Crash makes all further writes to m fail, and returns what a restart after kill -9
// would find: everything but the blobs that wait for a Commit. A full store stays full.
// After Close it gives what a clean restart would find.
func (m *Memory) Crash() *Memory {
	r := m.ram
	r.mu.Lock()
	defer r.mu.Unlock()
	r.crash()
	next := NewMemory()
	next.ram.refusal = r.refusal
	maps.Copy(next.ram.records, r.records)
	maps.Copy(next.ram.synced, r.synced)
	maps.Copy(next.ram.marks, r.marks)
	maps.Copy(next.ram.syncedMarks, r.syncedMarks)
	maps.Copy(next.ram.blobs, r.blobs)
	for h, data := range r.drafts {
		next.ram.drafts[h] = new(bytes.Clone(*data))
	}
	return next
}

// CutPower is Crash, and also loses the records and marks that were written and not synced.
func (m *Memory) CutPower() *Memory {
	next := m.Crash()
	for key, value := range next.ram.synced {
		next.ram.set(key, value)
	}
	clear(next.ram.synced)
	next.ram.marks = maps.Clone(next.ram.syncedMarks)
	return next
}

// ram is the backend of a Memory. Only drafts are ever changed in place.
type ram struct {
	mu      sync.Mutex
	records map[string][]byte
	synced  map[string][]byte // what the last sync left under each key that was written since
	blobs   map[blob.Hash][]byte
	drafts  map[blob.Hash]*[]byte

	marks, syncedMarks map[string][]byte

	refusal    error // of whatever needs room
	crashed    bool
	writesLeft int // until the crash; 0 if none is planned
	onCrash    chan struct{}
}

func (r *ram) crash() {
	if !r.crashed {
		close(r.onCrash)
	}
	r.crashed = true
}

// admit counts a write, and says why it must fail, if it must. It needs r.mu.
func (r *ram) admit(needsRoom bool) error {
	if r.writesLeft > 0 {
		r.writesLeft--
		if r.writesLeft == 0 {
			r.crash()
		}
	}
	switch {
	case r.crashed:
		return ErrCrashed
	case needsRoom:
		return r.refusal
	}
	return nil
}

func (r *ram) get(key string) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return bytes.Clone(r.records[key]), nil
}

func (*ram) verify(string) error { return nil }

func (r *ram) keys(prefix string) ([]string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var keys []string
	for key := range r.records {
		if strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys, nil
}

func (r *ram) commit(c change, sync bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.empty() && len(r.synced) == 0 {
		return nil
	}
	if err := r.admit(!c.empty()); err != nil {
		return err
	}
	for key, value := range c.records {
		if _, known := r.synced[key]; !known {
			r.synced[key] = r.records[key]
		}
		r.set(key, bytes.Clone(value))
	}
	maps.Copy(r.blobs, c.blobs)
	if sync {
		clear(r.synced)
	}
	return nil
}

func (r *ram) set(key string, value []byte) {
	if value == nil {
		delete(r.records, key)
	} else {
		r.records[key] = value
	}
}

func (r *ram) mark(name string, value []byte, sync bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, exists := r.marks[name]
	if err := r.admit(!exists); err != nil {
		return err
	}
	r.marks[name] = bytes.Clone(value)
	if sync {
		r.syncedMarks[name] = r.marks[name]
	}
	return nil
}

func (r *ram) readMark(name string) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.marks[name]
}

func (r *ram) has(h blob.Hash) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, ok := r.blobs[h]
	return ok
}

func (r *ram) open(h blob.Hash) (io.ReadSeekCloser, int64, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	data, ok := r.blobs[h]
	if !ok {
		return nil, 0, blobError(h, ErrNotFound)
	}
	return blob.Open(data)
}

func (r *ram) list() ([]blob.Hash, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.AppendSeq(slices.Collect(maps.Keys(r.blobs)), maps.Keys(r.drafts)), nil
}

func (r *ram) remove(hashes []blob.Hash, drafts bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.admit(false); err != nil {
		return err
	}
	for _, h := range hashes {
		delete(r.blobs, h)
		if drafts {
			delete(r.drafts, h)
		}
	}
	return nil
}

func (r *ram) draft(h blob.Hash, lasting bool) (draft, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	d := &ramDraft{ram: r, hash: h, lasting: lasting, data: new([]byte)}
	if lasting {
		if r.drafts[h] == nil {
			r.drafts[h] = d.data
		}
		d.data = r.drafts[h]
	}
	return d, nil
}

func (*ram) file(blob.Hash) (string, bool) { return "", false }
func (*ram) close() error                  { return nil }

type ramDraft struct {
	ram     *ram
	hash    blob.Hash
	lasting bool
	data    *[]byte // nil once ended
}

func (d *ramDraft) ReadAt(p []byte, offset int64) (int, error) {
	d.ram.mu.Lock()
	defer d.ram.mu.Unlock()
	if d.data == nil {
		return 0, fs.ErrClosed
	}
	return bytes.NewReader(*d.data).ReadAt(p, offset)
}

func (d *ramDraft) WriteAt(p []byte, offset int64) (int, error) {
	d.ram.mu.Lock()
	defer d.ram.mu.Unlock()
	switch {
	case d.data == nil:
		return 0, fs.ErrClosed
	case offset < 0 || offset > math.MaxInt32-int64(len(p)):
		return 0, fmt.Errorf("a file in memory cannot reach offset %d", offset)
	}
	if err := d.ram.admit(true); err != nil {
		return 0, err
	}
	if more := int(offset) + len(p) - len(*d.data); more > 0 {
		*d.data = append(*d.data, make([]byte, more)...)
	}
	return copy((*d.data)[offset:], p), nil
}

func (d *ramDraft) publish() error {
	d.ram.mu.Lock()
	defer d.ram.mu.Unlock()
	err := d.ram.admit(false)
	if err == nil {
		d.ram.blobs[d.hash] = *d.data
	}
	d.end(err == nil)
	return err
}

func (d *ramDraft) discard() {
	d.ram.mu.Lock()
	defer d.ram.mu.Unlock()
	d.end(!d.ram.crashed)
}

func (d *ramDraft) Close() error {
	d.ram.mu.Lock()
	defer d.ram.mu.Unlock()
	d.end(false)
	return nil
}

func (d *ramDraft) end(forget bool) {
	if forget && d.lasting {
		delete(d.ram.drafts, d.hash)
	}
	d.data = nil
}
