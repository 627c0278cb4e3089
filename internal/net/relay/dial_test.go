package relay

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/discovery"
)

// slowDialer resolves every name to ips after 10 s. Only "good" answers, after 2 s, and then says nothing.
func slowDialer(t *testing.T, ips ...string) *dialer {
	return &dialer{
		ctx: t.Context(),
		lookUp: func(context.Context, string) ([]string, error) {
			time.Sleep(10 * time.Second)
			return ips, nil
		},
		connect: func(ctx context.Context, _, address string) (net.Conn, error) {
			var answered <-chan time.Time
			if address == "good:4222" {
				answered = time.After(2 * time.Second)
			}
			select {
			case <-answered:
				socket, _ := net.Pipe()
				return socket, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		},
	}
}

func TestASlowResolverAndADeadAddressLeaveTimeToConnect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		socket, err := slowDialer(t, "dead", "good").Dial("tcp", "relay:4222")
		if err != nil || time.Since(start) != 12*time.Second+300*time.Millisecond {
			t.Fatal(err, time.Since(start))
		}
		start = time.Now()
		if _, err := socket.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(start) != handshakeTimeout {
			t.Error("a silent server:", err, time.Since(start))
		}
		start = time.Now()
		if _, err := slowDialer(t, "dead").Dial("tcp", "relay:4222"); err == nil || time.Since(start) != 10*time.Second+connectTimeout {
			t.Error("a dead server:", err, time.Since(start))
		}
	})
}

func TestThePublicURLLeadsToTheSameWebSocketPath(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	paths := make(chan string, 1)
	proxy := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case paths <- r.URL.RequestURI():
		default:
		}
	})}
	go func() { _ = proxy.Serve(listener) }()
	defer proxy.Close()
	public, _ := Public("ws://me:sesame@" + listener.Addr().String() + "/fleet/nats")
	r, err := New(Config{URL: public, Fleet: "f", Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	go r.Run(t.Context(), func(discovery.Peer) {})
	t.Cleanup(func() { <-r.stopped })
	if path := <-paths; path != "/fleet/nats" {
		t.Errorf("it asked for %q", path)
	}
}
