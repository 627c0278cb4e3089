// Package wal is a write-ahead log in one file of bounded size, which is written again from its start
// once its frames have been applied elsewhere. Writing in place makes a commit one sync of one page,
// with no change to the file system's own records. SQLite's WAL works in the same way.
package wal

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

const (
	// Size is the most that the file holds.
	Size = 1 << 20

	pageSize = 4 << 10
	growth   = 64 << 10
)

// A frame is four numbers of 32 bits, and then its data.
const (
	sumAt      = 0  // the checksum of the salt and of the rest of the frame
	previousAt = 4  // the checksum of the frame before
	syncedAt   = 8  // how much of the log had been synced
	lengthAt   = 12 // of the data
	headerSize = 16
)

var (
	// ErrFull means that the log takes no more until it is Reset.
	ErrFull = errors.New("the log is full")
	// ErrGap means that a frame which had been synced is unreadable, which no crash explains.
	ErrGap = errors.New("a synced frame is unreadable")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// File is where a log lies.
type File interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
}

// Log appends frames to a file. It is not safe for concurrent use.
type Log struct {
	file File
	size int // of the file

	salt        uint64
	end, synced int
	previous    uint32
	// sealed means that the page at end may hold a frame which the caller relies on. A torn write would destroy it.
	sealed bool
	failed bool
	frame  []byte
}

// Open reads the frames that were written under salt, up to the first that a crash has cut.
// With ErrGap the log and the frames before the gap are still valid, and the log is full.
func Open(file File, salt uint64) (*Log, [][]byte, error) {
	content, err := io.ReadAll(io.NewSectionReader(file, 0, Size))
	if err != nil {
		return nil, nil, err
	}
	l := &Log{file: file, size: len(content), salt: salt, sealed: true}
	var frames [][]byte
	for {
		at, frame := l.next(content)
		if frame == nil {
			break
		}
		frames = append(frames, frame[headerSize:])
		l.end, l.previous = at+len(frame), field(frame, sumAt)
	}
	for at := roundUp(l.end, pageSize); at < len(content); at += pageSize {
		if frame := l.frameAt(content, at); frame != nil && int(field(frame, syncedAt)) > l.end {
			l.failed = true
			return l, frames, ErrGap
		}
	}
	return l, frames, nil
}

// next finds the frame that follows the last, either directly or on the next page.
// It looks on the next page first: a frame there was written by a later run, which did not see one at the end.
func (l *Log) next(content []byte) (int, []byte) {
	for _, at := range [...]int{roundUp(l.end, pageSize), l.end} {
		if frame := l.frameAt(content, at); frame != nil && field(frame, previousAt) == l.previous {
			return at, frame
		}
	}
	return 0, nil
}

func (l *Log) frameAt(content []byte, at int) []byte {
	if at+headerSize > len(content) {
		return nil
	}
	frame := content[at:]
	length := field(frame, lengthAt)
	if length == 0 || length > uint32(len(frame)-headerSize) {
		return nil
	}
	frame = frame[:headerSize+int(length)]
	if field(frame, sumAt) != l.checksum(frame) {
		return nil
	}
	return frame
}

func (l *Log) checksum(frame []byte) uint32 {
	var salt [8]byte
	binary.BigEndian.PutUint64(salt[:], l.salt)
	return crc32.Update(crc32.Checksum(salt[:], castagnoli), castagnoli, frame[previousAt:])
}

// Append writes one frame, which must not be empty. It outlives the process, and after Sync a power cut.
func (l *Log) Append(data []byte) error {
	at := l.end
	if l.sealed {
		at = roundUp(at, pageSize)
	}
	if l.failed || headerSize+len(data) > Size-at {
		return ErrFull
	}
	l.frame = append(append(l.frame[:0], make([]byte, headerSize)...), data...)
	binary.BigEndian.PutUint32(l.frame[previousAt:], l.previous)
	binary.BigEndian.PutUint32(l.frame[syncedAt:], uint32(l.synced))
	binary.BigEndian.PutUint32(l.frame[lengthAt:], uint32(len(data)))
	sum := l.checksum(l.frame)
	binary.BigEndian.PutUint32(l.frame[sumAt:], sum)
	end := at + len(l.frame)
	if err := l.grow(end); err != nil {
		return err
	}
	if _, err := l.file.WriteAt(l.frame, int64(at)); err != nil {
		l.failed = true
		return err
	}
	l.end, l.previous, l.sealed = end, sum, false
	if cap(l.frame) > growth {
		l.frame = nil
	}
	return nil
}

// grow gives the file its blocks ahead of time, so that most syncs change no metadata.
// It writes a page at a time, or Linux would cache, and count as written, many pages as one.
func (l *Log) grow(needed int) error {
	if needed <= l.size {
		return nil
	}
	zeros := make([]byte, pageSize)
	for target := roundUp(needed, growth); l.size < target; {
		written, err := l.file.WriteAt(zeros[l.size%pageSize:], int64(l.size))
		l.size += written
		if err != nil {
			return err
		}
	}
	return nil
}

// Sync makes every frame durable. After an error the system may have dropped what it could
// not write, so a later sync would prove nothing, and the log counts as full.
func (l *Log) Sync() error {
	if l.failed {
		return ErrFull
	}
	if l.synced == l.end {
		return nil
	}
	if err := l.file.Sync(); err != nil {
		l.failed = true
		return err
	}
	l.synced, l.sealed = l.end, true
	return nil
}

// Reset empties the log. The salt must be new, and on disk already: it is what tells later frames from earlier ones.
func (l *Log) Reset(salt uint64) { *l = Log{file: l.file, size: l.size, salt: salt} }

func field(frame []byte, at int) uint32 { return binary.BigEndian.Uint32(frame[at:]) }

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }
