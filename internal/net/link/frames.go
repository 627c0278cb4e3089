package link

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// Priority picks one of a link's lanes. Each is first in, first out.
type Priority uint8

// A frame passes those of a lower lane even in their middle, and no frame passes an Urgent one.
// Normal lies between the other two. Format 1 lacks it, and takes Urgent in its place.
const (
	Urgent Priority = iota
	Bulk
	Normal

	lanes = 3
)

var byRank = [lanes]Priority{Urgent, Normal, Bulk}

// MaxFrame is the size of the largest frame.
const MaxFrame = 17 << 20

const firstAllocation = 64 << 10

var errOutOfTurn = errors.New("a piece of a frame came out of turn")

// framing is how frames lie in the stream. It follows from the highest format that both ends speak.
type framing int

// In format 1, which is also that of every hello, a frame starts with the varint size<<1|priority.
// An Urgent frame's bytes all follow. A Bulk frame's come pieceSize at a time, and each later
// piece starts with nextPiece, so Urgent frames fit in between.
const (
	fixedPieces framing = 1

	heartbeat = 0 // in both formats
	nextPiece = 1
	pieceSize = 15 << 10 // with its header, one TLS record
)

// In format 2 the stream is a series of records, and each starts with the varint count<<tagBits|tag.
const (
	records framing = 2

	tagBits  = 3
	tagPongs = 0 // answers count pings. With none it is a heartbeat
	tagPing  = 1
	tagPiece = 2 // plus the priority: count bytes of a frame. Before its first piece's bytes stands its size
)

// piece is a part of a frame of size bytes.
type piece struct {
	priority     Priority
	first        bool
	size, length int
}

// appendHeader appends what stands before a piece's bytes.
func (f framing) appendHeader(out []byte, p piece) []byte {
	switch {
	case f == records && p.first:
		return binary.AppendUvarint(appendRecord(out, tagPiece+int(p.priority), p.length), uint64(p.size))
	case f == records:
		return appendRecord(out, tagPiece+int(p.priority), p.length)
	case p.first:
		return binary.AppendUvarint(out, uint64(p.size)<<1|uint64(p.priority))
	case p.priority == Bulk:
		return append(out, nextPiece)
	}
	return out
}

func appendRecord(out []byte, tag, count int) []byte {
	return binary.AppendUvarint(out, uint64(count)<<tagBits|uint64(tag))
}

type frameReader struct {
	in      *bufio.Reader
	framing framing
	limit   int
	onPing  func()
	onPongs func(count uint64) error

	partial [lanes]struct {
		data []byte
		size int // zero between frames
	}
}

// next returns a frame of at least one byte, in memory of its own.
func (r *frameReader) next() ([]byte, Priority, error) {
	for {
		header, err := binary.ReadUvarint(r.in)
		if err != nil {
			return nil, 0, err
		}
		if header == heartbeat {
			continue
		}
		var priority Priority
		if r.framing == records {
			priority, err = r.readRecord(header)
		} else {
			priority, err = r.readFixedPiece(header)
		}
		if err != nil {
			return nil, 0, err
		}
		if lane := &r.partial[priority]; lane.size > 0 && len(lane.data) == lane.size {
			frame := lane.data
			lane.data, lane.size = nil, 0
			return frame, priority, nil
		}
	}
}

func (r *frameReader) readFixedPiece(header uint64) (Priority, error) {
	priority := Priority(header & 1)
	lane := &r.partial[priority]
	if (header == nextPiece) != (lane.size > 0) {
		return 0, errOutOfTurn
	}
	if lane.size == 0 {
		if err := r.begin(priority, header>>1); err != nil {
			return 0, err
		}
	}
	length := lane.size - len(lane.data)
	if priority == Bulk {
		length = min(length, pieceSize)
	}
	return priority, r.extend(priority, length)
}

func (r *frameReader) readRecord(header uint64) (Priority, error) {
	tag, count := header&(1<<tagBits-1), header>>tagBits
	switch tag {
	case tagPongs:
		return 0, r.onPongs(count)
	case tagPing:
		r.onPing()
		return 0, nil
	}
	priority := Priority(tag - tagPiece)
	if priority >= lanes {
		return 0, fmt.Errorf("a record has the unknown tag %d", tag)
	}
	lane := &r.partial[priority]
	if lane.size == 0 {
		size, err := binary.ReadUvarint(r.in)
		if err == nil {
			err = r.begin(priority, size)
		}
		if err != nil {
			return 0, err
		}
	}
	if count == 0 || count > uint64(lane.size-len(lane.data)) {
		return 0, errOutOfTurn
	}
	return priority, r.extend(priority, int(count))
}

func (r *frameReader) begin(priority Priority, size uint64) error {
	if size > uint64(r.limit) {
		return fmt.Errorf("a frame of %d bytes is over the limit of %d", size, r.limit)
	}
	r.partial[priority].size = int(size)
	return nil
}

// extend reads length more bytes of a frame. Memory follows the bytes that came, not the size claimed.
func (r *frameReader) extend(priority Priority, length int) error {
	lane := &r.partial[priority]
	frame := lane.data
	for want := len(frame) + length; len(frame) < want; {
		if len(frame) == cap(frame) {
			frame = append(make([]byte, 0, min(lane.size, max(firstAllocation, 4*len(frame)))), frame...)
		}
		end := min(want, cap(frame))
		if _, err := io.ReadFull(r.in, frame[len(frame):end]); err != nil {
			return err
		}
		frame = frame[:end]
	}
	lane.data = frame
	return nil
}
