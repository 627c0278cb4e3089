package build

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// topLevelFiles gives a top level that is being built those files that its release could hold.
type topLevelFiles struct {
	sourceFiles
	builder *builder

	mu     sync.Mutex // a top level that has passed its time limit may still be running
	copies string     // a temporary folder, for what the app cannot be given in place
	closed bool
}

// Path implements hostlib.Files.
func (f *topLevelFiles) Path(name string) (string, error) {
	if err := f.builder.checkOrigin(name); err != nil {
		return "", err
	}
	// A sandbox lets the app read all that lies in the folder, so that must not hold a link or a home.
	if info, err := fs.Stat(f.FS, name); f.Dir != "" && (err != nil || !info.IsDir() || !f.Sandbox) {
		return f.sourceFiles.Path(name)
	}
	return f.copyOut(name)
}

func (f *topLevelFiles) copyOut(name string) (path string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	local, err := filepath.Localize(name)
	if err != nil || f.closed {
		return "", fs.ErrNotExist
	}
	if f.copies == "" {
		if f.copies, err = os.MkdirTemp("", "luat-build-"); err != nil {
			return "", err
		}
	}
	return filepath.Join(f.copies, local), fs.WalkDir(f.FS, name, func(name string, _ fs.DirEntry, err error) error {
		if info, _ := fs.Stat(f.FS, name); info != nil && info.Mode().IsRegular() && f.builder.checkOrigin(name) == nil {
			return f.copyFile(name)
		}
		return err
	})
}

func (f *topLevelFiles) copyFile(name string) error {
	from, err := f.FS.Open(name)
	if err != nil {
		return err
	}
	defer from.Close()
	path := filepath.Join(f.copies, filepath.FromSlash(name))
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	to, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(to, from)
	return errors.Join(err, to.Close())
}

func (f *topLevelFiles) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	_ = os.RemoveAll(f.copies) // an empty path is nothing to remove
}
