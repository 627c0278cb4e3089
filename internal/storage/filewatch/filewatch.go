// Package filewatch tells when an app's files have been saved, however the editor does it.
//
// Editors write in place, or truncate first, or rename a new file over the old one,
// or move the old one away first. So it watches folders and not files, and waits for quiet.
package filewatch

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	quiet = 40 * time.Millisecond
	// longest keeps a file that is written without end, such as a log in an asset folder, from hiding an edit.
	longest = 2 * time.Second
)

// Watcher follows some paths below one folder. One goroutine at a time may use it.
type Watcher struct {
	root    string
	log     *slog.Logger
	events  *fsnotify.Watcher
	paths   map[string]bool // whose own change matters
	covered map[string]bool // folders in which any change matters
	missed  bool
}

// New returns a watcher that follows nothing yet.
func New(root string, log *slog.Logger) (*Watcher, error) {
	events, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, fmt.Errorf("cannot watch for changes: %w", err)
	}
	return &Watcher{root: root, log: log, events: events}, nil
}

// Close stops watching.
func (w *Watcher) Close() { _ = w.events.Close() }

// Follow replaces the paths to follow. They are slash-separated, below the root, and need not exist. A folder covers its entries.
func (w *Watcher) Follow(paths []string) {
	w.paths, w.covered = map[string]bool{}, map[string]bool{}
	folders := map[string]bool{}
	for _, name := range paths {
		path := filepath.Join(w.root, filepath.FromSlash(name))
		// A missing folder on the way may appear, and one that is there may be replaced.
		for at := path; !w.paths[at] && len(at) >= len(w.root) && at != filepath.Dir(at); at = filepath.Dir(at) {
			w.paths[at], folders[filepath.Dir(at)] = true, true
		}
		if target, err := filepath.EvalSymlinks(path); err == nil && target != path {
			w.paths[target], folders[filepath.Dir(target)] = true, true
		}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			w.covered[path], folders[path] = true, true
		}
	}
	for _, folder := range w.events.WatchList() {
		if !folders[folder] {
			_ = w.events.Remove(folder) // it may be gone already
		}
		delete(folders, folder)
	}
	for folder := range folders {
		if err := w.events.Add(folder); err == nil {
			// Something may have been saved there since the caller looked.
			w.missed = true
		} else if !errors.Is(err, fs.ErrNotExist) {
			w.log.Warn("cannot watch a folder", "folder", folder, "error", err)
		}
	}
}

// Await returns when a followed path may have changed and all is quiet again, or when ctx ends.
func (w *Watcher) Await(ctx context.Context) {
	var debounced, overdue <-chan time.Time
	changed := func() {
		debounced = time.After(quiet)
		if overdue == nil {
			overdue = time.After(longest)
		}
	}
	if w.missed {
		w.missed = false
		changed()
	}
	for {
		select {
		case event := <-w.events.Events:
			if w.paths[event.Name] || w.covered[filepath.Dir(event.Name)] {
				changed()
			}
		case err := <-w.events.Errors:
			w.log.Debug("some changes of files were not reported", "error", err)
			changed()
		case <-debounced:
			return
		case <-overdue:
			return
		case <-ctx.Done():
			return
		}
	}
}
