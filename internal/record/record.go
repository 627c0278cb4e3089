// Package record is the small signed values that every node of a fleet keeps, such as settings, tags and pins.
// A publisher signs a record, or a node signs one about itself. Nothing here reads a clock or does I/O.
package record

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	format  = 1
	purpose = "record"

	maxLabel    = 256 // each part of a key, a writer, or an author
	maxSeen     = 32
	maxCounter  = 1 << 62
	maxSize     = 96 << 10
	maxOwnSize  = 3 << 10
	maxOwnValue = 1 << 10
)

// Kind says what a record means. A node keeps and passes on the kinds that it does not know, too.
type Kind string

// Key names a value. Which of its parts are used depends on the kind.
type Key struct {
	Kind Kind   `msgpack:"Kind"`
	App  string `msgpack:"App"`
	Node string `msgpack:"Node"` // an id
	Name string `msgpack:"Name"`
	// Own says that Node signs the record, and not a publisher.
	Own bool `msgpack:"Own"`
}

// Version orders the records of a key. Generation is that of the revocations that the signer knew.
type Version struct {
	Generation uint64 `msgpack:"Generation"`
	Counter    uint64 `msgpack:"Counter"`
}

// Compare returns -1, 0 or 1.
func (v Version) Compare(other Version) int {
	return cmp.Or(cmp.Compare(v.Generation, other.Generation), cmp.Compare(v.Counter, other.Counter))
}

// Stamp places a change among those of one writer, which is a home or a node.
type Stamp struct {
	Writer  string `msgpack:"Writer"`
	Version `msgpack:"Version,noinline"`
}

// Change is a new value for a key, or its deletion.
type Change struct {
	Key     `msgpack:"Key,noinline"`
	Value   []byte `msgpack:"Value"`
	Deleted bool   `msgpack:"Deleted"`
}

// message is what is signed. Every later format keeps these fields, so that any node can order it and pass it on.
type message struct {
	Format int `msgpack:"Format"`
	Change `msgpack:"Change,noinline"`
	Stamp  `msgpack:"Stamp,noinline"`
	// Seen is a version vector: each other writer's latest record of this key that the signer knew of.
	Seen []Stamp `msgpack:"Seen"`
	// Author is only for display.
	Author string `msgpack:"Author"`
}

// envelope is a record as it is sent. NodeKey is set if a node signed it.
type envelope struct {
	trust.Signed `msgpack:"Signed,noinline"`
	NodeKey      []byte `msgpack:"NodeKey"`
}

// ID is a hash of a record's message and signer.
type ID [16]byte

// Record is a change whose signature holds. It must not be changed.
type Record struct {
	message
	ID ID
	// SignerID and SignerName are those of the signer's grant.
	SignerID, SignerName string

	raw []byte
}

// verify checks the signature on raw. It does not ask whether the signer is revoked.
func verify(raw []byte, fleet trust.Fleet) (*Record, error) {
	if len(raw) > maxSize {
		return nil, fmt.Errorf("it is larger than %d bytes", maxSize)
	}
	e, m, err := parse(raw)
	if err != nil {
		return nil, err
	}
	var signer trust.Grant
	switch {
	case !m.Own:
		signer, err = fleet.VerifyPublisher(purpose, e.Signed)
		e.NodeKey = nil
	case trust.NodeID(e.NodeKey) != m.Node:
		err = errors.New("it is signed by another node than the one that it is about")
	default:
		signer, err = fleet.VerifyNode(e.NodeKey, purpose, e.Signed)
	}
	if err != nil {
		return nil, err
	}
	return newRecord(e, m, signer.ID, signer.Name), nil
}

func parse(raw []byte) (e envelope, m message, err error) {
	if e, err = wire.Unmarshal[envelope](raw); err != nil {
		return e, m, err
	}
	if m, err = wire.Unmarshal[message](e.Message); err != nil {
		return e, m, err
	}
	labels := []string{string(m.Kind), m.App, m.Node, m.Name, m.Writer, m.Author}
	for _, seen := range m.Seen {
		labels = append(labels, seen.Writer)
	}
	valid := m.Format >= 1 && m.Kind != "" && m.Counter <= maxCounter && len(m.Seen) <= maxSeen &&
		(!m.Own || !m.Kind.published() && len(raw) <= maxOwnSize && len(m.Value) <= maxOwnValue) &&
		!slices.ContainsFunc(labels, func(label string) bool { return len(label) > maxLabel })
	if !valid {
		return e, m, fmt.Errorf("%w: a field is missing or past its limit", wire.ErrMalformed)
	}
	return e, m, nil
}

// newRecord encodes the envelope anew, since whoever passed it on could have added to it.
func newRecord(e envelope, m message, signerID, signerName string) *Record {
	sum := sha256.Sum256(append(wire.AppendBytes(nil, signerID), e.Message...))
	return &Record{message: m, ID: ID(sum[:len(ID{})]), SignerID: signerID, SignerName: signerName, raw: wire.Marshal(e)}
}

// Signer signs records. With NodeKey it signs that node's own, and otherwise as a publisher.
type Signer struct {
	Membership *trust.Membership
	NodeKey    ed25519.PrivateKey
	Author     string
}

func (s Signer) sign(m message) (raw []byte, err error) {
	m.Format, m.Author = format, s.Author
	var e envelope
	if s.NodeKey != nil {
		e = envelope{s.Membership.Attest(s.NodeKey, purpose, wire.Marshal(m)), s.NodeKey.Public().(ed25519.PublicKey)}
	} else if e.Signed, err = s.Membership.Sign(purpose, wire.Marshal(m)); err != nil {
		return nil, err
	}
	return wire.Marshal(e), nil
}

// Size returns the bytes that the record takes in a Batch.
func (r *Record) Size() int { return len(r.raw) }

// compare orders the records of one key: by generation, counter and hash.
func (r *Record) compare(other *Record) int {
	return cmp.Or(r.Compare(other.Version), bytes.Compare(r.ID[:], other.ID[:]))
}

// replaces reports whether r was signed with knowledge of other.
func (r *Record) replaces(other *Record) bool {
	return r.Compare(other.Version) > 0 && (r.Writer == other.Writer ||
		slices.ContainsFunc(r.Seen, func(seen Stamp) bool { return seen.Writer == other.Writer && seen.Compare(other.Version) >= 0 }))
}

// saved is a record in a store. It names the signer, so that a start need not verify every signature again.
type saved struct {
	Raw        []byte `msgpack:"Raw"`
	SignerID   string `msgpack:"SignerID"`
	SignerName string `msgpack:"SignerName"`
}

// Saved returns the bytes that Set.Load takes.
func (r *Record) Saved() []byte { return wire.Marshal(saved{r.raw, r.SignerID, r.SignerName}) }
