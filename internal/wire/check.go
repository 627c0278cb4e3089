package wire

import (
	"errors"
	"fmt"

	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

// ErrMalformed marks bytes that do not hold what they should.
var ErrMalformed = errors.New("malformed data")

var errCutShort = fmt.Errorf("%w: it is cut short", ErrMalformed)

// Check reports whether data is exactly one msgpack value, nested at most depth
// deep, in which no length claims more than the bytes that follow.
func Check(data []byte, depth int) error {
	rest, err := skip(data, depth, depth)
	if err == nil && len(rest) > 0 {
		return fmt.Errorf("%w: %d stray bytes at the end", ErrMalformed, len(rest))
	}
	return err
}

func skip(data []byte, depth, limit int) ([]byte, error) {
	if len(data) == 0 {
		return nil, errCutShort
	}
	shape, ok := shapeOf(data[0])
	if !ok {
		return nil, fmt.Errorf("%w: unknown type 0x%02x", ErrMalformed, data[0])
	}
	data = data[1:]
	if len(data) < shape.lengthBytes {
		return nil, errCutShort
	}
	length := uint64(0)
	for _, b := range data[:shape.lengthBytes] {
		length = length<<8 | uint64(b)
	}
	data, length = data[shape.lengthBytes:], length+shape.fixed
	if length > uint64(len(data)) {
		return nil, errCutShort
	}
	if shape.children == 0 {
		return data[length:], nil
	}
	if depth == 0 {
		return nil, fmt.Errorf("%w: nested more than %d deep", ErrMalformed, limit)
	}
	for range length * shape.children {
		var err error
		if data, err = skip(data, depth-1, limit); err != nil {
			return nil, err
		}
	}
	return data, nil
}

// shape says what follows a type byte: a length of lengthBytes, plus fixed, that
// counts bytes, or counts groups of children values.
type shape struct {
	lengthBytes     int
	fixed, children uint64
}

func shapeOf(code byte) (shape, bool) {
	switch {
	case msgpcode.IsFixedNum(code), code == msgpcode.Nil, code == msgpcode.False, code == msgpcode.True:
		return shape{}, true
	case msgpcode.IsFixedMap(code):
		return shape{fixed: uint64(code & msgpcode.FixedMapMask), children: 2}, true
	case msgpcode.IsFixedArray(code):
		return shape{fixed: uint64(code & msgpcode.FixedArrayMask), children: 1}, true
	case msgpcode.IsFixedString(code):
		return shape{fixed: uint64(code & msgpcode.FixedStrMask)}, true
	case code >= msgpcode.Bin8 && code <= msgpcode.Bin32:
		return shape{lengthBytes: 1 << (code - msgpcode.Bin8)}, true
	case code >= msgpcode.Ext8 && code <= msgpcode.Ext32:
		return shape{lengthBytes: 1 << (code - msgpcode.Ext8), fixed: 1}, true
	case code == msgpcode.Float, code == msgpcode.Double:
		return shape{fixed: 4 << (code - msgpcode.Float)}, true
	case code >= msgpcode.Uint8 && code <= msgpcode.Int64:
		return shape{fixed: 1 << ((code - msgpcode.Uint8) % 4)}, true
	case code >= msgpcode.FixExt1 && code <= msgpcode.FixExt16:
		return shape{fixed: 1 + 1<<(code-msgpcode.FixExt1)}, true
	case code >= msgpcode.Str8 && code <= msgpcode.Str32:
		return shape{lengthBytes: 1 << (code - msgpcode.Str8)}, true
	case code == msgpcode.Array16, code == msgpcode.Array32:
		return shape{lengthBytes: 2 << (code - msgpcode.Array16), children: 1}, true
	case code == msgpcode.Map16, code == msgpcode.Map32:
		return shape{lengthBytes: 2 << (code - msgpcode.Map16), children: 2}, true
	}
	return shape{}, false
}
