package archive

import (
	"archive/tar"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/storage/durable"
)

// tree makes the app's folder from a backup's entries. Without a root it only checks them.
type tree struct {
	root *os.Root
	// open leads from the top to the last folder made. An entry must lie right in one of these, and so never behind a link.
	open  []level
	files int
}

type level struct{ name, last string }

func newTree(dir string) (t *tree, err error) {
	t = &tree{open: []level{{name: "."}}}
	if dir == "" {
		return t, nil
	}
	if err = os.Mkdir(dir, 0o700); err == nil {
		t.root, err = os.OpenRoot(dir)
	}
	return t, err
}

func (t *tree) add(name string, entry *tar.Header, content io.Reader) error {
	for len(t.open) > 1 && t.open[len(t.open)-1].name != path.Dir(name) {
		if err := t.leave(); err != nil {
			return err
		}
	}
	parent := &t.open[len(t.open)-1]
	if parent.name != path.Dir(name) || name <= parent.last {
		return fault.Inputf("its entry %q is out of order, or lies behind a link", entry.Name)
	}
	parent.last = name
	switch entry.Typeflag {
	case tar.TypeDir:
		t.open = append(t.open, level{name: name})
	case tar.TypeReg, tar.TypeSymlink:
		t.files++
	default:
		return fault.Inputf("its entry %q is no file, folder or link", entry.Name)
	}
	if t.root == nil {
		return nil
	}
	mode := fs.FileMode(entry.Mode).Perm()
	switch entry.Typeflag {
	case tar.TypeDir:
		return errors.Join(t.root.Mkdir(name, 0o700), t.root.Chmod(name, mode|0o700))
	case tar.TypeSymlink:
		return t.root.Symlink(entry.Linkname, name)
	}
	file, err := t.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if _, err = io.Copy(file, content); err == nil {
		// A file system such as FAT keeps neither.
		_, _ = t.root.Chtimes(name, entry.ModTime, entry.ModTime), file.Chmod(mode)
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (t *tree) leave() error {
	name := t.open[len(t.open)-1].name
	t.open = t.open[:len(t.open)-1]
	if t.root == nil {
		return nil
	}
	return durable.Sync(filepath.Join(t.root.Name(), name))
}

func (t *tree) finish() (err error) {
	for len(t.open) > 0 && err == nil {
		err = t.leave()
	}
	return err
}

func (t *tree) close() {
	if t.root != nil {
		_ = t.root.Close()
	}
}
