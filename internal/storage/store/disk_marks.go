package store

import (
	"errors"
	"os"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/wire"
)

func markFile(name string) string { return blob.Sum([]byte(name)).String()[:32] }

// mark writes in place and never truncates, so the file keeps its block on a full disk.
func (d *disk) mark(name string, value []byte, sync bool) error {
	_, err := os.Lstat(d.path(marksDir, markFile(name)))
	isNew := err != nil
	file, err := d.create(marksDir, markFile(name))
	if err != nil {
		return err
	}
	_, err = file.WriteAt(wire.AppendBytes(nil, encodeEntry(name, kindValue, value)), 0)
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
	r := wire.NewReader(data)
	entry := r.Bytes()
	if checkEntry([]byte(name), entry) != nil {
		return nil
	}
	return entry[entryHeader:]
}
