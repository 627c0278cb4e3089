package trust

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/binary"
	"slices"

	"github.com/luat-go/luat-go/internal/wire"
)

// Revocations is the owner's signed list of every grant revoked so far. The zero
// value revokes nothing. Store and send Raw, and read it with Fleet.ParseRevocations.
type Revocations struct {
	Generation uint64 // how many times the owner has revoked
	Raw        []byte
	revoked    []string // sorted
}

// Has reports whether the grant is revoked.
func (r Revocations) Has(grantID string) bool {
	_, found := slices.BinarySearch(r.revoked, grantID)
	return found
}

// Newer reports whether r replaces other. The order is total, so every node keeps the same list.
func (r Revocations) Newer(other Revocations) bool {
	return cmp.Or(
		cmp.Compare(r.Generation, other.Generation),
		cmp.Compare(len(r.Raw), len(other.Raw)),
		bytes.Compare(r.Raw, other.Raw),
	) > 0
}

// Revoke returns the next generation: all that current revokes, and grantIDs.
func (o *Owner) Revoke(current Revocations, grantIDs ...string) Revocations {
	revoked := slices.Concat(current.revoked, grantIDs)
	slices.Sort(revoked)
	next := Revocations{Generation: current.Generation + 1, revoked: slices.Compact(revoked)}
	body := binary.AppendUvarint(o.header(), next.Generation)
	for _, id := range next.revoked {
		body = wire.AppendBytes(body, id)
	}
	next.Raw = append(body, o.sign(o.Key, kindRevocations, body)...)
	return next
}

// ParseRevocations verifies and reads a Raw. An empty one gives the zero value.
// Its error is ErrOtherFleet, ErrNewerFormat or ErrBadSignature.
func (f Fleet) ParseRevocations(raw []byte) (Revocations, error) {
	if len(raw) == 0 {
		return Revocations{}, nil
	}
	end := max(0, len(raw)-ed25519.SignatureSize)
	r := wire.NewReader(raw[:end])
	if err := f.readHeader(&r); err != nil {
		return Revocations{}, err
	}
	if err := f.verify(f.Owner, kindRevocations, raw[:end], raw[end:]); err != nil {
		return Revocations{}, err
	}
	parsed := Revocations{Generation: r.Uint(), Raw: bytes.Clone(raw)}
	for len(r.Rest()) > 0 {
		parsed.revoked = append(parsed.revoked, r.Text())
	}
	if r.Err() != nil || !slices.IsSorted(parsed.revoked) {
		return Revocations{}, errMalformed
	}
	return parsed, nil
}
