// Package durable makes files and folders outlast a power cut.
package durable

import (
	"errors"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sync/errgroup"
)

// Sync flushes files and folders to the disk. It does them side by side, so that
// a journalling file system can serve them all with one commit.
func Sync(paths ...string) error {
	var group errgroup.Group
	for _, path := range paths {
		group.Go(func() error { return syncOne(path) })
	}
	return group.Wait()
}

func syncOne(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	flag := os.O_RDONLY
	if runtime.GOOS == "windows" {
		if info.IsDir() {
			return nil // Windows flushes only what is open for writing, which a folder cannot be.
		}
		flag = os.O_WRONLY
	}
	file, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	err = file.Sync()
	if info.IsDir() && (errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported)) {
		return nil // Some network and virtual file systems cannot flush a folder.
	}
	return err
}
