package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/luat-go/luat-go/internal/storage/durable"
)

const maxDamaged = 3

// notice tells of a loss of records. It lies in a file, so that it outlasts restarts, and ends when someone deletes that.
type notice struct {
	path string // empty in memory

	mu      sync.Mutex
	lost    bool
	unfiled string // the text, if the disk did not take it
	absent  bool   // there is no file, and only raise makes one
}

func (n *notice) raise(text string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lost, n.absent = true, false
	dir := filepath.Dir(n.path)
	text += fmt.Sprintf("; restore a backup, or delete %s to accept the loss", dir)
	if errors.Join(os.MkdirAll(dir, dirMode), os.WriteFile(n.path, []byte(text), fileMode), durable.Sync(n.path, dir)) != nil {
		n.unfiled = text
	}
}

func (n *notice) Lost() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.lost
}

func (n *notice) Notice() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.unfiled != "" || n.path == "" || n.absent {
		return n.unfiled
	}
	text, err := os.ReadFile(n.path)
	n.absent = errors.Is(err, fs.ErrNotExist)
	return string(text)
}

func (n *notice) Dismiss() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.unfiled = ""
	return unlessAbsent(os.Remove(n.path))
}

func (d *disk) damagedPath(n int) string { return d.path(damagedDir, fmt.Sprint(n)) }

// keepAside has keep put the named files in a new folder for damaged stores, and drops the oldest of those.
func (d *disk) keepAside(keep func(from, to string) error, names ...string) error {
	if err := os.RemoveAll(d.damagedPath(maxDamaged)); err != nil {
		return err
	}
	for n := maxDamaged; n > 1; n-- {
		if err := unlessAbsent(os.Rename(d.damagedPath(n-1), d.damagedPath(n))); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(d.damagedPath(1), dirMode); err != nil {
		return err
	}
	for _, name := range names {
		if err := unlessAbsent(keep(d.path(name), filepath.Join(d.damagedPath(1), name))); err != nil {
			return err
		}
	}
	return nil
}

// setAside moves the records out of the way. Large blobs stay: their names verify them.
func (d *disk) setAside() error {
	return d.keepAside(os.Rename, valuesDir, journalFile, databaseFile, damageMarker)
}

// copyAside keeps a journal that is readable only in part, with the values that its later changes may name.
func (d *disk) copyAside() error {
	names := []string{journalFile}
	for _, name := range d.values.unused {
		names = append(names, filepath.Join(valuesDir, name))
	}
	return d.keepAside(func(from, to string) error {
		data, err := os.ReadFile(from)
		if err != nil {
			return err
		}
		// A full disk must not keep the node from starting.
		_ = errors.Join(os.MkdirAll(filepath.Dir(to), dirMode), os.WriteFile(to, data, fileMode))
		return nil
	}, names...)
}
