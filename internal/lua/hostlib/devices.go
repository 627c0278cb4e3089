package hostlib

import (
	"context"
	"errors"
	"io"
	"net"
)

// Devices is the part of a Machine that streams and datagrams go through.
type Devices interface {
	// Dial connects, and makes the TLS handshake if there is to be one.
	Dial(ctx context.Context, to Endpoint) (net.Conn, error)
	// MayDial returns why every Dial would fail, for a module that dials in the background.
	MayDial() error
	// ListenUDP opens a UDP socket.
	ListenUDP(UDP) (Datagrams, error)
	// OpenSerial opens a serial port in raw mode. An error that may pass is ErrUnavailable.
	// The port's Read gives io.EOF if it has ended for good, and another error if it is unplugged.
	OpenSerial(path string, mode SerialMode) (io.ReadWriteCloser, error)
}

var (
	// ErrUnavailable says that a device cannot be opened now.
	ErrUnavailable = errors.New("the device is not connected")
	// ErrBusy says that a socket has no room for a datagram yet.
	ErrBusy = errors.New("the socket is full")
	// ErrUnresolved says that a name must be looked up first.
	ErrUnresolved = errors.New("the name has not been looked up")
)

// Endpoint is where a connection goes.
type Endpoint struct {
	// Network is "tcp" or "unix".
	Network, Address string
	TLS              TLS
	// Protocol is set if a module, and not the app, speaks on the connection.
	Protocol *Protocol
}

// Protocol is one that begins with a handshake.
type Protocol struct {
	// StandIn plays a far end that accepts everything, until conn closes.
	StandIn func(conn net.Conn)
}

// UDP describes a socket for datagrams.
type UDP struct {
	Address   string
	Broadcast bool
	// Group is a multicast address to join. The host of Address then only picks the interface.
	Group string
}

// Datagrams is a UDP socket.
type Datagrams interface {
	// Receive waits for a datagram. After Close it gives net.ErrClosed.
	Receive(p []byte) (n int, from string, err error)
	// Send does not wait. Send again after ErrBusy, and after ErrUnresolved and Resolve.
	Send(to, data string) error
	Resolve(ctx context.Context, to string) error
	Port() int
	Close() error
}

// SerialMode is the line setting of a serial port.
type SerialMode struct {
	Baud, Bits, Stop int
	// Parity is one of Parities.
	Parity string
}

// Parities are the names of a serial port's parities.
var Parities = []string{"none", "odd", "even", "mark", "space"}

// Dial refuses.
func (*Sandbox) Dial(context.Context, Endpoint) (net.Conn, error) { return nil, errSandboxSocket }

// MayDial refuses.
func (*Sandbox) MayDial() error { return errSandboxSocket }

// ListenUDP refuses.
func (*Sandbox) ListenUDP(UDP) (Datagrams, error) { return nil, errSandboxSocket }

// OpenSerial refuses.
func (*Sandbox) OpenSerial(string, SerialMode) (io.ReadWriteCloser, error) {
	return nil, errors.New("the sandbox allows no device")
}
