// Package filewatch tells when an app's files have been saved, however the editor does it.
//
// Editors write in place, or truncate first, or rename a new file over the old one,
// or move the old one away first. So it watches folders and not files, and waits until the writing has ended.
package filewatch

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"time"

	"github.com/fsnotify/fsnotify"
)

// patience keeps a file that is written without end, such as a log in an asset folder, from hiding an edit.
const patience = 2 * time.Second

// Watcher follows some paths below one folder. One goroutine at a time may use it.
type Watcher struct {
	root    string
	events  *fsnotify.Watcher
	watches watches
	changes map[string]change // that Await has yet to report, by path without links

	discovered bool // Unfinished has met a file that Await did not know of
	postponed  bool // what Premature last said
}

// change is when the first and the last event of a path came.
type change struct{ first, last time.Time }

// New returns a watcher that follows nothing yet.
func New(root string, log *slog.Logger) (*Watcher, error) {
	events, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, fmt.Errorf("cannot watch for changes: %w", err)
	}
	return &Watcher{root: root, events: events, watches: watches{events: events, log: log}, changes: map[string]change{}}, nil
}

// Close stops watching.
func (w *Watcher) Close() { _ = w.events.Close() }

// Follow replaces the paths to follow. They are slash-separated, below the root, and need not exist.
// A folder covers the names in it.
func (w *Watcher) Follow(paths []string) {
	if w.watches.replace(w.root, paths) {
		// Something may have been saved in a new folder since the caller looked.
		w.note(w.root)
	}
}

// Unfinished reports whether a file below the root is still being written. If so, Await tells of its end.
func (w *Watcher) Unfinished(name string) bool {
	path, err := filepath.EvalSymlinks(filepath.Join(w.root, filepath.FromSlash(name)))
	if _, known := w.changes[path]; known || err != nil {
		return known
	}
	if !beingWritten(path) {
		return false
	}
	w.note(path)
	w.discovered = true
	return true
}

// Premature reports whether the caller should drop what it has read since Await, because a file that may belong
// to the same edit is unfinished. Await then returns again. It is never true twice in a row.
func (w *Watcher) Premature() bool {
	w.postponed, w.discovered = w.discovered && !w.postponed, false
	if w.postponed {
		w.note(w.root)
	}
	return w.postponed
}

// Await returns when a followed path may have changed and its writing has ended, or when ctx ends.
// It waits for other files that are being written too, unless that has gone on for long.
func (w *Watcher) Await(ctx context.Context) {
	var due <-chan time.Time
	for {
		if due == nil && len(w.changes) > 0 {
			due = time.After(w.untilQuiet())
		}
		select {
		case event := <-w.events.Events:
			if w.watches.concern(event) {
				w.note(event.Name)
			}
		case err := <-w.events.Errors:
			w.watches.renew(err)
			w.note(w.root)
		case <-due:
			if w.takeFinished() {
				return
			}
			due = nil
		case <-ctx.Done():
			return
		}
	}
}

func (w *Watcher) note(path string) {
	c, known := w.changes[path]
	c.last = time.Now()
	if !known {
		c.first = c.last
	}
	w.changes[path] = c
}

// untilQuiet returns how long it is until the latest event is old enough, or else until the next look.
func (w *Watcher) untilQuiet() time.Duration {
	var wait time.Duration
	for _, c := range w.changes {
		wait = max(wait, savePause-time.Since(c.last))
	}
	if wait == 0 {
		return savePause
	}
	return wait
}

// takeFinished forgets the changes that have ended, and reports whether there were any. It takes none while it is worth waiting for another.
func (w *Watcher) takeFinished() bool {
	finished, overdue, waiting := map[string]bool{}, false, false
	for path, c := range w.changes {
		old := time.Since(c.first) >= patience
		if time.Since(c.last) >= savePause && !beingWritten(path) {
			finished[path], overdue = true, overdue || old
		} else if !old {
			waiting = true
		}
	}
	if waiting && !overdue {
		return false
	}
	maps.DeleteFunc(w.changes, func(path string, _ change) bool { return finished[path] })
	return len(finished) > 0
}
