package store

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/storage/wal"
	"github.com/luat-go/luat-go/internal/wire"
)

// stamp ties the journal to one state of the database. It is the journal's salt, and a
// bit which says that both of the database's header pages lead to that state.
type stamp uint64

func newStamp() stamp { return stamp(rand.Uint64()|2) &^ 1 }

func (s stamp) salt() uint64     { return uint64(s >> 1) }
func (s stamp) confirmed() stamp { return s | 1 }

// journal holds the changes that the database does not have yet, one in each frame.
type journal struct {
	file *os.File
	log  *wal.Log
	// writable is false until the stamp is confirmed: the loss of one header page would bring back
	// the state before the fold, which needs the frames that the file still has.
	writable bool
	labelled bool
	damage   error // that was found on opening
}

// The first page of the file is a label, which tells a journal with no changes from one that was wiped.
const journalLabel, labelSize = "luat-go journal\n", 4 << 10

// logFile is the rest of the file.
type logFile struct{ file *os.File }

func (f logFile) ReadAt(p []byte, at int64) (int, error)  { return f.file.ReadAt(p, at+labelSize) }
func (f logFile) WriteAt(p []byte, at int64) (int, error) { return f.file.WriteAt(p, at+labelSize) }
func (f logFile) Sync() error                             { return durable.SyncData(f.file) }

// writeLabel must come before the database confirms a stamp.
func writeLabel(file *os.File) error {
	page := make([]byte, labelSize)
	copy(page, journalLabel)
	if _, err := file.WriteAt(page, 0); err != nil {
		return err
	}
	return file.Sync()
}

// openJournal returns the sum of the changes that were written under s.
func openJournal(path string, s stamp, readOnly bool) (_ *journal, sum change, err error) {
	j := &journal{writable: s == s.confirmed()}
	j.file, err = os.OpenFile(path, openFlag(readOnly), fileMode)
	if readOnly && errors.Is(err, fs.ErrNotExist) {
		j.file, err = os.Open(os.DevNull) // format 1 has none
	}
	if err != nil {
		return nil, sum, err
	}
	start := make([]byte, len(journalLabel))
	_, _ = j.file.ReadAt(start, 0) // what cannot be read is no label
	j.labelled = string(start) == journalLabel
	var frames [][]byte
	j.log, frames, err = wal.Open(logFile{j.file}, s.salt())
	if errors.Is(err, wal.ErrGap) {
		j.damage, j.writable, err = damage("%v", err), false, nil
	} else if j.writable && !j.labelled && len(frames) == 0 {
		j.damage, j.writable = damage("it is missing or blank"), false
	}
	sum = newChange()
	for _, frame := range frames {
		err = errors.Join(err, sum.decode(frame))
	}
	if err != nil {
		return nil, sum, errors.Join(err, j.file.Close())
	}
	return j, sum, nil
}

// append returns wal.ErrFull if the change must go to the database instead.
func (j *journal) append(c change) error {
	if !j.writable || c.size() > wal.Size {
		return wal.ErrFull
	}
	return j.log.Append(c.encode())
}

func (c change) size() (size int) {
	for key, entry := range c.records {
		size += len(key) + len(entry)
	}
	for h, data := range c.blobs {
		size += len(h) + len(data)
	}
	return size
}

// encode gives pairs of a key and an entry, which is empty for a deletion. A blob has an empty key, and then its hash.
func (c change) encode() (frame []byte) {
	for key, entry := range c.records {
		frame = wire.AppendBytes(wire.AppendBytes(frame, key), entry)
	}
	for h, data := range c.blobs {
		frame = wire.AppendBytes(wire.AppendBytes(wire.AppendBytes(frame, ""), h[:]), data)
	}
	return frame
}

// decode adds a frame's change to c, which keeps parts of the frame.
func (c change) decode(frame []byte) error {
	for r := wire.NewReader(frame); len(r.Rest()) > 0; {
		key, value := r.Text(), r.Bytes()
		switch {
		case key == "" && len(value) == len(blob.Hash{}):
			c.blobs[blob.Hash(value)] = r.Bytes()
		case key != "" && len(value) == 0:
			c.records[key] = nil
		case checkEntry([]byte(key), value) == nil:
			c.records[key] = value
		default:
			return damage("its journal holds a wrong record")
		}
		if r.Err() != nil {
			return damage("its journal holds a cut record")
		}
	}
	return nil
}
