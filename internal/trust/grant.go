package trust

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"

	"github.com/luat-go/luat-go/internal/wire"
)

// Role is what a grant allows.
type Role uint8

// A member runs, relays and sends messages. A publisher may also make code run.
const (
	Member Role = iota + 1
	Publisher
)

// String returns "member" or "publisher".
func (r Role) String() string {
	switch r {
	case Member:
		return "member"
	case Publisher:
		return "publisher"
	}
	return fmt.Sprintf("role %d", uint8(r))
}

// Grant is an invite's public key, with a name and a role, signed by the owner.
type Grant struct {
	ID        string // follows from Key; what a revocation names
	Name      string
	Role      Role
	Key       ed25519.PublicKey
	Signature []byte
}

// Membership is what a token holds: the right to bring nodes into a fleet. It is a secret.
type Membership struct {
	Fleet Fleet
	Grant Grant
	Key   ed25519.PrivateKey
	Addrs []string // the inviter's addresses: host:port or nats:// URLs
}

// Invite makes a membership with a fresh key. The name should pass CheckName.
func (o *Owner) Invite(name string, role Role) *Membership { return o.grant(NewKey(), name, role) }

// OwnerName names the owner's own grant.
const OwnerName = "owner"

// Membership returns the owner's own membership, as a publisher. It follows from the
// owner key, so it is always the same and need not be stored.
func (o *Owner) Membership() *Membership {
	// HKDF fails only when asked for more than 255 hashes.
	seed, _ := hkdf.Key(sha256.New, o.Key.Seed(), nil, "luat-go owner membership", ed25519.SeedSize)
	return o.grant(ed25519.NewKeyFromSeed(seed), OwnerName, Publisher)
}

func (o *Owner) grant(key ed25519.PrivateKey, name string, role Role) *Membership {
	grant := Grant{ID: keyID(public(key)), Name: name, Role: role, Key: public(key)}
	grant.Signature = o.sign(o.Key, kindGrant, grant.terms())
	return &Membership{Fleet: o.Fleet, Grant: grant, Key: key}
}

// terms is the part of a grant that the owner signs.
func (g Grant) terms() []byte {
	return wire.AppendBytes(wire.AppendBytes([]byte{byte(g.Role)}, g.Name), []byte(g.Key))
}

func (m *Membership) encodedGrant() []byte {
	return wire.AppendBytes(append(m.Fleet.header(), m.Grant.terms()...), m.Grant.Signature)
}

// readGrant reads what encodedGrant wrote, and verifies it.
func (f Fleet) readGrant(r *wire.Reader) (Grant, error) {
	if err := f.readHeader(r); err != nil {
		return Grant{}, err
	}
	role, name, key, signature := r.Uint(), r.Text(), r.Text(), r.Text()
	if r.Err() != nil || role > 127 {
		return Grant{}, errMalformed
	}
	return f.verifyGrant(Grant{Name: name, Role: Role(role), Key: []byte(key), Signature: []byte(signature)})
}

// verifyGrant returns the grant with its ID, if the owner signed it.
func (f Fleet) verifyGrant(g Grant) (Grant, error) {
	if f.lastGrant != nil {
		if last := f.lastGrant.Load(); last != nil && bytes.Equal(last.Signature, g.Signature) && bytes.Equal(last.terms(), g.terms()) {
			return *last, nil
		}
	}
	if err := f.verify(f.Owner, kindGrant, g.terms(), g.Signature); err != nil {
		return Grant{}, err
	}
	if g.Role != Member && g.Role != Publisher {
		return Grant{}, ErrNewerFormat
	}
	g.ID = keyID(g.Key)
	if f.lastGrant != nil {
		f.lastGrant.Store(&g)
	}
	return g, nil
}

// Credential shows that the holder of nodeKey joined by this membership. It holds no secret.
func (m *Membership) Credential(nodeKey ed25519.PublicKey) []byte {
	return append(m.encodedGrant(), m.Fleet.sign(m.Key, kindNode, nodeKey)...)
}

// VerifyCredential returns the grant by which the holder of nodeKey joined f.
// Its error is ErrOtherFleet, ErrNewerFormat or ErrBadSignature.
func (f Fleet) VerifyCredential(credential []byte, nodeKey ed25519.PublicKey) (Grant, error) {
	r := wire.NewReader(credential)
	grant, err := f.readGrant(&r)
	if err != nil {
		return Grant{}, err
	}
	if err := f.verify(grant.Key, kindNode, nodeKey, r.Rest()); err != nil {
		return Grant{}, err
	}
	return grant, nil
}

// Signed is a message with all that a node needs to verify who published it.
type Signed struct {
	Message   []byte `msgpack:"m"`
	Grant     []byte `msgpack:"g"`
	Signature []byte `msgpack:"s"`
}

// Sign signs message for one purpose. A member gets ErrNotPublisher.
func (m *Membership) Sign(purpose string, message []byte) (Signed, error) {
	if m.Grant.Role != Publisher {
		return Signed{}, ErrNotPublisher
	}
	signature := m.Fleet.sign(m.Key, kindPublished+purpose, message)
	return Signed{Message: message, Grant: m.encodedGrant(), Signature: signature}, nil
}

// VerifyPublisher returns the grant of the publisher of f that signed s for this purpose.
// Its error is ErrOtherFleet, ErrNewerFormat, ErrBadSignature or ErrNotPublisher.
func (f Fleet) VerifyPublisher(purpose string, s Signed) (Grant, error) {
	r := wire.NewReader(s.Grant)
	grant, err := f.readGrant(&r)
	switch {
	case err != nil:
		return Grant{}, err
	case len(r.Rest()) > 0:
		return Grant{}, errMalformed
	case grant.Role != Publisher:
		return Grant{}, ErrNotPublisher
	}
	if err := f.verify(grant.Key, kindPublished+purpose, s.Message, s.Signature); err != nil {
		return Grant{}, err
	}
	return grant, nil
}
