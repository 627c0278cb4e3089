package crdt

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/internal/wire"
)

// A delta is a count, the live entries, and the spans of the dead. A record is a format number, a kind and a delta.

const (
	format     = 1
	recordKind = 'd'
	// maxNumber bounds what is read, so that no arithmetic on dots or ranks overflows.
	maxNumber = 1 << 62
)

func (e *Entry) usualSize() int { return len(e.Key) + len(e.Value) + 8 }

// Size estimates the length of a snapshot, in constant time. It leaves out the names of objects.
func (s *Store) Size() int { return s.size + 16*len(s.seen) }

// Encode returns what the store knows of some dots, as a record for Load.
// The record of Seen is a snapshot. Equal stores give equal bytes.
func (s *Store) Encode(dots Spans) []byte {
	var dead Spans
	count, size := 0, 0
	for span, live := range s.runs(dots) {
		if live == nil {
			dead = append(dead, span)
		} else {
			count, size = count+1, size+live.usualSize()
		}
	}
	out := append(make([]byte, 0, size+4*len(dead)+64), format, recordKind)
	writer := entryWriter{out: binary.AppendUvarint(out, uint64(count))}
	for _, span := range dots {
		for live := range s.liveIn(span) {
			writer.write(&live.Entry)
		}
	}
	return dead.Append(writer.out)
}

// Load merges a record from Encode. After an error the store is unchanged.
func (s *Store) Load(record []byte) error {
	if len(record) > 0 && record[0] > format {
		return errors.New("it was written by a newer luat-go; upgrade this one")
	}
	if len(record) < 2 || record[0] != format || record[1] != recordKind {
		return fmt.Errorf("%w: it holds another type", wire.ErrMalformed)
	}
	delta, err := ParseDelta(record[2:])
	if err == nil {
		s.Merge(delta)
	}
	return err
}

// Append appends what ParseDelta reads.
func (d Delta) Append(out []byte) []byte {
	writer := entryWriter{out: binary.AppendUvarint(out, uint64(len(d.Live)))}
	for i := range d.Live {
		writer.write(&d.Live[i])
	}
	return d.Dead.Append(writer.out)
}

// entryWriter leaves out what an entry shares with the one before.
type entryWriter struct {
	out    []byte
	dot    dot
	object string
}

func (w *entryWriter) write(entry *Entry) {
	out := appendDot(w.out, w.dot, entry.dot)
	if entry.Object == w.object {
		out = binary.AppendUvarint(out, entry.rank<<1)
	} else {
		out = wire.AppendBytes(binary.AppendUvarint(out, entry.rank<<1|1), entry.Object)
	}
	*w = entryWriter{wire.AppendBytes(wire.AppendBytes(out, entry.Key), entry.Value), entry.dot, entry.Object}
}

// Append appends what ParseSpans reads.
func (s Spans) Append(out []byte) []byte {
	out = binary.AppendUvarint(out, uint64(len(s)))
	var previous dot
	for _, span := range s {
		out = binary.AppendUvarint(appendDot(out, previous, span.start()), span.Last-span.First)
		previous = span.end()
	}
	return out
}

// appendDot writes the step from the previous dot, or 0 and the whole dot.
func appendDot(out []byte, previous, next dot) []byte {
	if next.replica == previous.replica {
		return binary.AppendUvarint(out, next.seq-previous.seq)
	}
	return binary.AppendUvarint(binary.AppendUvarint(append(out, 0), uint64(next.replica)), next.seq)
}

// ParseDelta reads all of data, and keeps no part of it.
func ParseDelta(data []byte) (delta Delta, err error) {
	r := reader{Reader: wire.NewReader(data)}
	var entry Entry
	for left := r.Count(); left > 0 && r.err() == nil; left-- {
		entry.dot = r.dot(entry.dot)
		marked := r.Uint()
		if entry.rank = r.bounded(marked >> 1); marked&1 != 0 {
			entry.Object = r.Text()
		}
		entry.Key, entry.Value = r.Text(), r.Text()
		delta.Live = append(delta.Live, entry)
	}
	delta.Dead = r.spans()
	if r.err() == nil && len(r.Rest()) > 0 {
		return delta, fmt.Errorf("%w: %d stray bytes at the end", wire.ErrMalformed, len(r.Rest()))
	}
	return delta, r.err()
}

// ParseSpans reads the spans at the start of data.
func ParseSpans(data []byte) (spans Spans, rest []byte, err error) {
	r := reader{Reader: wire.NewReader(data)}
	spans = r.spans()
	return spans, r.Rest(), r.err()
}

var errDisordered = fmt.Errorf("%w: its writes are out of order or out of range", wire.ErrMalformed)

type reader struct {
	wire.Reader
	invalid error
}

func (r *reader) err() error { return cmp.Or(r.Err(), r.invalid) }

func (r *reader) spans() (spans Spans) {
	var previous dot
	for left := r.Count(); left > 0 && r.err() == nil; left-- {
		start := r.dot(previous)
		previous = dot{start.replica, r.bounded(start.seq + r.bounded(r.Uint()))}
		spans = append(spans, Span{start.replica, start.seq, previous.seq})
	}
	return spans
}

func (r *reader) dot(previous dot) dot {
	step := r.bounded(r.Uint())
	next := dot{previous.replica, previous.seq + step}
	if step == 0 {
		next = dot{Replica(r.Uint()), r.Uint()}
	}
	if r.bounded(next.seq) == 0 || next.compare(previous) <= 0 {
		r.invalid = errDisordered
	}
	return next
}

func (r *reader) bounded(number uint64) uint64 {
	if number > maxNumber {
		r.invalid = errDisordered
	}
	return number
}
