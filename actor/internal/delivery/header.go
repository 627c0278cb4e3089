// Package delivery numbers the items that two nodes exchange, so that each
// arrives once and in order although frames get lost, repeated or reordered and
// either node restarts. It is a state machine: no I/O, no clock, no goroutine.
package delivery

import (
	"encoding/binary"
	"fmt"

	"github.com/luat-go/luat-go/internal/wire"
)

const format = 1

// Lane is one of a session's two independent streams.
type Lane int

// Replies have a lane of their own, so they never wait behind messages.
const (
	Messages Lane = iota
	Replies
	lanes
)

// Incarnation tells one run of a node from its others.
type Incarnation struct {
	Birth uint64 `msgpack:"Birth"` // random, and kept as long as the node's store
	Run   uint64 `msgpack:"Run"`   // counts starts
	Crash uint64 `msgpack:"Crash"` // the latest run that began by going back to a checkpoint
	Nonce uint64 `msgpack:"Nonce"` // random for each run: a store restored from a backup repeats run numbers
}

type ack struct {
	received, saved uint64
	gap             uint64 // the round in which a frame went missing
}

// Header precedes the items of one frame.
type Header struct {
	Lane Lane

	from, to      Incarnation
	acks          [lanes]ack
	paused, probe bool
	round         uint64 // counts the sender's fresh starts from its oldest item
	after         uint64 // the item that these follow in this round
}

const (
	flagReplies = 1 << iota
	flagPaused
	flagProbe
)

// Append encodes the header.
func (h *Header) Append(out []byte) []byte {
	flags := uint64(h.Lane)
	if h.paused {
		flags |= flagPaused
	}
	if h.probe {
		flags |= flagProbe
	}
	out = binary.AppendUvarint(append(out, format), flags)
	for _, number := range h.numbers() {
		out = binary.AppendUvarint(out, *number)
	}
	return out
}

// ReadHeader decodes what Append wrote.
func ReadHeader(r *wire.Reader) (h Header, err error) {
	if got := r.Uint(); got != format && r.Err() == nil {
		return h, fmt.Errorf("%w: frame format %d, and this release reads %d", wire.ErrMalformed, got, format)
	}
	flags := r.Uint()
	h.Lane, h.paused, h.probe = Lane(flags&flagReplies), flags&flagPaused != 0, flags&flagProbe != 0
	for _, number := range h.numbers() {
		*number = r.Uint()
	}
	return h, r.Err()
}

func (h *Header) numbers() [14]*uint64 {
	return [...]*uint64{
		&h.from.Birth, &h.from.Run, &h.from.Crash, &h.from.Nonce, &h.to.Birth, &h.to.Run, &h.to.Nonce,
		&h.acks[Messages].received, &h.acks[Messages].saved, &h.acks[Messages].gap,
		&h.acks[Replies].received, &h.acks[Replies].gap, &h.round, &h.after,
	}
}
