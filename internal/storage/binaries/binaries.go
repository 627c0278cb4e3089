// Package binaries keeps luat-go binaries in a node's folder, by hash. They are apart from the store,
// so that a launcher can start them whatever the store's format has become.
package binaries

import (
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// The layout must never change: binaries/HASH/luat-go. That name is the one that `ps` shows.
const folderName, wholeName, partialName = "binaries", "luat-go", "partial"

// ThisProgram is the file of this process on Linux, also after it has been replaced.
const ThisProgram = "/proc/self/exe"

// Folder is the binaries of one node. One goroutine at a time may add and prune, while any read.
type Folder string

// In returns the Folder of the node whose own folder is dir.
func In(dir string) Folder { return Folder(filepath.Join(dir, folderName)) }

// Path returns where a binary is, if the folder has it.
func (f Folder) Path(h blob.Hash) string { return filepath.Join(string(f), h.String(), wholeName) }

// Has reports whether the folder has a binary, unverified.
func (f Folder) Has(h blob.Hash) bool {
	_, err := os.Stat(f.Path(h))
	return err == nil
}

// OpenBlob returns a binary and its size, unverified.
func (f Folder) OpenBlob(h blob.Hash) (io.ReadSeekCloser, int64, error) { return Open(f.Path(h)) }

// Open opens a binary that lies elsewhere, as OpenBlob does.
func Open(path string) (io.ReadSeekCloser, int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, info.Size(), nil
}

// Sum returns the hash of a file.
func Sum(path string) (blob.Hash, error) {
	file, err := os.Open(path)
	if err != nil {
		return blob.Hash{}, err
	}
	defer file.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, file)
	return blob.Hash(sum.Sum(nil)), err
}

// VerifyBlob checks a binary against its hash. A damaged one is removed.
func (f Folder) VerifyBlob(h blob.Hash) error { return verify(f.Path(h), h) }

func verify(path string, h blob.Hash) error {
	sum, err := Sum(path)
	if err == nil && sum != h {
		return errors.Join(store.ErrDamaged, os.Remove(path))
	}
	return err
}

// Partial opens an unfinished binary, with whatever was written to it before.
func (f Folder) Partial(h blob.Hash) (store.Partial, error) {
	dir := filepath.Dir(f.Path(h))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(filepath.Join(dir, partialName), os.O_RDWR|os.O_CREATE, 0o700)
	if err != nil {
		return nil, err
	}
	return partial{file, f, h}, nil
}

// Import adds a binary at once.
func (f Folder) Import(h blob.Hash, content io.Reader) error {
	p, err := f.Partial(h)
	if err != nil {
		return err
	}
	defer p.Close()
	if _, err := io.Copy(io.NewOffsetWriter(p, 0), content); err != nil {
		return err
	}
	return p.Finish()
}

type partial struct {
	*os.File
	folder Folder
	hash   blob.Hash
}

func (p partial) Finish() error {
	if err := errors.Join(p.Sync(), p.Close()); err != nil {
		return err
	}
	if err := verify(p.Name(), p.hash); err != nil {
		return err
	}
	if err := os.Rename(p.Name(), p.folder.Path(p.hash)); err != nil {
		return err
	}
	return durable.Sync(filepath.Dir(p.Name()), string(p.folder), filepath.Dir(string(p.folder)))
}

func (p partial) Close() error {
	if err := p.File.Close(); !errors.Is(err, fs.ErrClosed) {
		return err
	}
	return nil
}

// Prune removes the binaries, whole or not, whose hash keep refuses, and whatever else is in the folder.
func (f Folder) Prune(keep func(blob.Hash) bool) (err error) {
	entries, _ := os.ReadDir(string(f)) // no folder, no binaries
	for _, entry := range entries {
		if h, ok := blob.Parse(entry.Name()); !ok || !keep(h) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(string(f), entry.Name())))
		}
	}
	return err
}
