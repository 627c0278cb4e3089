package transfer

import (
	"errors"
	"io"
	"math/bits"

	"github.com/restic/chunker"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

// polynomial is irreducible, and part of the format: with another, no chunks would match.
const polynomial = chunker.Pol(0x31eb28242f0b33)

// chunkBits sets the size of chunks: from half of 2^bits to four times that.
type chunkBits int

const (
	minBits chunkBits = 11
	maxBits chunkBits = 17
)

// bitsFor aims at about a thousand chunks, which keeps both the list and one changed chunk small.
func bitsFor(size int64) chunkBits {
	return min(max(chunkBits(bits.Len64(uint64(size))-11), minBits), maxBits)
}

func (b chunkBits) smallest() int { return 1 << (b - 1) }
func (b chunkBits) largest() int  { return 1 << (b + 2) }

// chunkID is the start of a chunk's hash. The whole blob's hash is checked at the end.
type chunkID [12]byte

func idOf(data []byte) chunkID {
	sum := blob.Sum(data)
	return chunkID(sum[:])
}

type chunk struct {
	id     chunkID
	offset int64
	length int
}

func (c chunk) end() int64 { return c.offset + int64(c.length) }

// cutter splits content into chunks, and keeps its buffers from one use to the next.
type cutter struct {
	chunker *chunker.Chunker
	buffer  []byte
}

// cut visits chunks from offset on, until visit returns false. A cut depends only on
// the bytes since the one before, so starting at any chunk gives the same later ones.
func (c *cutter) cut(content io.ReadSeeker, offset int64, b chunkBits, visit func(chunk) bool) error {
	if _, err := content.Seek(offset, io.SeekStart); err != nil {
		return err
	}
	if c.chunker == nil {
		c.chunker = chunker.New(nil, polynomial)
	}
	c.chunker.ResetWithBoundaries(content, polynomial, uint(b.smallest()), uint(b.largest()))
	c.chunker.SetAverageBits(int(b))
	for {
		next, err := c.chunker.Next(c.buffer)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		c.buffer = next.Data
		if !visit(chunk{id: idOf(next.Data), offset: offset, length: len(next.Data)}) {
			return nil
		}
		offset += int64(len(next.Data))
	}
}

func appendChunk(page []byte, c chunk) []byte {
	return wire.AppendBytes(appendNumbers(page, int64(c.length)), c.id[:])
}

// parsePage reads one or more chunks that start at offset in a blob of that size.
func parsePage(page []byte, offset, size int64, b chunkBits) ([]chunk, error) {
	var chunks []chunk
	for r := wire.NewReader(page); len(r.Rest()) > 0; {
		length, id := r.Uint(), r.Bytes()
		left := uint64(size - offset)
		tooShort := length < uint64(b.smallest()) && length != left
		if len(id) != len(chunkID{}) || length == 0 || tooShort || length > min(left, uint64(b.largest())) {
			return nil, corrupt("its list of chunks does not fit a file of %d bytes", size)
		}
		chunks = append(chunks, chunk{id: chunkID(id), offset: offset, length: int(length)})
		offset += int64(length)
	}
	if len(chunks) == 0 {
		return nil, corrupt("its list of chunks ends at %d of %d bytes", offset, size)
	}
	return chunks, nil
}
