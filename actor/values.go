package actor

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/wire"
	"github.com/vmihailenco/msgpack/v5"
)

// Limits of one message or reply.
const (
	MaxSize  = 16 << 20
	MaxDepth = 200
)

// Values are the arguments or the results of a call. The zero value holds none.
type Values struct {
	// Data is one msgpack array. A reference in it is an extension of type 1 that
	// holds an index into Refs, as four big-endian bytes.
	Data []byte
	Refs []Ref
}

const refSize = 6

type packer struct {
	bytes.Buffer
	refs []Ref
}

// Pack encodes Go values, which may hold a Ref at any depth.
func Pack(values ...any) (Values, error) {
	var out packer
	encoder := msgpack.NewEncoder(&out)
	encoder.UseCompactInts(true)
	encoder.SetCustomStructTag("json")
	if err := encoder.Encode(append([]any{}, values...)); err != nil {
		return Values{}, fmt.Errorf("cannot send these values: %w", err)
	}
	return Values{out.Bytes(), out.refs}, nil
}

type unpacker struct {
	*bytes.Reader
	refs []Ref
}

// Unpack decodes the values into the pointers, in order. Pointers beyond the last value are left alone.
func (v Values) Unpack(into ...any) error {
	if len(v.Data) == 0 {
		return nil
	}
	if err := wire.Check(v.Data, MaxDepth+1); err != nil {
		return err
	}
	decoder := msgpack.NewDecoder(unpacker{bytes.NewReader(v.Data), v.Refs})
	decoder.SetCustomStructTag("json")
	count, err := decoder.DecodeArrayLen()
	for i := 0; err == nil && i < min(count, len(into)); i++ {
		if err = decoder.Decode(into[i]); err != nil {
			err = fmt.Errorf("value %d: %w", i+1, err)
		}
	}
	return err
}

// EncodeMsgpack lets Pack find the reference.
func (r Ref) EncodeMsgpack(encoder *msgpack.Encoder) error {
	out, ok := encoder.Writer().(*packer)
	if !ok {
		return errors.New("a reference can only be encoded by actor.Pack")
	}
	n := len(out.refs)
	out.refs = append(out.refs, r)
	_, err := out.Write([]byte{0xd6, 1, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)})
	return err
}

// DecodeMsgpack lets Unpack restore the reference.
func (r *Ref) DecodeMsgpack(decoder *msgpack.Decoder) error {
	in, ok := decoder.Buffered().(unpacker)
	var b [refSize]byte
	if !ok || decoder.ReadFull(b[:]) != nil || !slices.Equal(b[:2], []byte{0xd6, 1}) {
		return errors.New("it is not a reference")
	}
	n := uint64(b[2])<<24 | uint64(b[3])<<16 | uint64(b[4])<<8 | uint64(b[5])
	if n >= uint64(len(in.refs)) {
		return fmt.Errorf("%w: reference %d of %d", wire.ErrMalformed, n+1, len(in.refs))
	}
	*r = in.refs[n]
	return nil
}

func (v Values) size() int { return len(v.Data) + 64*len(v.Refs) }
