package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/luat-go/luat-go/internal/storage/durable"
)

// generation counts the restores of an app. Its series and its folder are too large to replace in one commit.
// So a restore builds the next generation of them beside the current one, and the commit of the app's record picks which holds.
type generation uint64

func (g generation) seriesPrefix(app string) string {
	return fmt.Sprint(prefixSeries, app, below, uint64(g), below)
}

// appFolder is where env.dir really lies. A generation that is not in that place is parked beside it.
type appFolder string

// folder follows a link, by which an operator may have put env.dir on another disk. It does so even while the target is absent.
func (in *instance) folder() appFolder {
	target, err := os.Readlink(in.dir)
	if err != nil {
		return appFolder(in.dir)
	} else if !filepath.IsAbs(target) {
		target = filepath.Join(filepath.Dir(in.dir), target)
	}
	return appFolder(filepath.Clean(target))
}

func (f appFolder) parked(g generation) string { return fmt.Sprintf("%s.luat-generation-%d", f, g) }

// asides is the folder of the backups of what restores have replaced.
func (f appFolder) asides() string { return string(f) + ".luat-replaced" }

// exchange parks the folder as generation from, and puts generation to in its place.
func (f appFolder) exchange(from, to generation) error {
	if _, err := os.Lstat(string(f)); err == nil {
		if err := os.Rename(string(f), f.parked(from)); err != nil {
			return err
		}
	}
	if err := os.Rename(f.parked(to), string(f)); err != nil {
		return err
	}
	return durable.Sync(filepath.Dir(string(f)))
}

// undo puts generation g back in its place, if a restore has left it parked.
func (f appFolder) undo(g generation) error {
	if _, err := os.Lstat(f.parked(g)); err != nil {
		return nil //nolint:nilerr // it is not parked
	}
	if err := f.discard(f.parked(g + 1)); err != nil {
		return err
	}
	return f.exchange(g+1, g)
}

// discard renames a folder before it deletes it, so that a half-deleted one is never taken for a generation.
func (f appFolder) discard(path string) error {
	trash := string(f) + ".luat-discarded"
	if err := removeTree(trash); err != nil {
		return err
	}
	if _, err := os.Lstat(path); err != nil {
		return nil //nolint:nilerr // there is nothing to discard
	}
	if err := os.Rename(path, trash); err != nil {
		return err
	}
	return removeTree(trash)
}

// removeTree also removes folders that the app has made read-only.
func removeTree(root string) error {
	if _, err := os.Lstat(root); err != nil {
		return nil //nolint:nilerr // RemoveAll would fail on a read-only disk
	}
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700) // RemoveAll reports what is left
		}
		return nil
	})
	return os.RemoveAll(root)
}

// keepOnly makes g, which is on disk, the only generation: it undoes a restore that did not commit, and cleans up after one that did.
func (in *instance) keepOnly(g generation) error {
	if in.dir == "" {
		return nil
	}
	folder := in.folder()
	if err := folder.undo(g); err != nil {
		return err
	}
	var failures []error
	drafts, _ := fs.Glob(os.DirFS(folder.asides()), "*.tmp") // the pattern is sound
	for _, draft := range drafts {
		failures = append(failures, os.Remove(filepath.Join(folder.asides(), draft)))
	}
	for _, other := range []generation{g - 1, g + 1} {
		failures = append(failures, folder.discard(folder.parked(other)), in.dropSeries(other))
	}
	return errors.Join(failures...)
}

func (in *instance) dropSeries(g generation) error {
	keys, err := in.store.Keys(g.seriesPrefix(in.app))
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(keys, 512) {
		deletions := make(map[string][]byte, len(batch))
		for _, key := range batch {
			deletions[key] = nil
		}
		if err := in.store.Write(deletions); err != nil {
			return err
		}
	}
	return nil
}
