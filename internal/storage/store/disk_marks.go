package store

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/wire"
)

func markFile(name string) string { return blob.Sum([]byte(name)).String()[:32] }

// mark turns to the system's memory if the disk refuses, which is enough for a mark that need not be synced.
func (d *disk) mark(name string, value []byte, sync bool) error {
	data := wire.AppendBytes(nil, encodeEntry(name, kindValue, value))
	err := d.markOnDisk(name, data, sync)
	shared := d.spare.shared(err != nil)
	switch path := filepath.Join(shared, markFile(name)); {
	case shared == "":
	case err == nil:
		return unlessAbsent(os.Remove(path))
	case os.WriteFile(path, data, fileMode) == nil && !sync:
		return nil
	}
	return err
}

// markOnDisk writes in place and never truncates, so the file keeps its block on a full disk.
func (d *disk) markOnDisk(name string, data []byte, sync bool) error {
	file, err := os.OpenFile(d.path(marksDir, markFile(name)), os.O_WRONLY, 0)
	isNew := err != nil
	if isNew {
		file, err = d.create(marksDir, markFile(name))
	}
	if err != nil {
		return err
	}
	_, err = file.WriteAt(data, 0)
	if err == nil && (sync || isNew) {
		err = durable.SyncData(file)
	}
	if err = errors.Join(err, file.Close()); err == nil && isNew {
		err = durable.Sync(d.path(marksDir), d.dir)
	}
	return err
}

func (d *disk) readMark(name string) []byte {
	data, _ := os.ReadFile(d.path(marksDir, markFile(name))) // What cannot be read fails the checksum.
	if shared := d.spare.shared(false); shared != "" {
		if later, err := os.ReadFile(filepath.Join(shared, markFile(name))); err == nil {
			data = later
		}
	}
	r := wire.NewReader(data)
	entry := r.Bytes()
	if checkEntry([]byte(name), entry) != nil {
		return nil
	}
	return entry[entryHeader:]
}
