package hostlib

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"

	"github.com/luat-go/luat-go/internal/net/resolve"
)

// keepAlive finds a peer that has gone without a word.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: quietTime, Interval: answerTime / tcpProbes, Count: tcpProbes}

// Listen implements Machine.
func (*Real) Listen(address string) (net.Listener, error) {
	return (&net.ListenConfig{KeepAliveConfig: keepAlive}).Listen(context.Background(), "tcp", address)
}

// MayDial implements Machine.
func (*Real) MayDial() error { return nil }

// Dial implements Machine.
func (*Real) Dial(ctx context.Context, to Endpoint) (net.Conn, error) {
	option, err := to.TLS.load()
	if err != nil {
		return nil, err
	}
	config, err := option.config()
	if err != nil {
		return nil, err
	}
	conn, err := resolve.Dial(ctx, &net.Dialer{KeepAliveConfig: keepAlive}, to.Network, to.Address)
	if err != nil {
		return nil, err
	}
	watchSilence(conn)
	if !option.On {
		return conn, nil
	}
	host, _, _ := net.SplitHostPort(to.Address)
	config.ServerName = cmp.Or(config.ServerName, host, "localhost")
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, explainTLS(err)
	}
	return secure, nil
}
