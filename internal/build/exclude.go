package build

import (
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/luat-go/luat-go/internal/release"
)

// exclusions are the patterns of `files` that start with "!", without that.
type exclusions []string

// splitExclusions sorts the entries of `files`. A name such as "!notes.txt" means itself, if it exists.
func splitExclusions(fsys fs.FS, entries []string) (globs []string, excluded exclusions, err error) {
	for _, written := range entries {
		pattern, negated := strings.CutPrefix(written, "!")
		if _, missing := fs.Lstat(fsys, path.Clean(written)); missing == nil || !negated {
			globs = append(globs, written)
			continue
		}
		pattern = path.Clean(pattern)
		_, missing := fs.Lstat(fsys, pattern)
		switch {
		case pattern == "." || !release.IsLocal(pattern):
			return nil, nil, fmt.Errorf(`files: %q names nothing inside the app's folder; write it like "!media/drafts"`, written)
		case missing == nil:
		case strings.Contains(pattern, `\`):
			return nil, nil, fmt.Errorf("files: %q has a backslash; separate folders with /", written)
		case !doublestar.ValidatePattern(pattern):
			return nil, nil, fmt.Errorf("files: %q is not a glob; check its brackets and braces", written)
		}
		excluded = append(excluded, pattern)
	}
	return globs, excluded, nil
}

// cover reports whether name, or a folder above it, is left out.
func (e exclusions) cover(name string) bool {
	for ; name != "."; name = path.Dir(name) {
		if slices.ContainsFunc(e, func(pattern string) bool { return pattern == name || doublestar.MatchUnvalidated(pattern, name) }) {
			return true
		}
	}
	return false
}

// warnings name each pattern that is written as in .gitignore, where "*.psd" counts at any depth.
func (e exclusions) warnings(assets map[string]fs.FileInfo) (warnings []string) {
	for _, pattern := range e {
		for _, name := range slices.Sorted(maps.Keys(assets)) {
			if !strings.Contains(pattern, "/") && strings.Contains(name, "/") && doublestar.MatchUnvalidated(pattern, path.Base(name)) {
				warnings = append(warnings, fmt.Sprintf("files: %q does not leave out %s, since paths start at the app's folder; write %q", "!"+pattern, name, "!**/"+pattern))
				break
			}
		}
	}
	return warnings
}

// pruned is a file system whose listings lack what is left out, so that a build neither reads nor watches it.
type pruned struct {
	fs.FS
	excluded exclusions
}

// ReadDir implements fs.ReadDirFS.
func (p pruned) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := fs.ReadDir(p.FS, name)
	return slices.DeleteFunc(entries, func(entry fs.DirEntry) bool { return p.excluded.cover(path.Join(name, entry.Name())) }), err
}

// Stat implements fs.StatFS.
func (p pruned) Stat(name string) (fs.FileInfo, error) { return fs.Stat(p.FS, name) }

// Lstat implements fs.ReadLinkFS.
func (p pruned) Lstat(name string) (fs.FileInfo, error) { return fs.Lstat(p.FS, name) }

// ReadLink implements fs.ReadLinkFS.
func (p pruned) ReadLink(name string) (string, error) { return fs.ReadLink(p.FS, name) }
