package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"syscall"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// checkouts is a folder with a tree of real files for each blob.
type checkouts struct {
	dir   string // empty in memory
	spare *spare

	mu   sync.Mutex
	made map[blob.Hash]map[checkedOut]string // the files that this process has checked
}

type checkedOut struct {
	path       string
	hash       blob.Hash
	executable bool
}

func (c checkedOut) in(dir string) string { return filepath.Join(dir, c.hash.String(), c.path) }

func (s *core) Checkout(path string, h blob.Hash, executable bool) (string, error) {
	local, err := filepath.Localize(path)
	if err != nil || path == "." {
		return "", fmt.Errorf("%q cannot name a file of a release on this system", path)
	}
	if s.closed.Load() {
		return "", ErrClosed
	}
	c, want := &s.checkouts, checkedOut{local, h, executable}
	c.mu.Lock()
	target := c.made[h][want]
	c.mu.Unlock()
	if _, err := os.Lstat(target); err == nil {
		return target, nil
	}
	if target, err = s.checkOutSomewhere(want); err != nil {
		return "", fmt.Errorf("cannot write out %s: %w", path, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made[h] == nil {
		c.made[h] = map[checkedOut]string{}
	}
	delete(c.made[h], checkedOut{local, h, !executable}) // it has been replaced
	c.made[h][want] = target
	return target, nil
}

// checkOutSomewhere turns to a temporary folder if the store's own is full or read-only.
func (s *core) checkOutSomewhere(want checkedOut) (target string, refusal error) {
	if dir := s.checkouts.dir; dir != "" {
		refusal = s.checkOutTo(want.in(dir), want)
		if refusal == nil || errors.Is(refusal, ErrDamaged) || errors.Is(refusal, ErrNotFound) {
			return want.in(dir), refusal
		}
	}
	spare, err := s.checkouts.spare.forCheckouts(want.executable)
	if err == nil {
		err = s.checkOutTo(want.in(spare), want)
	}
	if err != nil {
		return "", errors.Join(refusal, err)
	}
	return want.in(spare), nil
}

// checkOutTo checks a file from before a restart, since checkouts are not synced.
func (s *core) checkOutTo(target string, want checkedOut) error {
	if info, err := os.Lstat(target); err == nil && s.isCheckedOut(target, info, want) {
		return nil
	}
	return s.writeCheckout(target, want)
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
	for _, dir := range dirs {
		hashes, err := hashesIn(dir)
		for _, h := range slices.DeleteFunc(hashes, keep) {
			c.invalidate(h)
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, h.String())))
		}
		failure = errors.Join(failure, err)
	}
	return failure
}

// invalidate has a blob's files checked at their next use.
func (c *checkouts) invalidate(h blob.Hash) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.made, h)
}
