package trust

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hpke"
	"crypto/sha512"
	"errors"
	"fmt"

	"filippo.io/edwards25519"
)

// The kinds of what a node signs, and of what is encrypted to it. A purpose follows each.
const (
	kindAttested = "attested/"
	kindSealed   = "sealed/"
)

// Attest signs message for one purpose as the node that joined by m with nodeKey.
func (m *Membership) Attest(nodeKey ed25519.PrivateKey, purpose string, message []byte) Signed {
	return Signed{Message: message, Grant: m.Credential(public(nodeKey)), Signature: m.Fleet.sign(nodeKey, kindAttested+purpose, message)}
}

// VerifyNode returns the grant of the node of f that has nodeKey, if it signed s for this purpose.
func (f Fleet) VerifyNode(nodeKey ed25519.PublicKey, purpose string, s Signed) (Grant, error) {
	if err := f.verify(nodeKey, kindAttested+purpose, s.Message, s.Signature); err != nil {
		return Grant{}, err
	}
	return f.VerifyCredential(s.Grant, nodeKey)
}

// Seal encrypts plaintext so that only the node with that id can read it, and only for this purpose.
//
// It is HPKE (RFC 9180) to the X25519 form of the node's key, as age encrypts to an SSH key.
// The id is a hash of that key, so the key needs no signature, and whoever passed it on cannot have replaced it.
func (f Fleet) Seal(id string, nodeKey ed25519.PublicKey, purpose string, plaintext []byte) ([]byte, error) {
	point, err := new(edwards25519.Point).SetBytes(nodeKey)
	if err != nil || NodeID(nodeKey) != id {
		return nil, errors.New("the key that it shows is not its own")
	}
	recipient, err := hpke.DHKEM(ecdh.X25519()).NewPublicKey(point.BytesMontgomery())
	if err != nil {
		return nil, err
	}
	return hpke.Seal(recipient, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), f.statement(kindSealed+purpose, nil), plaintext)
}

// Unseal decrypts what Seal made for the node that has nodeKey.
func (f Fleet) Unseal(nodeKey ed25519.PrivateKey, purpose string, sealed []byte) ([]byte, error) {
	scalar := sha512.Sum512(nodeKey.Seed()) // RFC 8032, section 5.1.5
	exchange, err := ecdh.X25519().NewPrivateKey(scalar[:32])
	if err != nil {
		return nil, err
	}
	recipient, err := hpke.NewDHKEMPrivateKey(exchange)
	if err != nil {
		return nil, err
	}
	plaintext, err := hpke.Open(recipient, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), f.statement(kindSealed+purpose, nil), sealed)
	if err != nil {
		return nil, fmt.Errorf("it was not encrypted for this node: %w", err)
	}
	return plaintext, nil
}
