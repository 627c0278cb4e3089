package replica

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	frameFormat = 1
	frameBudget = 256 << 10 // for the delta in a frame
	maxSpans    = 8192      // in any other list
)

type frameKind byte

const (
	kindPush    frameKind = iota + 1 // delta; numbers are the nodes that were told already
	kindDigest                       // numbers hold the sender's digest
	kindAgreed                       // the same, as the answer to an equal one
	kindSummary                      // spans are the dots that the sender has seen
	kindRefill                       // delta is what a summary lacked
	kindProbe                        // numbers are the fingerprints of spans
	kindSettle                       // delta has all that is dead at the sender within spans
)

type flags byte

const (
	flagPartner flags = 1 << iota // the receiver is a partner of the sender
	flagSecond                    // of a summary or refill: in the second direction of a repair
	flagMore                      // of a summary or refill: it was cut short
	flagJoining                   // the sender has yet to get the fleet's data
)

type frame struct {
	kind    frameKind
	flags   flags
	numbers []uint64
	spans   crdt.Spans
	delta   crdt.Delta
}

func (f frame) encode() []byte {
	out := binary.AppendUvarint([]byte{frameFormat, byte(f.kind), byte(f.flags)}, uint64(len(f.numbers)))
	for _, number := range f.numbers {
		out = binary.AppendUvarint(out, number)
	}
	return f.delta.Append(f.spans.Append(out))
}

func parseFrame(data []byte) (frame, error) {
	if len(data) > 0 && data[0] > frameFormat {
		return frame{}, errors.New("it was sent by a newer luat-go; upgrade this one")
	}
	if len(data) < 3 || data[0] != frameFormat {
		return frame{}, fmt.Errorf("%w: it has no header", wire.ErrMalformed)
	}
	f, reader := frame{kind: frameKind(data[1]), flags: flags(data[2])}, wire.NewReader(data[3:])
	count := reader.Count()
	for range min(count, maxSpans) {
		f.numbers = append(f.numbers, reader.Uint())
	}
	spans, rest, badSpans := crdt.ParseSpans(reader.Rest())
	delta, badDelta := crdt.ParseDelta(rest)
	if err := cmp.Or(reader.Err(), badSpans, badDelta); err != nil {
		return frame{}, err
	}
	f.spans, f.delta = spans, delta
	valid := count <= maxSpans && len(f.spans) <= maxSpans
	switch f.kind {
	case kindDigest, kindAgreed:
		valid = valid && count == 1
	case kindProbe:
		valid = valid && count == len(f.spans)
	case kindSummary:
		valid = valid && (f.flags&flagMore == 0 || len(f.spans) > 0)
	}
	if !valid {
		return frame{}, fmt.Errorf("%w: a list has the wrong length", wire.ErrMalformed)
	}
	return f, nil
}
