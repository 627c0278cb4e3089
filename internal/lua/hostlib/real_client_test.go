package hostlib

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/sim/simnet"
)

// movingClient is a client on simulated time whose open connections go silent when its address changes.
type movingClient struct {
	*client
	address atomic.Int32
}

type movingConn struct {
	net.Conn
	lost func() bool
}

func (c movingConn) Write(p []byte) (int, error) {
	if c.lost() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

// newMovingClient's server takes a second to answer, and its certificate is valid from 1970 to 2084.
func newMovingClient(t *testing.T, http2 bool) *movingClient {
	network := simnet.New(1)
	listener, err := network.Host("10.0.0.1").Listen(":443")
	if err != nil {
		t.Fatal(err)
	}
	server := &httptest.Server{Listener: listener, EnableHTTP2: http2, Config: &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(time.Second)
			_, _ = io.WriteString(w, r.Proto)
		}),
	}}
	server.StartTLS()
	c := &movingClient{client: newClient()}
	t.Cleanup(func() { c.CloseIdleConnections(); server.Close() })
	transport := c.Transport.(*http.Transport)
	transport.Proxy = nil
	transport.TLSClientConfig = &tls.Config{RootCAs: server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
	transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := network.Host("10.0.0.2").Dial(ctx, "10.0.0.1:443")
		from := c.address.Load()
		return movingConn{conn, func() bool { return c.address.Load() != from }}, err
	}
	return c
}

func (c *movingClient) get(timeout time.Duration) string {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	request, _ := http.NewRequest(http.MethodGet, "https://example.com", nil)
	response, err := c.do(ctx, request, nil)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func TestOneRequestIsLostToANewAddress(t *testing.T) {
	for _, protocol := range []string{"HTTP/1.1", "HTTP/2.0"} {
		synctest.Test(t, func(t *testing.T) {
			c := newMovingClient(t, protocol == "HTTP/2.0")
			var pool sync.WaitGroup
			for range 4 {
				pool.Go(func() { c.get(time.Minute) })
			}
			pool.Wait()
			c.address.Add(1)
			if got := c.get(2 * time.Second); got == protocol {
				t.Fatal("the connection was not used again")
			}
			synctest.Wait()
			if got := c.get(2 * time.Second); got != protocol {
				t.Errorf("the second request over %s gave %s", protocol, got)
			}
		})
	}
}

func TestAPingFindsADeadConnectionThatIsNeverIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newMovingClient(t, true)
		c.get(time.Minute)
		c.address.Add(1)
		began := time.Now()
		if got := c.get(time.Hour); !strings.Contains(got, "connection lost") || time.Since(began) > 20*time.Second {
			t.Errorf("got %q after %v", got, time.Since(began))
		}
		if got := c.get(time.Minute); got != "HTTP/2.0" {
			t.Errorf("the next request gave %s", got)
		}
	})
}

func TestACertificateErrorNamesTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC)))
		const want = "expired on 2084-01-29 16:00 UTC, and this machine's clock says 2099-01-01 00:00 UTC"
		if got := newMovingClient(t, true).get(time.Minute); !strings.Contains(got, want) {
			t.Error(got)
		}
	})
	const want = "is not valid before 2026-03-01 00:00 UTC, and this machine's clock says 1970-01-01 00:00 UTC; set the clock"
	if err := explainDates(&x509.Certificate{NotBefore: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)}, time.Unix(0, 0)); !strings.Contains(err.Error(), want) {
		t.Error(err)
	}
}
