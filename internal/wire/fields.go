package wire

import "encoding/binary"

// AppendBytes appends a length and the bytes. With binary.AppendUvarint and
// Reader it serves the frames that are too frequent for Marshal.
func AppendBytes[T string | []byte](out []byte, field T) []byte {
	return append(binary.AppendUvarint(out, uint64(len(field))), field...)
}

// Reader takes fields off a frame. After a failure every field reads as zero, and Err says so.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader reads from frame, which the fields that it returns share.
func NewReader(frame []byte) Reader { return Reader{rest: frame} }

// Uint reads a varint.
func (r *Reader) Uint() uint64 {
	value, size := binary.Uvarint(r.rest)
	if size <= 0 {
		*r = Reader{failed: true}
		return 0
	}
	r.rest = r.rest[size:]
	return value
}

// Count reads a number of items to come, each of at least one byte.
func (r *Reader) Count() int {
	count := r.Uint()
	if count > uint64(len(r.rest)) {
		*r = Reader{failed: true}
		return 0
	}
	return int(count)
}

// Bytes reads what AppendBytes wrote.
func (r *Reader) Bytes() []byte {
	size := r.Count()
	field := r.rest[:size:size]
	r.rest = r.rest[size:]
	return field
}

// Text reads what AppendBytes wrote, as a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Rest returns what has not been read.
func (r *Reader) Rest() []byte { return r.rest }

// Err reports whether any field was cut short.
func (r *Reader) Err() error {
	if r.failed {
		return errCutShort
	}
	return nil
}
