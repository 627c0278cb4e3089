// Package wire encodes what crosses a link or is kept in a store, and bounds
// every size that it reads back.
package wire

import (
	"bytes"
	"fmt"
	"reflect"

	"github.com/vmihailenco/msgpack/v5"
)

const recordDepth = 32

// Marshal encodes a struct as a msgpack map, so that a later release can add fields.
// It panics on a field with no tag, or a type that msgpack cannot encode: both are mistakes in the program.
func Marshal[T any](record T) []byte {
	requireTags(reflect.TypeFor[T]())
	var out bytes.Buffer
	encoder := msgpack.GetEncoder()
	defer msgpack.PutEncoder(encoder)
	encoder.Reset(&out)
	encoder.UseCompactInts(true)
	encoder.SetOmitEmpty(true)
	encoder.SetSortMapKeys(true)
	if err := encoder.Encode(record); err != nil {
		panic(fmt.Sprintf("wire: cannot encode %T: %v", record, err))
	}
	return out.Bytes()
}

// Unmarshal decodes what Marshal made, and ignores fields that T lacks.
func Unmarshal[T any](data []byte) (record T, err error) {
	requireTags(reflect.TypeFor[T]())
	// The library trusts length headers and recurses freely, so look first.
	if err := Check(data, recordDepth); err != nil {
		return record, err
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrMalformed, cause)
		}
	}()
	if err := msgpack.Unmarshal(data, &record); err != nil {
		return record, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return record, nil
}
