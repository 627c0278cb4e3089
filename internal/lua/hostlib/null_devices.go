package hostlib

import (
	"context"
	"io"
	"net"
)

// Dial gives a connection whose peer takes all, and has nothing to say.
func (*Null) Dial(_ context.Context, to Endpoint) (net.Conn, error) {
	conn, far := net.Pipe()
	if to.Protocol == nil {
		return nullConn{conn}, nil
	}
	go to.Protocol.StandIn(far)
	return conn, nil
}

// MayDial implements Machine.
func (*Null) MayDial() error { return nil }

// OpenSerial gives a port that takes all, and has nothing to say.
func (m *Null) OpenSerial(string, SerialMode) (io.ReadWriteCloser, error) {
	return m.Dial(context.Background(), Endpoint{})
}

type nullConn struct{ net.Conn }

func (nullConn) Read([]byte) (int, error)    { return 0, io.EOF }
func (nullConn) Write(p []byte) (int, error) { return len(p), nil }

// ListenUDP gives a socket to which nobody sends.
func (m *Null) ListenUDP(u UDP) (Datagrams, error) {
	l, err := m.Listen(u.Address)
	return nullDatagrams{l}, err
}

type nullDatagrams struct{ net.Listener }

func (d nullDatagrams) Receive([]byte) (int, string, error) {
	_, err := d.Accept()
	return 0, "", err
}

func (nullDatagrams) Send(_, _ string) error                { return nil }
func (nullDatagrams) Resolve(context.Context, string) error { return nil }
func (d nullDatagrams) Port() int                           { return PortOf(d.Addr().String()) }
