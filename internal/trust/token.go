package trust

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/luat-go/luat-go/internal/wire"
)

// A token is tokenPrefix, then in base32: a format number, a body and a CRC-32.
// Every later format keeps that frame, so that a typo is never taken for a newer token.
const (
	tokenPrefix  = "luat-"
	maxTokenText = 64 << 10
	maxAddrs     = 16
	maxAddr      = 1024
	keysSize     = ed25519.PublicKeySize + ed25519.SeedSize + ed25519.SignatureSize
)

// How an address is written in a token.
const (
	addrText = iota
	addrBinary
)

// ErrBadToken matches every error of ParseToken.
var ErrBadToken = errors.New("the token is not valid")

var errDamagedToken = fmt.Errorf("%w: it is cut short or mistyped; copy all of it again, or get it anew from `luat-go invite`", ErrBadToken)

// Token returns the membership as one word that needs no quoting in a shell.
// It carries the first 16 addresses.
func (m *Membership) Token() string {
	body := slices.Concat([]byte{format}, m.Fleet.Owner, m.Key.Seed(), m.Grant.Signature, []byte{byte(m.Grant.Role)})
	body = wire.AppendBytes(wire.AppendBytes(body, m.Fleet.Name), m.Grant.Name)
	for _, addr := range m.Addrs[:min(len(m.Addrs), maxAddrs)] {
		if printableAddr(addr) {
			body = appendAddr(body, addr)
		}
	}
	return frameToken(body)
}

func frameToken(body []byte) string {
	return tokenPrefix + lowerBase32.EncodeToString(binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body)))
}

func printableAddr(addr string) bool {
	return addr != "" && len(addr) <= maxAddr && !strings.ContainsFunc(addr, unicode.IsControl)
}

func appendAddr(out []byte, addr string) []byte {
	if numeric, err := netip.ParseAddrPort(addr); err == nil && numeric.String() == addr {
		if packed, err := numeric.MarshalBinary(); err == nil {
			return wire.AppendBytes(append(out, addrBinary), packed)
		}
	}
	return wire.AppendBytes(append(out, addrText), addr)
}

func readAddr(r *wire.Reader) (addr string, ok bool) {
	kind, field := r.Uint(), r.Bytes()
	var numeric netip.AddrPort
	switch {
	case kind == addrText:
		addr = string(field)
	case kind == addrBinary && numeric.UnmarshalBinary(field) == nil && numeric.IsValid():
		addr = numeric.String()
	}
	return addr, printableAddr(addr)
}

// ParseToken reads and verifies what Token wrote. Spaces, line breaks, quotes, case
// and a byte order mark do no harm. An error never repeats any of the text.
func ParseToken(text string) (*Membership, error) {
	body, err := unframeToken(text)
	switch {
	case err != nil:
		return nil, err
	case body[0] > format:
		return nil, fmt.Errorf("%w: %w", ErrBadToken, ErrNewerFormat)
	case body[0] != format || len(body) < 2+keysSize:
		return nil, errDamagedToken
	}
	rest := body[1:]
	take := func(size int) (field []byte) {
		field, rest = rest[:size:size], rest[size:]
		return field
	}
	m := &Membership{Fleet: Fleet{Owner: take(ed25519.PublicKeySize)}}
	m.Key = ed25519.NewKeyFromSeed(take(ed25519.SeedSize))
	grant := Grant{Key: public(m.Key), Signature: take(ed25519.SignatureSize)}
	grant.Role = Role(take(1)[0])
	r := wire.NewReader(rest)
	m.Fleet.Name, grant.Name = r.Text(), r.Text()
	for len(r.Rest()) > 0 {
		addr, ok := readAddr(&r)
		if !ok || len(m.Addrs) == maxAddrs {
			return nil, errDamagedToken
		}
		m.Addrs = append(m.Addrs, addr)
	}
	if r.Err() != nil || CheckName("fleet", m.Fleet.Name) != nil {
		return nil, errDamagedToken
	}
	if m.Grant, err = m.Fleet.verifyGrant(grant); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadToken, err)
	}
	return m, nil
}

// unframeToken returns the format number and the body, if the checksum holds.
func unframeToken(text string) ([]byte, error) {
	if len(text) > maxTokenText {
		return nil, fmt.Errorf("%w: it is far too long; give only the word that `luat-go invite` prints", ErrBadToken)
	}
	text = strings.Map(tidy, text)
	if text == "" {
		return nil, fmt.Errorf("%w: it is empty; `luat-go invite` on the fleet's first machine prints one", ErrBadToken)
	}
	text, ok := strings.CutPrefix(text, tokenPrefix)
	if !ok {
		return nil, fmt.Errorf("%w: it does not start with %q; give the whole word that `luat-go invite` prints", ErrBadToken, tokenPrefix)
	}
	raw, err := lowerBase32.DecodeString(text)
	if err != nil || len(raw) <= crc32.Size || lowerBase32.EncodeToString(raw) != text {
		return nil, errDamagedToken
	}
	body, sum := raw[:len(raw)-crc32.Size], raw[len(raw)-crc32.Size:]
	if crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(sum) {
		return nil, errDamagedToken
	}
	return body, nil
}

// tidy drops what mail, chat and editors put around and inside a word. A file in
// UTF-16 adds zero bytes and a mark that is not UTF-8.
func tidy(r rune) rune {
	if r == 0 || r == unicode.ReplacementChar || r == '`' || r == '\\' ||
		unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Quotation_Mark) {
		return -1
	}
	return unicode.ToLower(r)
}
