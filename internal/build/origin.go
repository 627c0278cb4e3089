package build

import (
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/home"
)

const maxLinks = 40

// checkOrigin refuses a file that lies in a home, or that a link brings in from outside the app's folder.
func (b *builder) checkOrigin(name string) error {
	target, err := b.resolve(name)
	switch {
	case err != nil:
		return err
	case !release.IsLocal(target):
		return fmt.Errorf("%s is reached by a link that leaves the app's folder; copy it into the folder", name)
	case home.Holds(target):
		return fmt.Errorf("%s is part of a luat-go home, with its keys and state; keep the home outside the app's folder, or narrow `files`", name)
	}
	return nil
}

// resolve returns the path that name has without links, from the app's folder.
func (b *builder) resolve(name string) (string, error) {
	if b.source.Dir == "" {
		return resolveIn(b.folder.FS, name)
	}
	root, err := filepath.EvalSymlinks(b.source.Dir)
	if err != nil {
		return "", err
	}
	target, err := filepath.EvalSymlinks(filepath.Join(root, filepath.FromSlash(name)))
	if err != nil {
		return "", err
	}
	if relative, err := filepath.Rel(root, target); err == nil {
		target = relative
	}
	return filepath.ToSlash(target), nil
}

// resolveIn follows the links of a file system whose place on disk is unknown. It stops at the first step outside.
func resolveIn(fsys fs.FS, name string) (string, error) {
	resolved, rest := ".", name
	for links := 0; rest != ""; {
		var step string
		step, rest, _ = strings.Cut(rest, "/")
		next := path.Join(resolved, step)
		if !release.IsLocal(next) {
			return next, nil
		}
		info, err := fs.Lstat(fsys, next)
		if err != nil {
			return "", err
		}
		if info.Mode()&fs.ModeSymlink == 0 {
			resolved = next
			continue
		}
		target, err := fs.ReadLink(fsys, next)
		target = filepath.ToSlash(target)
		links++
		switch {
		case err != nil || path.IsAbs(target):
			return target, err
		case links > maxLinks:
			return "", fmt.Errorf("%s is reached by too many links", name)
		}
		rest = target + "/" + rest
	}
	return resolved, nil
}
