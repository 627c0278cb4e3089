// Package transfer moves blobs between nodes, and only the parts that the receiver
// lacks. It opens no sockets: Server turns a request into a reply, and Fetch is
// given a way to ask a peer.
//
// Small blobs travel whole, many to a request. For one that is large, or large for its link, the receiver gets a
// list of content-defined chunks, copies those that it has, and asks for the rest.
// Nothing that a peer says is believed until it matches the blob's hash.
package transfer

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

// A request is the format, an operation and its fields. A reply is packed (see pack.go).
const format = 1

const (
	opHas    = iota + 1 // hashes → a status for each
	opWhole             // hashes → a status for each, and after each statusHeld the blob
	opList              // hash, chunk bits, offset → a status, then the length and id of each next chunk
	opRead              // hash, pairs of offset and length → a status, then those bytes
	opVerify            // hash → nothing; the server checks its copy, which seemed wrong
)

const (
	statusLacking = iota
	statusHeld
)

const (
	maxHashes  = 1024    // in one request
	maxContent = 1 << 20 // bytes of blobs in one reply
	maxReply   = maxContent + 8*maxHashes
	maxRequest = 64 << 10
	hashSize   = len(blob.Hash{})
)

var (
	errLacking = errors.New("the peer does not have the file")
	errCorrupt = errors.New("the peer sent corrupt data")
)

func corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errCorrupt, fmt.Sprintf(format, args...))
}

// Ask sends a request to a peer's Server and returns the reply. It must return once ctx ends.
type Ask = func(ctx context.Context, peer string, request []byte) ([]byte, error)

func newRequest(op byte, hashes ...blob.Hash) []byte {
	joined := make([]byte, 0, len(hashes)*hashSize)
	for _, h := range hashes {
		joined = append(joined, h[:]...)
	}
	return wire.AppendBytes([]byte{format, op}, joined)
}

func appendNumbers(out []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		out = binary.AppendUvarint(out, uint64(n))
	}
	return out
}

// Holds reports whether the peer answers that it has all the blobs.
func Holds(ctx context.Context, ask Ask, peer string, hashes []blob.Hash) bool {
	for batch := range slices.Chunk(hashes, maxHashes) {
		reply, err := ask(ctx, peer, newRequest(opHas, batch...))
		if err == nil {
			reply, err = unpack(reply)
		}
		if err != nil || !bytes.Equal(reply, bytes.Repeat([]byte{statusHeld}, len(batch))) {
			return false
		}
	}
	return true
}
