package store

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"syscall"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// checkouts is a folder with a tree of real files for each blob, and for each folder of a release.
type checkouts struct {
	dir   string // empty in memory
	spare *spare

	mu   sync.Mutex
	made map[checkedOut]string // the files that this process has checked, and the folder that has their tree
}

// TreeFile is a file to check out. Path has forward slashes.
type TreeFile struct {
	Path       string
	Hash       blob.Hash
	Executable bool
}

type checkedOut struct {
	tree       blob.Hash
	path       string
	hash       blob.Hash
	executable bool
}

func (c checkedOut) in(dir string) string { return filepath.Join(dir, c.tree.String(), c.path) }

func (s *core) Checkout(path string, h blob.Hash, executable bool) (string, error) {
	root, err := s.CheckoutTree(h, []TreeFile{{path, h, executable}})
	if err != nil {
		return "", err
	}
	return filepath.Join(root, filepath.FromSlash(path)), nil
}

func (s *core) CheckoutTree(tree blob.Hash, files []TreeFile) (string, error) {
	wants := make([]checkedOut, len(files))
	for i, file := range files {
		local, err := filepath.Localize(file.Path)
		if err != nil || file.Path == "." {
			return "", fmt.Errorf("%q cannot name a file of a release on this system", file.Path)
		}
		wants[i] = checkedOut{tree, local, file.Hash, file.Executable}
	}
	if s.closed.Load() {
		return "", ErrClosed
	}
	dir, found := s.checkouts.find(wants)
	if !found {
		var err error
		if dir, err = s.checkOutSomewhere(wants); err != nil {
			return "", err
		}
		s.checkouts.note(wants, dir)
	}
	return filepath.Join(dir, tree.String()), nil
}

// find returns the folder in which all of wants have been checked, if they are still there.
func (c *checkouts) find(wants []checkedOut) (dir string, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	dir = c.made[wants[0]]
	return dir, dir != "" && !slices.ContainsFunc(wants, func(want checkedOut) bool {
		_, err := os.Lstat(want.in(dir))
		return err != nil || c.made[want] != dir
	})
}

func (c *checkouts) note(wants []checkedOut, dir string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, want := range wants {
		c.made[want] = dir
		want.executable = !want.executable
		delete(c.made, want) // it has been replaced
	}
}

// checkOutSomewhere turns to a temporary folder if the store's own is full or read-only.
func (s *core) checkOutSomewhere(wants []checkedOut) (dir string, refusal error) {
	if dir := s.checkouts.dir; dir != "" {
		refusal = s.checkOutTo(dir, wants)
		if refusal == nil || errors.Is(refusal, ErrDamaged) || errors.Is(refusal, ErrNotFound) {
			return dir, refusal
		}
	}
	spare, err := s.checkouts.spare.forCheckouts(slices.ContainsFunc(wants, func(want checkedOut) bool { return want.executable }))
	if err == nil {
		err = s.checkOutTo(spare, wants)
	}
	if err != nil {
		return "", errors.Join(refusal, err)
	}
	return spare, nil
}

// checkOutTo checks a file from before a restart, since checkouts are not synced.
func (s *core) checkOutTo(dir string, wants []checkedOut) error {
	for _, want := range wants {
		target := want.in(dir)
		if info, err := os.Lstat(target); err == nil && s.isCheckedOut(target, info, want) {
			continue
		}
		if err := s.writeCheckout(target, want); err != nil {
			return fmt.Errorf("cannot write out %s: %w", filepath.ToSlash(want.path), err)
		}
	}
	return nil
}

func (s *core) isCheckedOut(target string, info fs.FileInfo, want checkedOut) bool {
	if !info.Mode().IsRegular() || runtime.GOOS != "windows" && (info.Mode()&0o100 != 0) != want.executable {
		return false
	}
	if source, ok := s.backend.file(want.hash); ok {
		if original, err := os.Stat(source); err == nil && os.SameFile(original, info) {
			return true
		}
	}
	file, err := os.Open(target)
	if err != nil {
		return false
	}
	defer file.Close()
	found, err := hashOf(file)
	return err == nil && found == want.hash
}

func (s *core) writeCheckout(target string, want checkedOut) error {
	if err := os.MkdirAll(filepath.Dir(target), dirMode); err != nil {
		return err
	}
	draft := filepath.Join(filepath.Dir(target), "."+randomName())
	defer os.Remove(draft)
	// A link shares the blob's mode, so a program gets a copy.
	if source, ok := s.backend.file(want.hash); want.executable || !ok || os.Link(source, draft) != nil {
		if err := s.copyOut(draft, want); err != nil {
			return err
		}
	}
	if runtime.GOOS == "windows" {
		_ = os.Remove(target) // A rename does not replace a read-only file there.
	}
	return os.Rename(draft, target)
}

func (s *core) copyOut(path string, want checkedOut) error {
	mode := fs.FileMode(readOnlyMode)
	if want.executable {
		mode |= 0o100
		// A child forked now would inherit the open file, and running it would fail with ETXTBSY.
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	return errors.Join(s.copyBlob(file, want.hash), file.Close())
}

func (c *checkouts) prune(keep func(blob.Hash) bool) (failure error) {
	dirs := c.spare.checkoutDirs()
	if c.dir != "" {
		dirs = append(dirs, c.dir)
	}
	removed := map[blob.Hash]bool{}
	defer c.forget(func(file checkedOut) bool { return removed[file.tree] })
	for _, dir := range dirs {
		hashes, err := hashesIn(dir)
		for _, h := range slices.DeleteFunc(hashes, keep) {
			removed[h] = true
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, h.String())))
		}
		failure = errors.Join(failure, err)
	}
	return failure
}

// invalidate has a blob's files checked at their next use.
func (c *checkouts) invalidate(h blob.Hash) {
	c.forget(func(file checkedOut) bool { return file.hash == h })
}

func (c *checkouts) forget(stale func(checkedOut) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.made, func(file checkedOut, _ string) bool { return stale(file) })
}
