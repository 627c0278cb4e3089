package filewatch

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/fsnotify/fsnotify"
)

const maxLinks = 40

// watches is the folders that the system watches. Their paths have no links,
// because the system reports a folder's events under only one of its names.
type watches struct {
	events *fsnotify.Watcher
	log    *slog.Logger

	folders map[string]fs.FileInfo // as each was when its watch began; nil if the watch may have ended
	paths   map[string]bool        // whose own change matters
	listed  map[string]bool        // folders in which a new or missing name matters
}

// replace watches what it takes to follow names, and reports whether some watch is new.
func (w *watches) replace(root string, names []string) (added bool) {
	w.paths, w.listed = map[string]bool{}, map[string]bool{}
	base := w.trace("", root, false, new(int))
	w.paths[base] = true
	for _, name := range names {
		path := w.trace(base, filepath.FromSlash(name), true, new(int))
		w.listed[path] = true
	}
	wanted := map[string]fs.FileInfo{}
	want := func(folder string) {
		if wanted[folder] != nil {
			return
		}
		if info, err := os.Stat(folder); err == nil && info.IsDir() {
			wanted[folder] = info
		}
	}
	for path := range w.paths {
		want(filepath.Dir(path))
	}
	for path := range w.listed {
		want(path)
	}
	// A watch stays with its folder when that is renamed, or one above it.
	for folder, was := range w.folders {
		if !os.SameFile(was, wanted[folder]) {
			_ = w.events.Remove(folder) // it may be gone already
		}
	}
	for folder, info := range wanted {
		if os.SameFile(w.folders[folder], info) {
			continue
		}
		err := w.events.Add(folder)
		if errors.Is(err, fs.ErrNotExist) {
			wanted[folder] = nil
		} else if err != nil {
			w.log.Warn("cannot watch a folder", "folder", folder, "error", err)
		}
		added = true
	}
	w.folders = wanted
	return added
}

// trace returns where path leads from the folder at, and notes each link on the way, since it may be changed.
// With every it notes the other steps too: a missing one may appear, and one that is there may be replaced.
func (w *watches) trace(at, path string, every bool, links *int) string {
	if volume := filepath.VolumeName(path); filepath.IsAbs(path) {
		at, path = volume+string(filepath.Separator), path[len(volume):]
	}
	for step := range strings.SplitSeq(path, string(filepath.Separator)) {
		next := filepath.Join(at, step)
		target, notLink := os.Readlink(next)
		if notLink == nil || every && next != at {
			w.paths[next] = true
		}
		if notLink == nil && *links < maxLinks {
			*links++
			next = w.trace(at, target, false, links)
			w.paths[next] = true
		}
		at = next
	}
	return at
}

// concern reports whether an event may have changed what is followed.
func (w *watches) concern(event fsnotify.Event) bool {
	gone := event.Has(fsnotify.Remove | fsnotify.Rename)
	if gone && w.folders[event.Name] != nil {
		w.folders[event.Name] = nil // a new folder may get the same inode
		return true
	}
	return w.paths[event.Name] || w.listed[filepath.Dir(event.Name)] && (gone || event.Has(fsnotify.Create))
}

// renew has every watch begin again, after events were lost.
func (w *watches) renew(cause error) {
	w.log.Debug("some changes of files were not reported", "error", cause)
	for folder := range w.folders {
		w.folders[folder] = nil
	}
}
