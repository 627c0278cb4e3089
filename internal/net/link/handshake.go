// Package link turns any net.Conn into an authenticated, encrypted stream of
// frames between two members of a fleet.
package link

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	format           = 2 // what this release speaks
	oldestFormat     = 1 // and the oldest that it still can
	maxHello         = 8 << 10
	handshakeTimeout = 10 * time.Second
)

// Config says who this end of every link is.
type Config struct {
	Membership *trust.Membership
	Key        ed25519.PrivateKey
	Client     bool
	Boot       uint64                    // tells this process from others that hold Key
	Revoked    func(grantID string) bool // may be nil
	Clock      clock.Clock
}

// Peer is the verified other end of a link.
type Peer struct {
	ID     string
	Grant  trust.Grant
	Client bool
	Boot   uint64
}

// Simulated is implemented only by connections that never leave the process.
// When SharedMemory is not nil the link skips TLS, and keeps there what all
// hosts of the simulation would otherwise compute again.
type Simulated interface {
	SharedMemory() *sync.Map
}

type cacheKey[T any] string

// Cached returns what compute makes of input. It keeps a good result in a simulation's shared memory, unless that is nil.
func Cached[T any](shared *sync.Map, input []byte, compute func() (T, error)) (T, error) {
	if shared == nil {
		return compute()
	}
	if known, ok := shared.Load(cacheKey[T](input)); ok {
		return known.(T), nil
	}
	result, err := compute()
	if err == nil {
		shared.Store(cacheKey[T](input), result)
	}
	return result, err
}

type hello struct {
	Format     int    `msgpack:"format"`
	Oldest     int    `msgpack:"oldest"`
	Refusal    Reason `msgpack:"refusal"`
	Credential []byte `msgpack:"credential"`
	Client     bool   `msgpack:"client"`
	Boot       uint64 `msgpack:"boot"`
	Key        []byte `msgpack:"key"` // read only in a simulation, where no certificate carries it
}

// Endpoint makes links. It is safe for concurrent use.
type Endpoint struct {
	config Config
	hello  hello
	tls    func() (*tls.Config, error)
}

// NewEndpoint returns an Endpoint that proves config's identity.
func NewEndpoint(config Config) *Endpoint {
	config.Clock = clock.OrSystem(config.Clock)
	public := config.Key.Public().(ed25519.PublicKey)
	return &Endpoint{
		config: config,
		hello: hello{
			Format: format, Oldest: oldestFormat, Key: public,
			Credential: config.Membership.Credential(public), Client: config.Client, Boot: config.Boot,
		},
		tls: sync.OnceValues(func() (*tls.Config, error) { return tlsConfig(config.Key) }),
	}
}

// Prepare does ahead of time what the first Open would have to.
func (e *Endpoint) Prepare() { _, _ = e.tls() } // Open meets the error again

// tlsConfig makes TLS prove only that each end holds the key in its certificate.
// The credential in the hello says whether that key belongs, so no date matters.
func tlsConfig(key ed25519.PrivateKey) (*tls.Config, error) {
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("cannot make a certificate: %w", err)
	}
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		ClientAuth:                  tls.RequireAnyClientCert,
		InsecureSkipVerify:          true,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}, nil
}

// Open shakes hands on a connection; dialer says whether this end opened it. On an
// error, which may be a *Refusal, it closes conn. Closing conn cuts it short.
func (e *Endpoint) Open(conn net.Conn, dialer bool) (*Link, error) {
	stop := e.config.Clock.AfterFunc(handshakeTimeout, func() { conn.Close() })
	h := handshake{Endpoint: e}
	err := h.run(conn, dialer)
	if !stop() {
		err = fmt.Errorf("no handshake within %v", handshakeTimeout)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	h.link.start(framing(h.format))
	return h.link, nil
}

type handshake struct {
	*Endpoint
	link   *Link
	format int // the highest that both speak
	key    ed25519.PublicKey
	shared *sync.Map
}

// run exchanges hellos. The dialer shows its credential first, so that a listener shows its own only to a member.
func (h *handshake) run(conn net.Conn, dialer bool) error {
	err := h.secure(conn, dialer)
	if err == nil && dialer {
		err = h.send(h.hello)
	}
	if err == nil {
		err = h.admit()
	}
	if err != nil {
		return err
	}
	if dialer {
		return h.send(hello{Format: h.hello.Format}) // it has no objection
	}
	if err := h.send(h.hello); err != nil {
		return err
	}
	_, err = h.receive()
	return err
}

func (h *handshake) secure(conn net.Conn, dialer bool) error {
	socket := newSocket(conn)
	if simulated, ok := conn.(Simulated); ok && simulated.SharedMemory() != nil {
		h.shared, h.link = simulated.SharedMemory(), newLink(socket, socket, h.config.Clock)
		return nil
	}
	config, err := h.tls()
	if err != nil {
		return err
	}
	side := tls.Server
	if dialer {
		side = tls.Client
	}
	secured := side(socket, config)
	if err := secured.Handshake(); err != nil {
		if _, broken := errors.AsType[*net.OpError](err); broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		return fmt.Errorf("%w: %w", ErrNotALink, err)
	}
	key, ok := secured.ConnectionState().PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok {
		return fmt.Errorf("%w: its key is not Ed25519", ErrNotALink)
	}
	h.key, h.link = key, newLink(socket, secured, h.config.Clock)
	return nil
}

func (h *handshake) send(message hello) error {
	body := wire.Marshal(message)
	_, err := h.link.stream.Write(append(fixedPieces.appendHeader(nil, piece{first: true, size: len(body)}), body...))
	return err
}

func (h *handshake) receive() (hello, error) {
	frame, _, err := h.link.frames.next()
	if err != nil {
		return hello{}, err
	}
	message, err := wire.Unmarshal[hello](frame)
	if err != nil {
		return hello{}, fmt.Errorf("%w: %w", ErrNotALink, err)
	}
	if message.Refusal != 0 {
		return hello{}, &Refusal{Reason: message.Refusal, ByPeer: true}
	}
	return message, nil
}

// admit reads the other end's hello, and tells it why if it may not stay.
func (h *handshake) admit() error {
	theirs, err := h.receive()
	if err != nil {
		return err
	}
	if h.shared != nil {
		h.key = theirs.Key
	}
	grant, reason := h.checkHello(theirs)
	if reason != 0 {
		_ = h.send(hello{Format: h.hello.Format, Refusal: reason}) // the refusal stands even if this is lost
		return &Refusal{Reason: reason}
	}
	h.format = min(theirs.Format, h.hello.Format)
	h.link.Peer = Peer{ID: trust.NodeID(h.key), Grant: grant, Client: theirs.Client, Boot: theirs.Boot}
	return nil
}

func (h *handshake) checkHello(theirs hello) (trust.Grant, Reason) {
	if theirs.Oldest > h.hello.Format {
		return trust.Grant{}, NewerFormat
	}
	if theirs.Format < h.hello.Oldest {
		return trust.Grant{}, OlderFormat
	}
	fleet := h.config.Membership.Fleet
	grant, err := Cached(h.shared, slices.Concat[[]byte](fleet.Owner, h.key, theirs.Credential), func() (trust.Grant, error) {
		return fleet.VerifyCredential(theirs.Credential, h.key)
	})
	switch {
	case errors.Is(err, trust.ErrOtherFleet):
		return grant, OtherFleet
	case errors.Is(err, trust.ErrNewerFormat):
		return grant, NewerFormat
	case err != nil:
		return grant, BadCredential
	case h.config.Revoked != nil && h.config.Revoked(grant.ID):
		return grant, Revoked
	}
	return grant, 0
}
