package archive

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"syscall"

	"github.com/luat-go/luat-go/internal/wire"
)

// Source is what goes into a backup.
type Source struct {
	Header
	State []byte
	// Series visits each record of the series.
	Series func(visit func(key string, value []byte) error) error
	// Dir is the app's folder, or empty. Links in it are saved as links. Pipes, sockets and devices are left out.
	Dir string
}

type writer struct {
	*tar.Writer
	Source
	root *os.Root
	part bytes.Buffer
}

// Write writes a backup of source.
func Write(to io.Writer, source Source) error {
	sum := sha256.New()
	w := &writer{Writer: tar.NewWriter(io.MultiWriter(to, sum)), Source: source}
	w.Format = format
	header, err := json.Marshal(w.Header)
	if err != nil {
		return err
	}
	for _, step := range []func() error{
		func() error { return w.entry(headerName, append(header, '\n')) },
		func() error { return w.entry(stateName, w.State) },
		w.series, w.files, w.Flush,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	_, err = to.Write(trailer(sum.Sum(nil)))
	return err
}

func (w *writer) entry(name string, data []byte) error {
	if err := w.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(data)), ModTime: w.Time}); err != nil {
		return err
	}
	_, err := w.Write(data)
	return err
}

func (w *writer) series() error {
	var part []byte
	count := 0
	flush := func() error {
		count++
		defer func() { part = part[:0] }()
		return w.entry(fmt.Sprintf("%s/%d", seriesDir, count), part)
	}
	err := w.Series(func(key string, value []byte) error {
		part = wire.AppendBytes(wire.AppendBytes(part, key), value)
		if len(part) < partSize {
			return nil
		}
		return flush()
	})
	if err != nil || len(part) == 0 {
		return err
	}
	return flush()
}

func (w *writer) files() (err error) {
	if w.Dir == "" {
		return nil
	}
	if w.root, err = os.OpenRoot(w.Dir); err != nil {
		return err
	}
	defer w.root.Close()
	return w.add(".")
}

// add writes a file, a link or a whole folder. The app runs meanwhile, so what has just been deleted is no error.
func (w *writer) add(name string) error {
	info, err := w.root.Lstat(name)
	if err == nil {
		header := &tar.Header{Name: path.Join(filesDir, name), Mode: int64(info.Mode().Perm()), ModTime: info.ModTime()}
		switch info.Mode().Type() {
		case 0:
			err = w.addFile(name, header)
		case fs.ModeDir:
			err = w.addFolder(name, header)
		case fs.ModeSymlink:
			header.Typeflag = tar.TypeSymlink
			if header.Linkname, err = w.root.Readlink(name); err == nil {
				err = w.WriteHeader(header)
			}
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// open does not wait if a pipe has just taken the name.
func (w *writer) open(name string) (*os.File, error) {
	return w.root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

func (w *writer) addFolder(name string, header *tar.Header) error {
	folder, err := w.open(name)
	if err != nil {
		return err
	}
	// The names are read first: a listing that is read as the app renames files can give a name twice.
	names, err := folder.Readdirnames(0)
	if err := errors.Join(err, folder.Close()); err != nil {
		return err
	}
	header.Typeflag, header.Name = tar.TypeDir, header.Name+"/"
	if err := w.WriteHeader(header); err != nil {
		return err
	}
	slices.Sort(names)
	for _, child := range slices.Compact(names) {
		if err := w.add(path.Join(name, child)); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) addFile(name string, header *tar.Header) error {
	file, err := w.open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	// A header gives the size in advance. So a small file, which the app may be rewriting, is read first.
	w.part.Reset()
	if header.Size, err = w.part.ReadFrom(io.LimitReader(file, partSize)); err != nil {
		return err
	}
	if header.Size == partSize {
		info, err := file.Stat()
		if err != nil {
			return err
		}
		header.Size = max(partSize, info.Size())
	}
	if err := w.WriteHeader(header); err != nil {
		return err
	}
	_, err = io.CopyN(w, io.MultiReader(&w.part, file), header.Size)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("the app's file %q shrank while it was being read; try again", name)
	}
	return err
}
