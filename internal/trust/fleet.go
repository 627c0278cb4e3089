// Package trust decides who belongs to a fleet and who may make code run in it.
//
// A fleet is an owner key. The owner signs a grant for each invite key, and an
// invite key signs node keys and, for a publisher, releases. Nothing here reads
// a clock or does I/O. Verifying says nothing of revocation: check the
// resulting grant with Revocations.Has.
package trust

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/wire"
)

// The reasons for which something signed is refused.
var (
	ErrOtherFleet   = errors.New("it belongs to another fleet")
	ErrNewerFormat  = errors.New("it was made by a newer luat-go; upgrade this one")
	ErrBadSignature = errors.New("its signature is not valid")
	ErrNotPublisher = errors.New("only a publisher may do this; ask the fleet's owner for a token from `luat-go invite --publisher`")
)

// MaxName is the longest name of a fleet, an invite or a node, in bytes.
const MaxName = 64

const (
	format = 1
	idSize = 10 // bytes of a key's hash: 16 characters
)

// The kinds of signature. One made for one kind is not valid for another.
const (
	kindGrant       = "grant"
	kindNode        = "node"
	kindRevocations = "revocations"
	kindPublished   = "published/"
)

var lowerBase32 = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// Fleet is the nodes that trust one owner key. Its name is only a label.
type Fleet struct {
	Name  string
	Owner ed25519.PublicKey

	lastGrant *atomic.Pointer[Grant]
}

// Remembering returns a fleet that does not check the owner's signature on one grant twice in a row.
func (f Fleet) Remembering() Fleet {
	f.lastGrant = new(atomic.Pointer[Grant])
	return f
}

// ID returns 16 lower-case characters that follow from the owner key.
func (f Fleet) ID() string { return keyID(f.Owner) }

// NodeID returns 16 lower-case base32 characters that follow from a node's key.
func NodeID(key ed25519.PublicKey) string { return keyID(key) }

func keyID(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return lowerBase32.EncodeToString(sum[:idSize])
}

// Owner holds the key that invites and revokes.
type Owner struct {
	Fleet
	Key ed25519.PrivateKey
}

// NewFleet makes a fleet with a fresh owner key.
func NewFleet(name string) (*Owner, error) {
	if err := CheckName("fleet", name); err != nil {
		return nil, err
	}
	key := NewKey()
	return &Owner{Fleet: Fleet{Name: name, Owner: public(key)}, Key: key}, nil
}

// NewKey makes a fresh key from the system's random source.
func NewKey() ed25519.PrivateKey {
	_, key, _ := ed25519.GenerateKey(nil) // The default source cannot fail.
	return key
}

// CheckName refuses a name that is empty, too long or not printable. what says whose name it is.
func CheckName(what, name string) error {
	switch {
	case strings.TrimSpace(name) == "":
		return fmt.Errorf("the %s name is empty; give it some letters", what)
	case len(name) > MaxName:
		return fmt.Errorf("the %s name is %d bytes long; use at most %d", what, len(name), MaxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("the %s name %q has characters that do not print; leave them out", what, name)
	}
	return nil
}

func public(key ed25519.PrivateKey) ed25519.PublicKey { return key.Public().(ed25519.PublicKey) }

// statement is what is really signed: the message, bound to its kind and to the fleet.
func (f Fleet) statement(kind string, message []byte) []byte {
	out := make([]byte, 0, 64+len(kind)+len(message))
	out = append(out, "luat-go signature\x00"...)
	out = wire.AppendBytes(out, []byte(f.Owner))
	out = wire.AppendBytes(out, kind)
	return append(out, message...)
}

func (f Fleet) sign(key ed25519.PrivateKey, kind string, message []byte) []byte {
	return ed25519.Sign(key, f.statement(kind, message))
}

func (f Fleet) verify(key ed25519.PublicKey, kind string, message, signature []byte) error {
	if len(key) != ed25519.PublicKeySize || !ed25519.Verify(key, f.statement(kind, message), signature) {
		return ErrBadSignature
	}
	return nil
}

// header starts whatever travels signed, so that a refusal can name its cause.
func (f Fleet) header() []byte { return wire.AppendBytes([]byte{format}, f.ID()) }

func (f Fleet) readHeader(r *wire.Reader) error {
	number := r.Uint()
	if number > format {
		return ErrNewerFormat
	}
	id := r.Text()
	switch {
	case number != format || r.Err() != nil:
		return errMalformed
	case id != f.ID():
		return ErrOtherFleet
	}
	return nil
}

var errMalformed = fmt.Errorf("%w: %w", ErrBadSignature, wire.ErrMalformed)

// IsID reports whether text has the form of the id of a fleet, a grant or a node.
func IsID(text string) bool {
	raw, err := lowerBase32.DecodeString(text)
	return err == nil && len(raw) == idSize && len(text) == lowerBase32.EncodedLen(idSize)
}
