package dots

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	format = 1
	// maxNumber bounds what is read, so that no arithmetic on dots or ranks overflows.
	maxNumber = 1 << 62
)

// ErrNewerFormat marks shared data that this program is too old to read.
var ErrNewerFormat = errors.New("it was written by a newer luat-go; upgrade this one")

// Encode returns the whole store, marked with a format number and what it stands for.
// Equal stores give equal bytes.
func (s *Store) Encode(kind byte) []byte {
	out := []byte{format, kind}
	if s.live == nil {
		return AppendDelta(out, Delta{Dead: s.seen})
	}
	size := 0
	s.live.Ascend(func(item indexed) bool {
		size += len(item.rival.Key) + len(item.rival.Value) + 8
		return true
	})
	writer := entryWriter{out: binary.AppendUvarint(append(make([]byte, 0, size+64), out...), uint64(s.live.Len()))}
	s.live.Ascend(func(item indexed) bool {
		writer.write(&item.rival.Entry)
		return true
	})
	return AppendSpans(writer.out, s.Dead(s.seen...))
}

// Decode reads what Encode wrote for this kind.
func Decode(kind byte, data []byte) (Store, error) {
	if len(data) > 0 && data[0] > format {
		return Store{}, ErrNewerFormat
	}
	if len(data) < 2 || data[0] != format || data[1] != kind {
		return Store{}, fmt.Errorf("%w: it holds another type", wire.ErrMalformed)
	}
	reader := NewReader(data[2:])
	delta := reader.Delta()
	if err := reader.Finish(); err != nil {
		return Store{}, err
	}
	var store Store
	store.Merge(delta)
	return store, nil
}

// AppendDelta appends what Reader.Delta reads.
func AppendDelta(out []byte, delta Delta) []byte {
	writer := entryWriter{out: binary.AppendUvarint(out, uint64(len(delta.Live)))}
	for i := range delta.Live {
		writer.write(&delta.Live[i])
	}
	return AppendSpans(writer.out, delta.Dead)
}

// entryWriter leaves out what an entry shares with the one before.
type entryWriter struct {
	out    []byte
	dot    Dot
	object string
}

func (w *entryWriter) write(entry *Entry) {
	out := appendDot(w.out, w.dot, entry.Dot)
	if entry.Object == w.object {
		out = binary.AppendUvarint(out, entry.Rank<<1)
	} else {
		out = wire.AppendBytes(binary.AppendUvarint(out, entry.Rank<<1|1), entry.Object)
	}
	*w = entryWriter{wire.AppendBytes(wire.AppendBytes(out, entry.Key), entry.Value), entry.Dot, entry.Object}
}

// AppendSpans appends what Reader.Spans reads.
func AppendSpans(out []byte, spans Spans) []byte {
	out = binary.AppendUvarint(out, uint64(len(spans)))
	var previous Dot
	for _, span := range spans {
		out = binary.AppendUvarint(appendDot(out, previous, span.Start()), span.Last-span.First)
		previous = span.End()
	}
	return out
}

// appendDot writes the step from the previous dot, or 0 and the whole dot.
func appendDot(out []byte, previous, dot Dot) []byte {
	if dot.Replica == previous.Replica {
		return binary.AppendUvarint(out, dot.Seq-previous.Seq)
	}
	return binary.AppendUvarint(binary.AppendUvarint(append(out, 0), uint64(dot.Replica)), dot.Seq)
}

// Reader takes deltas and spans off a frame. Nothing that it returns is valid unless Finish returns nil.
type Reader struct {
	wire.Reader
	disordered bool
}

// NewReader reads from frame, and keeps no part of it in a delta.
func NewReader(frame []byte) *Reader { return &Reader{Reader: wire.NewReader(frame)} }

// Delta reads what AppendDelta wrote.
func (r *Reader) Delta() (delta Delta) {
	var entry Entry
	for left := r.Count(); left > 0 && r.sound(); left-- {
		entry.Dot = r.dot(entry.Dot)
		marked := r.Uint()
		if entry.Rank = r.bounded(marked >> 1); marked&1 != 0 {
			entry.Object = r.Text()
		}
		entry.Key, entry.Value = r.Text(), r.Text()
		delta.Live = append(delta.Live, entry)
	}
	delta.Dead = r.Spans()
	return delta
}

// Spans reads what AppendSpans wrote.
func (r *Reader) Spans() (spans Spans) {
	var previous Dot
	for left := r.Count(); left > 0 && r.sound(); left-- {
		start := r.dot(previous)
		previous = Dot{start.Replica, r.bounded(start.Seq + r.bounded(r.Uint()))}
		spans = append(spans, Span{start.Replica, start.Seq, previous.Seq})
	}
	return spans
}

// Finish reports whether all that was read was sound, and nothing is left.
func (r *Reader) Finish() error {
	switch {
	case r.Err() != nil:
		return r.Err()
	case r.disordered:
		return fmt.Errorf("%w: its writes are out of order or out of range", wire.ErrMalformed)
	case len(r.Rest()) > 0:
		return fmt.Errorf("%w: %d stray bytes at the end", wire.ErrMalformed, len(r.Rest()))
	}
	return nil
}

func (r *Reader) sound() bool { return r.Err() == nil && !r.disordered }

func (r *Reader) dot(previous Dot) Dot {
	step := r.bounded(r.Uint())
	dot := Dot{previous.Replica, previous.Seq + step}
	if step == 0 {
		dot = Dot{Replica(r.Uint()), r.Uint()}
	}
	if r.bounded(dot.Seq) == 0 || dot.Compare(previous) <= 0 {
		r.disordered = true
	}
	return dot
}

func (r *Reader) bounded(number uint64) uint64 {
	r.disordered = r.disordered || number > maxNumber
	return number
}
