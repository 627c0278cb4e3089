package transfer

import (
	"sync"
	"weak"

	"github.com/klauspost/compress"
	"github.com/klauspost/compress/zstd"

	"github.com/luat-go/luat-go/internal/wire"
)

// A packed reply is packedPlain and the body, or packedZstd, the body's size and a zstd frame.
const (
	packedPlain = iota
	packedZstd
)

const (
	minCompressed = 1 << 10
	window        = 256 << 10
	// maxEntropy, in bits a byte, is what samples of media and archives exceed.
	maxEntropy = 7.7
)

// newReply starts a plain reply, for the body to be appended.
func newReply(capacity int) []byte { return append(make([]byte, 0, 1+capacity), packedPlain) }

// packer compresses one reply at a time. Between uses the garbage collector may take its encoder.
type packer struct {
	mu      sync.Mutex
	encoder weak.Pointer[zstd.Encoder]
}

// pack returns a plain reply compressed, if that pays.
func (p *packer) pack(plain []byte) []byte {
	body := plain[1:]
	if len(body) < minCompressed || looksRandom(body) {
		return plain
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	encoder := p.encoder.Value()
	if encoder == nil {
		var err error
		encoder, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(window), zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
		if err != nil {
			return plain
		}
		p.encoder = weak.Make(encoder)
	}
	packed := appendNumbers(make([]byte, 0, len(body)/2), packedZstd, int64(len(body)))
	packed = encoder.EncodeAll(body, packed)
	if len(packed) < len(plain) {
		return packed
	}
	return plain
}

func looksRandom(body []byte) bool {
	const pieces, pieceSize = 16, 256
	sample := body
	if len(body) > pieces*pieceSize {
		sample = make([]byte, 0, pieces*pieceSize)
		for i := range pieces {
			sample = append(sample, body[i*(len(body)/pieces):][:pieceSize]...)
		}
	}
	return float64(compress.ShannonEntropyBits(sample)) > maxEntropy*float64(len(sample))
}

// unpack returns a reply's body. It never holds more than the size that the reply states.
func unpack(reply []byte) ([]byte, error) {
	if len(reply) == 0 || len(reply) > maxReply {
		return nil, corrupt("a reply of %d bytes", len(reply))
	}
	if reply[0] == packedPlain {
		return reply[1:], nil
	}
	r := wire.NewReader(reply)
	kind, size := r.Uint(), r.Uint()
	if kind != packedZstd || r.Err() != nil || size > maxReply {
		return nil, corrupt("a reply of kind %d that claims %d bytes", kind, size)
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true),
		zstd.WithDecoderMaxMemory(2*maxReply), zstd.WithDecodeAllCapLimit(true))
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	body, err := decoder.DecodeAll(r.Rest(), make([]byte, 0, size))
	if err != nil || uint64(len(body)) != size {
		return nil, corrupt("a reply does not unpack to its stated %d bytes", size)
	}
	return body, nil
}
