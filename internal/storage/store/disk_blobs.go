package store

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
)

func (d *disk) file(h blob.Hash) (string, bool) {
	path := d.path(blobsDir, h.String())
	_, err := os.Lstat(path)
	return path, err == nil
}

func (d *disk) isSmall(h blob.Hash) (found bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.recent.blobs[h] != nil {
		return true
	}
	_ = d.db.view(func(tx *bolt.Tx) error { // What cannot be read is not there.
		bucket := tx.Bucket([]byte(blobsBucket))
		found = bucket != nil && bucket.Get(h[:]) != nil
		return nil
	})
	return found
}

func (d *disk) has(h blob.Hash) bool {
	if d.isSmall(h) {
		return true
	}
	_, ok := d.file(h)
	return ok
}

func (d *disk) small(h blob.Hash) ([]byte, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if data := d.recent.blobs[h]; data != nil {
		return data, nil
	}
	return d.db.lookup(blobsBucket, h[:])
}

func (d *disk) open(h blob.Hash) (io.ReadSeekCloser, int64, error) {
	data, err := d.small(h)
	if err != nil {
		return nil, 0, err
	}
	if data != nil {
		return blob.Open(data)
	}
	file, err := os.Open(d.path(blobsDir, h.String()))
	if errors.Is(err, fs.ErrNotExist) {
		err = blobError(h, ErrNotFound)
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, info.Size(), nil
}

func hashesIn(dir string) ([]blob.Hash, error) {
	entries, err := os.ReadDir(dir)
	var hashes []blob.Hash
	for _, entry := range entries {
		if h, ok := blob.Parse(entry.Name()); ok {
			hashes = append(hashes, h)
		}
	}
	return hashes, unlessAbsent(err)
}

func (d *disk) list() ([]blob.Hash, error) {
	hashes, blobsError := hashesIn(d.path(blobsDir))
	drafts, draftsError := hashesIn(d.path(partialsDir))
	d.mu.RLock()
	defer d.mu.RUnlock()
	hashes = slices.AppendSeq(hashes, maps.Keys(d.recent.blobs))
	err := d.db.each(blobsBucket, nil, func(key, _ []byte) error {
		hashes = append(hashes, blob.Hash(key))
		return nil
	})
	return append(hashes, drafts...), errors.Join(err, blobsError, draftsError)
}

// remove takes the files first, so that on a full disk there is room for the transaction.
func (d *disk) remove(hashes []blob.Hash, drafts bool) (err error) {
	var small []blob.Hash
	for _, h := range hashes {
		err = errors.Join(err, unlessAbsent(os.Remove(d.path(blobsDir, h.String()))))
		if drafts {
			err = errors.Join(err, unlessAbsent(os.Remove(d.path(partialsDir, h.String()))))
		}
		if d.isSmall(h) {
			small = append(small, h)
		}
	}
	// A transaction copies the neighbours of what it deletes, so each is kept short.
	for batch := range slices.Chunk(small, 256) {
		c := newChange()
		for _, h := range batch {
			c.blobs[h] = nil
		}
		if failure := d.fold(c); failure != nil {
			return errors.Join(err, failure)
		}
	}
	return err
}

// putBlobs needs a transaction.
func putBlobs(bucket *bolt.Bucket, blobs map[blob.Hash][]byte) (err error) {
	for _, h := range slices.SortedFunc(maps.Keys(blobs), func(a, b blob.Hash) int { return bytes.Compare(a[:], b[:]) }) {
		if blobs[h] == nil {
			err = bucket.Delete(h[:])
		} else {
			err = bucket.Put(h[:], blobs[h])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *disk) draft(h blob.Hash, lasting bool) (draft, error) {
	name := h.String()
	if lasting {
		// A crash in publish can leave the file read-only.
		_ = os.Chmod(d.path(partialsDir, name), fileMode)
	} else {
		name = randomName() + draftSuffix
	}
	file, err := d.create(partialsDir, name)
	if err != nil {
		return nil, err
	}
	return &diskDraft{File: file, disk: d, hash: h, lasting: lasting}, nil
}

// sweepImports removes the drafts of imports that a crash cut short.
func (d *disk) sweepImports() {
	entries, _ := os.ReadDir(d.path(partialsDir))
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), draftSuffix) {
			_ = os.Remove(d.path(partialsDir, entry.Name()))
		}
	}
}

type diskDraft struct {
	*os.File
	disk    *disk
	hash    blob.Hash
	lasting bool
}

func (f *diskDraft) publish() error {
	dir, target := f.disk.path(blobsDir), f.disk.path(blobsDir, f.hash.String())
	err := errors.Join(f.Sync(), f.Close(), os.MkdirAll(dir, dirMode))
	if err == nil {
		_ = os.Chmod(f.Name(), readOnlyMode) // Not every file system has modes.
		if runtime.GOOS == "windows" {
			_ = os.Remove(target) // A rename does not replace a read-only file there.
		}
		err = os.Rename(f.Name(), target)
	}
	if err == nil {
		return durable.Sync(dir, f.disk.dir)
	}
	if !f.lasting {
		_ = os.Remove(f.Name())
	}
	return err
}

func (f *diskDraft) discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}
