package actor

import (
	"bytes"
	"errors"
	"fmt"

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

func (v Values) size() int { return len(v.Data) + 64*len(v.Refs) }
