// Package blob names content by its hash.
package blob

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"
)

// Hash is the SHA-256 of some content.
type Hash [sha256.Size]byte

// Sum returns the hash of data.
func Sum(data []byte) Hash { return sha256.Sum256(data) }

// Parse reads what String wrote, and reports whether text was that.
func Parse(text string) (Hash, bool) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(Hash{}) {
		return Hash{}, false
	}
	return Hash(raw), true
}

// String returns the whole hash in hexadecimal.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// Short returns the first 12 characters of String, for people to read.
func (h Hash) Short() string { return hex.EncodeToString(h[:6]) }

// Open returns content that is in memory, and its size, in the form in which stores give theirs.
func Open(data []byte) (io.ReadSeekCloser, int64, error) {
	return reader{bytes.NewReader(data)}, int64(len(data)), nil
}

type reader struct{ *bytes.Reader }

func (reader) Close() error { return nil }
