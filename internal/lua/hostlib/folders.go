package hostlib

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// folderMode leaves it to the umask who may read a new folder, as io.open does for a file.
const folderMode = 0o777

// Folders is the part of a Machine that reaches folders. Its methods are those of package os.
type Folders interface {
	Stat(path string) (fs.FileInfo, error)
	ReadDir(path string) ([]fs.DirEntry, error)
	MkdirAll(path string) error
	OpenRoot(path string) (*os.Root, error)
}

// RealFolders are the folders of the machine that this process runs on.
type RealFolders struct{}

// Stat implements Folders.
func (RealFolders) Stat(path string) (fs.FileInfo, error) { return os.Stat(path) }

// ReadDir implements Folders.
func (RealFolders) ReadDir(path string) ([]fs.DirEntry, error) { return os.ReadDir(path) }

// MkdirAll implements Folders.
func (RealFolders) MkdirAll(path string) error { return os.MkdirAll(path, folderMode) }

// OpenRoot implements Folders.
func (RealFolders) OpenRoot(path string) (*os.Root, error) { return os.OpenRoot(path) }

// ReadDir takes a missing folder for an empty one, since the node may have it, or MkdirAll has passed it over.
func (m *Null) ReadDir(path string) ([]fs.DirEntry, error) {
	entries, err := m.RealFolders.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

// MkdirAll implements Folders.
func (m *Null) MkdirAll(path string) error {
	if m.inScratch(path) {
		return m.RealFolders.MkdirAll(path)
	}
	return nil
}

// Stat implements Folders.
func (s *Sandbox) Stat(path string) (fs.FileInfo, error) {
	if s.inRelease(path) {
		return s.real.Stat(path)
	}
	return inRoot(s, path, (*os.Root).Stat)
}

// ReadDir implements Folders.
func (s *Sandbox) ReadDir(path string) ([]fs.DirEntry, error) {
	if s.inRelease(path) {
		return s.real.ReadDir(path)
	}
	return inRoot(s, path, func(root *os.Root, name string) ([]fs.DirEntry, error) {
		return fs.ReadDir(root.FS(), filepath.ToSlash(name))
	})
}

// MkdirAll implements Folders.
func (s *Sandbox) MkdirAll(path string) error {
	return s.inFolder(func(root *os.Root, names []string) error { return root.MkdirAll(names[0], folderMode) }, path)
}

// OpenRoot implements Folders.
func (s *Sandbox) OpenRoot(path string) (*os.Root, error) {
	return inRoot(s, path, (*os.Root).OpenRoot)
}

// inRoot is inFolder for one path and an operation with a result.
func inRoot[T any](s *Sandbox, path string, op func(root *os.Root, name string) (T, error)) (result T, err error) {
	err = s.inFolder(func(root *os.Root, names []string) (err error) {
		result, err = op(root, names[0])
		return err
	}, path)
	return result, err
}
