package series

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	chunkFormat = 1
	// chunkSize lets two chunks share a page of the database, and keeps an add within one page of its log.
	chunkSize = 1900
)

// Entry is one value of a series.
type Entry struct {
	Time  float64
	Value []byte

	seq uint64 // counts the adds, and so orders the entries of one time
}

func (e Entry) compare(other Entry) int {
	return cmp.Or(cmp.Compare(e.Time, other.Time), cmp.Compare(e.seq, other.seq))
}

func (e Entry) position() Entry { return Entry{Time: e.Time, seq: e.seq} }

func (e Entry) appendTo(data []byte) []byte {
	data = wire.AppendBytes(data, binary.BigEndian.AppendUint64(make([]byte, 0, 8), math.Float64bits(e.Time)))
	return wire.AppendBytes(binary.AppendUvarint(data, e.seq), e.Value)
}

// chunk is a run of entries that lies in one record. Only its bounds stay in memory.
type chunk struct {
	id          uint64
	first, last Entry // without values
	count, size int
	unsaved     []byte // the record, while it has changes
}

func (c *chunk) describe(entries []Entry, size int) {
	c.first, c.last, c.count, c.size = entries[0].position(), entries[len(entries)-1].position(), len(entries), size
}

func encodeChunk(entries []Entry) []byte {
	data := []byte{chunkFormat}
	for _, e := range entries {
		data = e.appendTo(data)
	}
	return data
}

// decodeChunk returns at least one entry. The values are parts of data.
func decodeChunk(data []byte) (entries []Entry, err error) {
	r := wire.NewReader(data)
	if format := r.Uint(); r.Err() == nil && format != chunkFormat {
		return nil, fmt.Errorf("it has format %d, and this luat-go reads %d", format, chunkFormat)
	}
	for len(r.Rest()) > 0 {
		time, seq, value := r.Bytes(), r.Uint(), r.Bytes()
		if len(time) != 8 {
			return nil, wire.ErrMalformed
		}
		e := Entry{Time: math.Float64frombits(binary.BigEndian.Uint64(time)), Value: value, seq: seq}
		if !finite(e.Time) || len(entries) > 0 && entries[len(entries)-1].compare(e) >= 0 {
			return nil, wire.ErrMalformed
		}
		entries = append(entries, e)
	}
	if r.Err() != nil || len(entries) == 0 {
		return nil, wire.ErrMalformed
	}
	return entries, nil
}

func finite(time float64) bool { return !math.IsNaN(time) && !math.IsInf(time, 0) }
