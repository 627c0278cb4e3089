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
	temporary bool // dir is made on first use, and removed on close

	mu   sync.Mutex
	dir  string
	made map[blob.Hash]map[string]checkedOut // files that this process has checked, by path
}

type checkedOut struct {
	hash       blob.Hash
	executable bool
}

func (s *core) Checkout(path string, h blob.Hash, executable bool) (string, error) {
	local, err := filepath.Localize(path)
	if err != nil || path == "." {
		return "", fmt.Errorf("%q cannot name a file of a release on this system", path)
	}
	c := &s.checkouts
	target, known, err := c.locate(h, local, s.closed.Load)
	if err != nil {
		return "", err
	}
	want := checkedOut{hash: h, executable: executable}
	info, err := os.Lstat(target)
	if err == nil && known == want {
		return target, nil
	}
	// Checkouts are not synced, so one from before a restart is checked once.
	if err != nil || !s.isCheckedOut(target, info, want) {
		if err := s.writeCheckout(target, want); err != nil {
			return "", fmt.Errorf("cannot write out %s: %w", path, err)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made[h] == nil {
		c.made[h] = map[string]checkedOut{}
	}
	c.made[h][target] = want
	return target, nil
}

// locate returns where a blob's file belongs, and what is known to be there.
func (c *checkouts) locate(h blob.Hash, local string, closed func() bool) (target string, known checkedOut, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if closed() {
		return "", known, ErrClosed
	}
	if c.dir == "" {
		if c.dir, err = os.MkdirTemp("", "luat-go-"); err != nil {
			return "", known, err
		}
	}
	if c.made == nil {
		c.made = map[blob.Hash]map[string]checkedOut{}
	}
	target = filepath.Join(c.dir, h.String(), local)
	return target, c.made[h][target], nil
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

func (c *checkouts) prune(keep func(blob.Hash) bool) error {
	c.mu.Lock()
	dir := c.dir
	c.mu.Unlock()
	if dir == "" {
		return nil
	}
	hashes, err := hashesIn(dir)
	for _, h := range slices.DeleteFunc(hashes, keep) {
		c.invalidate(h)
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, h.String())))
	}
	return err
}

// invalidate has a blob's files checked at their next use.
func (c *checkouts) invalidate(h blob.Hash) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.made, h)
}

func (c *checkouts) close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.temporary || c.dir == "" {
		return nil
	}
	return os.RemoveAll(c.dir)
}
