package store

import "io"

// buffer is a file in memory. It grows by blocks, so it is never copied. A small blob is one block of any size.
type buffer struct {
	blocks [][]byte
	size   int64
}

const blockSize = SmallBlob

func (b *buffer) write(p []byte, offset int64) {
	b.size = max(b.size, offset+int64(len(p)))
	for int64(len(b.blocks))*blockSize < b.size {
		b.blocks = append(b.blocks, make([]byte, blockSize))
	}
	for len(p) > 0 {
		n := copy(b.blocks[offset/blockSize][offset%blockSize:], p)
		p, offset = p[n:], offset+int64(n)
	}
}

func (b *buffer) ReadAt(p []byte, offset int64) (read int, err error) {
	if left := max(0, b.size-offset); left < int64(len(p)) {
		p, err = p[:left], io.EOF
	}
	if len(b.blocks) == 1 && len(p) > 0 {
		return copy(p, b.blocks[0][offset:]), err
	}
	for read < len(p) {
		at := offset + int64(read)
		read += copy(p[read:], b.blocks[at/blockSize][at%blockSize:])
	}
	return read, err
}

func (b *buffer) reader() *io.SectionReader { return io.NewSectionReader(b, 0, b.size) }
