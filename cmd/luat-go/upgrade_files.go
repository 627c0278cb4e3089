package main

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/release/upgrade/executable"
)

// readBinaries returns the binaries for Linux that the paths hold, and the platforms of the others. It unpacks archives into scratch.
func readBinaries(paths []string, scratch string) (files []client.BinaryFile, others []string, err error) {
	origins := map[string]string{} // by platform
	for _, given := range paths {
		found, err := binariesAt(given, scratch)
		if err != nil {
			return nil, nil, err
		}
		for _, f := range found {
			same := slices.IndexFunc(files, func(other client.BinaryFile) bool { return other.Platform == f.Platform })
			switch {
			case !f.Kept():
				others = append(others, f.Platform)
			case !upgrade.IsVersion(f.Version):
				return nil, nil, fmt.Errorf("%s has no version, only %q; build it with `make dist`, or with -ldflags '-X main.version=1.2.3'", f.origin, f.Version)
			case len(files) > 0 && f.Version != files[0].Version:
				return nil, nil, fmt.Errorf("%s is luat-go %s, and %s is %s; give the files of one version", origins[files[0].Platform], files[0].Version, f.origin, f.Version)
			case same >= 0 && files[same].Hash != f.Hash:
				return nil, nil, fmt.Errorf("%s and %s are both for %s; give one", origins[f.Platform], f.origin, f.Platform)
			case same < 0:
				files, origins[f.Platform] = append(files, f.BinaryFile), f.origin
			}
		}
	}
	if len(files) > upgrade.MaxBinaries {
		return nil, nil, fmt.Errorf("an upgrade is for at most %d platforms", upgrade.MaxBinaries)
	}
	slices.Sort(others)
	return files, slices.Compact(others), nil
}

// foundBinary knows the path by which the user would know it.
type foundBinary struct {
	client.BinaryFile
	origin string
}

// binariesAt passes over a folder's other files, such as its packages and checksums.
func binariesAt(given, scratch string) (found []foundBinary, err error) {
	info, err := os.Stat(given)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		f, err := binaryIn(given, scratch)
		return []foundBinary{f}, err
	}
	entries, err := os.ReadDir(given)
	for _, entry := range entries {
		switch f, err := binaryIn(filepath.Join(given, entry.Name()), scratch); {
		case err == nil:
			found = append(found, f)
		case !errors.Is(err, executable.ErrForeign):
			return nil, err
		}
	}
	if err == nil && len(found) == 0 {
		err = fmt.Errorf("%s holds no luat-go binary, and no .tar.gz of one", given)
	}
	return found, err
}

func binaryIn(origin, scratch string) (f foundBinary, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s: %w", origin, err)
		}
	}()
	f.origin, f.Path = origin, origin
	if info, err := os.Stat(origin); err != nil || !info.Mode().IsRegular() {
		return f, executable.ErrForeign
	}
	if strings.HasSuffix(origin, ".tar.gz") {
		f.Path, err = unpackBinary(origin, scratch)
		if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
			return f, executable.ErrCutShort
		} else if err != nil {
			return f, err
		}
	}
	file, err := os.Open(f.Path)
	if err != nil {
		return f, err
	}
	defer file.Close()
	size, err := file.Seek(0, io.SeekEnd)
	if err == nil {
		f.Binary, err = executable.Inspect(file, size)
	}
	return f, err
}

// unpackBinary copies an archive's luat-go into scratch. It reads to the end, where gzip has its checksum.
func unpackBinary(archive, scratch string) (unpacked string, err error) {
	file, err := os.Open(archive)
	if err != nil {
		return "", err
	}
	defer file.Close()
	plain, err := gzip.NewReader(file)
	if err != nil {
		return "", err
	}
	for entries := tar.NewReader(plain); ; {
		header, err := entries.Next()
		switch {
		case errors.Is(err, io.EOF):
			return "", executable.ErrForeign
		case err != nil:
			return "", err
		case header.Typeflag != tar.TypeReg || path.Base(header.Name) != "luat-go" || header.Size > upgrade.MaxSize:
			continue
		}
		target, err := os.CreateTemp(scratch, "")
		if err != nil {
			return "", err
		}
		if _, err = io.Copy(target, entries); err == nil {
			_, err = io.Copy(io.Discard, plain)
		}
		return target.Name(), errors.Join(err, target.Close())
	}
}
