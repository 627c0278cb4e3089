package hostlib

import (
	"context"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/net/resolve"
)

// When the machine's address changes, or a router forgets a connection, that goes silent and nothing closes it.
// So one that has been quiet is probed: by TCP while all that was sent is acknowledged, and by an HTTP/2 ping.
const (
	quietTime = 5 * time.Second
	// answerTime leaves room for a ping to wait behind an upload on a thin link.
	answerTime = 15 * time.Second
	tcpProbes  = 5
)

// client is the HTTP client of the real machine.
type client struct {
	http.Client
	// stale says that a connection from the pool gave no answer, so the others there may be dead too.
	stale atomic.Bool
}

// takeKey holds a request's Take. net/http passes a request's values on to the dials that it causes.
type takeKey struct{}

func newClient() *client {
	t := &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            dial,
		ForceAttemptHTTP2:      true, // DialContext alone turns it off
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: quietTime, PingTimeout: answerTime},
		MaxIdleConns:           16,
		MaxIdleConnsPerHost:    4,
		IdleConnTimeout:        30 * time.Second,
		TLSHandshakeTimeout:    30 * time.Second,
		MaxResponseHeaderBytes: 1 << 20,
	}
	t.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		return dialTLS(ctx, t, network, address)
	}
	return &client{Client: http.Client{CheckRedirect: checkRedirect, Transport: t}}
}

func dial(ctx context.Context, network, address string) (net.Conn, error) {
	take := ctx.Value(takeKey{}).(Take)
	// A lookup asks for IPv4 and IPv6 at once, and then both may be tried at once.
	second, err := take(1)
	if err != nil {
		return nil, err
	}
	defer second()
	release, err := take(1)
	if err != nil {
		return nil, err
	}
	conn, err := resolve.Dial(ctx, &net.Dialer{KeepAliveConfig: keepAlive}, network, address)
	if err != nil {
		release()
		return nil, err
	}
	return &spellingConn{Conn: &countedConn{conn, release}}, nil
}

func (c *client) do(ctx context.Context, r *http.Request, take Take) (*http.Response, error) {
	// Not at the failure: HTTP/2 counts a connection as busy until a moment after it.
	if c.stale.Swap(false) {
		c.CloseIdleConnections()
	}
	var reused atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		reused.Store(got.Reused)
		respellNext(got.Conn, r)
	}}
	response, err := c.Do(r.WithContext(httptrace.WithClientTrace(context.WithValue(ctx, takeKey{}, take), trace)))
	if err != nil && reused.Load() {
		c.stale.Store(true)
	}
	return response, explainTLS(err)
}

// explainDates names the clock, since a machine without a battery starts with an old date.
func explainDates(certificate *x509.Certificate, now time.Time) error {
	show := func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 MST") }
	if now.Before(certificate.NotBefore) {
		return fmt.Errorf("the server's certificate is not valid before %s, and this machine's clock says %s; set the clock",
			show(certificate.NotBefore), show(now))
	}
	return fmt.Errorf("the server's certificate expired on %s, and this machine's clock says %s; set the clock if it is wrong, or else renew the certificate",
		show(certificate.NotAfter), show(now))
}
