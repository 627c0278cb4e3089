package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/storage/durable"
)

// values is the folder in which each large value has a file of its own.
type values struct {
	dir   string
	byKey map[string]valueFile
	// unused are files that no record names now, though a power cut may still bring back one that does.
	unused []string
}

type valueFile struct {
	name string
	sum  uint32
}

// fileOf returns the file that holds an entry's value, if one does.
func fileOf(entry []byte) (valueFile, bool) {
	if len(entry) <= entryHeader+crc32.Size || entry[crc32.Size] != kindFile {
		return valueFile{}, false
	}
	return valueFile{string(entry[entryHeader+crc32.Size:]), binary.BigEndian.Uint32(entry[entryHeader:])}, true
}

func (f valueFile) check(found uint32, readError error) error {
	switch {
	case errors.Is(readError, fs.ErrNotExist):
		return damage("%s/%s is missing", valuesDir, f.name)
	case readError == nil && found != f.sum:
		return damage("%s/%s does not match its checksum", valuesDir, f.name)
	}
	return readError
}

func (v *values) read(f valueFile) ([]byte, error) {
	value, err := os.ReadFile(filepath.Join(v.dir, f.name))
	if err := f.check(crc32.ChecksumIEEE(value), err); err != nil {
		return nil, err
	}
	return value, nil
}

func (v *values) verify(f valueFile) error {
	hasher := crc32.NewIEEE()
	file, err := os.Open(filepath.Join(v.dir, f.name))
	if err == nil {
		_, err = io.Copy(hasher, file)
		_ = file.Close()
	}
	return f.check(hasher.Sum32(), err)
}

// check reads every file that a record names, and takes the others for unused.
func (v *values) check() error {
	named := map[string]bool{}
	for _, f := range v.byKey {
		named[f.name] = true
		if err := v.verify(f); err != nil {
			return err
		}
	}
	v.unused = nil
	files, _ := os.ReadDir(v.dir)
	for _, file := range files {
		if !named[file.Name()] {
			v.unused = append(v.unused, file.Name())
		}
	}
	return nil
}

// encode turns values into entries, and makes the large ones durable in files. It returns their names, also with an error.
func (v *values) encode(records map[string][]byte) (entries map[string][]byte, files []string, err error) {
	entries = make(map[string][]byte, len(records))
	for key, value := range records {
		switch {
		case value == nil:
			entries[key] = nil
		case len(value) <= maxInline:
			entries[key] = encodeEntry(key, kindValue, value)
		default:
			name := randomName()
			files = append(files, name)
			if err := v.write(name, value); err != nil {
				return nil, files, err
			}
			entries[key] = encodeEntry(key, kindFile, append(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(value)), name...))
		}
	}
	return entries, files, nil
}

func (v *values) write(name string, value []byte) error {
	if err := os.MkdirAll(v.dir, dirMode); err != nil {
		return err
	}
	path := filepath.Join(v.dir, name)
	if err := os.WriteFile(path, value, fileMode); err != nil {
		return err
	}
	return durable.Sync(path, v.dir, filepath.Dir(v.dir))
}

// replace notes that entries have taken effect.
func (v *values) replace(entries map[string][]byte) {
	for key, entry := range entries {
		if old, ok := v.byKey[key]; ok {
			v.unused = append(v.unused, old.name)
			delete(v.byKey, key)
		}
		if file, ok := fileOf(entry); ok {
			v.byKey[key] = file
		}
	}
}

// remove leaves what it cannot remove to the next start.
func (v *values) remove(names []string) {
	for _, name := range names {
		_ = os.Remove(filepath.Join(v.dir, name))
	}
}
