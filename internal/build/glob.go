package build

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/luat-go/luat-go/internal/release"
)

// folder is the app's folder as a build sees it. It notes every path looked at. Its listings leave out
// dotfiles and backups, so those are released only if `files` names them exactly.
type folder struct {
	fs.FS
	looked   map[string]bool
	dangling map[string]bool // links that were passed over
}

func (f folder) warnings() (warnings []string) {
	for _, name := range slices.Sorted(maps.Keys(f.dangling)) {
		warnings = append(warnings, fmt.Sprintf("%q is a link to nothing, and is left out", name))
	}
	return warnings
}

// Stat implements fs.StatFS.
func (f folder) Stat(name string) (fs.FileInfo, error) {
	f.looked[name] = true
	info, err := fs.Stat(f.FS, name)
	if errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP) {
		err = &fs.PathError{Op: "stat", Path: name, Err: fs.ErrNotExist}
	}
	return info, err
}

// ReadDir implements fs.ReadDirFS. A link back to an enclosing folder lists as empty.
func (f folder) ReadDir(name string) ([]fs.DirEntry, error) {
	info, err := f.Stat(name)
	if err != nil {
		return nil, err
	}
	for above := name; above != "."; {
		above = path.Dir(above)
		if other, err := fs.Stat(f.FS, above); err == nil && os.SameFile(info, other) {
			return nil, nil
		}
	}
	entries, err := fs.ReadDir(f.FS, name)
	return slices.DeleteFunc(entries, func(entry fs.DirEntry) bool { return isIgnored(entry.Name()) }), err
}

// isIgnored reports whether a name is a dotfile, or something that an editor, a file manager or a file system left.
func isIgnored(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasSuffix(name, "~") ||
		strings.HasPrefix(name, "~$") || strings.HasPrefix(name, "#") && strings.HasSuffix(name, "#") ||
		strings.HasSuffix(name, "___jb_tmp___") || strings.HasSuffix(name, "___jb_old___") ||
		slices.Contains([]string{".bak", ".orig", ".swp", ".swo"}, path.Ext(name)) ||
		slices.Contains([]string{"Thumbs.db", "desktop.ini", "Icon\r", "lost+found", "System Volume Information", "$RECYCLE.BIN"}, name)
}

// expand calls visit for each file that a pattern of `files` covers.
func (f folder) expand(written string, visit func(string, fs.FileInfo) error) error {
	pattern := path.Clean(written)
	if written == "" || !release.IsLocal(pattern) {
		return fmt.Errorf("files: %q is not inside the app's folder; move or copy it there", written)
	}
	matched := false
	count := func(name string, info fs.FileInfo) error {
		matched = true
		return visit(name, info)
	}
	// A name such as "photo [1].jpg" means itself, if it exists.
	var err error
	if _, missing := fs.Lstat(f.FS, pattern); missing == nil {
		err = f.walk(pattern, count)
	} else {
		err = doublestar.GlobWalk(f, pattern, func(name string, _ fs.DirEntry) error { return f.walk(name, count) },
			doublestar.WithFailOnIOErrors())
	}
	switch {
	case errors.Is(err, doublestar.ErrBadPattern):
		return fmt.Errorf("files: %q is not a glob; check its brackets and braces", written)
	case err != nil:
		return fmt.Errorf("files: %q: %w", written, err)
	case !matched && f.dangling[pattern]:
		return fmt.Errorf("files: %q is a link to nothing; mend the link, or leave it out", written)
	case !matched && strings.Contains(written, `\`):
		return fmt.Errorf("files: %q matches no file; separate folders with /", written)
	case !matched:
		return fmt.Errorf("files: %q matches no file; paths start at the app's folder", written)
	}
	return nil
}

// walk visits name, or every file below it. It follows links, and passes over pipes, devices and what is gone.
func (f folder) walk(name string, visit func(string, fs.FileInfo) error) error {
	info, err := f.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if _, err := fs.ReadLink(f.FS, name); err == nil {
			f.dangling[name] = true
		}
		return nil
	case err != nil:
		return err
	case info.Mode().IsRegular():
		return visit(name, info)
	case !info.IsDir():
		return nil
	}
	entries, err := f.ReadDir(name)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := f.walk(path.Join(name, entry.Name()), visit); err != nil {
			return err
		}
	}
	return nil
}
