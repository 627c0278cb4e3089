package link

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// Priority picks one of a link's two lanes. Each is first in, first out.
type Priority uint8

// An Urgent frame waits for at most one piece of a Bulk one.
const (
	Urgent Priority = iota
	Bulk
)

// MaxFrame is the size of the largest frame.
const MaxFrame = 17 << 20

// On the wire a frame starts with the varint size<<1|priority. An Urgent frame's
// bytes all follow. A Bulk frame's come pieceSize at a time, and each later
// piece starts with nextPiece, so Urgent frames fit in between.
const (
	heartbeat = 0
	nextPiece = 1
	pieceSize = 15 << 10 // with its header, one TLS record

	firstAllocation = 64 << 10
)

var errOutOfTurn = errors.New("a piece of a frame came out of turn")

func appendHeader(out []byte, size int, priority Priority) []byte {
	return binary.AppendUvarint(out, uint64(size)<<1|uint64(priority))
}

type frameReader struct {
	in       *bufio.Reader
	limit    int
	bulk     []byte
	bulkSize int
}

// next returns a frame of at least one byte, in memory of its own.
func (r *frameReader) next() ([]byte, Priority, error) {
	for {
		header, err := binary.ReadUvarint(r.in)
		switch {
		case err != nil:
			return nil, 0, err
		case header == heartbeat:
			continue
		case header>>1 > uint64(r.limit):
			return nil, 0, fmt.Errorf("a frame of %d bytes is over the limit of %d", header>>1, r.limit)
		}
		size := int(header >> 1)
		if Priority(header&1) == Urgent {
			frame, err := r.extend(nil, size, size)
			return frame, Urgent, err
		}
		if (header == nextPiece) != (r.bulkSize > 0) {
			return nil, 0, errOutOfTurn
		}
		r.bulkSize = max(r.bulkSize, size)
		r.bulk, err = r.extend(r.bulk, min(len(r.bulk)+pieceSize, r.bulkSize), r.bulkSize)
		if err != nil {
			return nil, 0, err
		}
		if frame := r.bulk; len(frame) == r.bulkSize {
			r.bulk, r.bulkSize = nil, 0
			return frame, Bulk, nil
		}
	}
}

// extend reads until frame has want bytes. Memory follows the bytes that came, not the size claimed.
func (r *frameReader) extend(frame []byte, want, size int) ([]byte, error) {
	for len(frame) < want {
		if len(frame) == cap(frame) {
			frame = append(make([]byte, 0, min(size, max(firstAllocation, 4*len(frame)))), frame...)
		}
		end := min(want, cap(frame))
		if _, err := io.ReadFull(r.in, frame[len(frame):end]); err != nil {
			return nil, err
		}
		frame = frame[:end]
	}
	return frame, nil
}
