package store

import (
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/wire"
)

func markFile(name string) string { return blob.Sum([]byte(name)).String()[:32] }

// openMarks holds the marks that have been written, since a node writes one again and again, also when it is out of descriptors.
type openMarks struct {
	sync.Mutex
	files map[string]*os.File // by name. While one is here, the system's memory has no later value
}

func (m *openMarks) close() (err error) {
	m.Lock()
	defer m.Unlock()
	for _, file := range m.files {
		err = errors.Join(err, file.Close())
	}
	clear(m.files)
	return err
}

// mark turns to the system's memory if the disk refuses, which is enough for a mark that need not be synced.
func (d *disk) mark(name string, value []byte, sync bool) error {
	data := wire.AppendBytes(nil, encodeEntry(name, kindValue, value))
	d.marks.Lock()
	defer d.marks.Unlock()
	if file := d.marks.files[name]; file != nil {
		if writeMark(file, data, sync) == nil {
			return nil
		}
		delete(d.marks.files, name)
		_ = file.Close() // the next try says what is wrong
	}
	file, err := d.openMark(name, data, sync)
	shared := d.spare.shared(err != nil)
	path := filepath.Join(shared, markFile(name))
	if err != nil {
		if shared != "" && os.WriteFile(path, data, fileMode) == nil && !sync {
			return nil
		}
		return err
	}
	if shared != "" {
		if err := unlessAbsent(os.Remove(path)); err != nil {
			return errors.Join(err, file.Close())
		}
	}
	d.marks.files[name] = file
	return nil
}

// openMark returns the file of a mark, with data in it.
func (d *disk) openMark(name string, data []byte, sync bool) (*os.File, error) {
	file, err := os.OpenFile(d.path(marksDir, markFile(name)), os.O_WRONLY, 0)
	isNew := err != nil
	if isNew {
		file, err = d.create(marksDir, markFile(name))
	}
	if err != nil {
		return nil, err
	}
	if err = writeMark(file, data, sync || isNew); err == nil && isNew {
		err = durable.Sync(d.path(marksDir), d.dir)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// writeMark writes in place and never truncates, so the file keeps its block on a full disk.
func writeMark(file *os.File, data []byte, sync bool) error {
	if _, err := file.WriteAt(data, 0); err != nil || !sync {
		return err
	}
	return durable.SyncData(file)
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
