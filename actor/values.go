package actor

import (
	"bytes"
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

// Pack encodes Go values that hold no Ref.
func Pack(values ...any) (Values, error) {
	var out bytes.Buffer
	encoder := msgpack.NewEncoder(&out)
	encoder.UseCompactInts(true)
	encoder.SetCustomStructTag("json")
	if err := encoder.Encode(append([]any{}, values...)); err != nil {
		return Values{}, fmt.Errorf("cannot send these values: %w", err)
	}
	return Values{Data: out.Bytes()}, nil
}

func (v Values) size() int { return len(v.Data) + 64*len(v.Refs) }
