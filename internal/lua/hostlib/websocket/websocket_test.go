package websocket

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

// link is a client of ours, and the library's own server at its far end.
type link struct {
	*hostlib.Connection
	transport *Transport
	far       *websocket.Conn
	farSocket net.Conn
}

// withHost runs test on simulated time. connect makes a link on one host.
func withHost(t *testing.T, test func(t *testing.T, connect func() link)) {
	synctest.Test(t, func(t *testing.T) {
		host := hostlib.New(hostlib.Config{})
		t.Cleanup(host.Close)
		v := host.Version(nil)
		test(t, func() link {
			near, far := net.Pipe()
			answered := make(chan *websocket.Conn, 1)
			go func() { ws, _, _ := answer(far); answered <- ws }()
			transport, err := Ask(t.Context(), v, near, url.URL{Host: "far"}, http.Header{protocolHeader: {"v2, v1"}})
			if err != nil {
				t.Fatal(err)
			}
			l := link{NewConnection(transport, "far"), transport, <-answered, far}
			t.Cleanup(func() { _ = l.far.CloseNow() })
			if err := v.Hold(l.Connection); err != nil || l.far.Subprotocol() != "v2" {
				t.Fatal(err, l.far.Subprotocol())
			}
			return l
		})
	})
}

func (l link) read() (string, error) {
	l.Await(context.Background(), hostlib.Frame{})
	return l.Take(hostlib.Frame{})
}

func TestOnlyValidUTF8GoesAsText(t *testing.T) {
	withHost(t, func(t *testing.T, connect func() link) {
		l := connect()
		l.far.SetReadLimit(-1)
		for _, c := range []struct {
			data   string
			binary bool
			want   websocket.MessageType
		}{
			{"héllo", false, websocket.MessageText}, {strings.Repeat("€", fragment), false, websocket.MessageText},
			{"\xff", false, websocket.MessageBinary}, {"hello", true, websocket.MessageBinary},
		} {
			l.transport.Binary.Store(c.binary)
			go func() { _ = l.transport.Send(c.data) }()
			if kind, data, err := l.far.Read(t.Context()); kind != c.want || string(data) != c.data {
				t.Errorf("%.9q came as %v: %v", c.data, kind, err)
			}
		}
	})
}

func TestDeadPeersAreFound(t *testing.T) {
	withHost(t, func(t *testing.T, connect func() link) {
		alive, silent, stalled, began := connect(), connect(), connect(), time.Now()
		alive.far.CloseRead(t.Context())
		go func() { _, _ = io.Copy(io.Discard, silent.farSocket) }()
		if err := stalled.transport.Send("x"); !errors.Is(err, errStalled) || time.Since(began) != stallTime {
			t.Error(err, time.Since(began))
		}
		if _, err := silent.read(); !errors.Is(err, errSilent) || time.Since(began) != 2*quietTime {
			t.Error(err, time.Since(began))
		}
		if time.Sleep(time.Hour); alive.Ended() {
			t.Error(alive.read())
		}
	})
}

func TestHalfAMessageIsNone(t *testing.T) {
	for _, frames := range []string{"\x01\x02ab", "\x81\x04", "\x81\x04ab"} {
		withHost(t, func(t *testing.T, connect func() link) {
			l := connect()
			_, _ = io.WriteString(l.farSocket, frames)
			l.farSocket.Close()
			if text, err := l.read(); !errors.Is(err, errCut) {
				t.Errorf("%q gives %q, %v", frames, text, err)
			}
		})
	}
}

func TestPeersThatNeverStopWritingAreHeldBack(t *testing.T) {
	withHost(t, func(t *testing.T, connect func() link) {
		flood := func(size, peers int) int {
			var taken atomic.Int64
			message := make([]byte, size)
			for range peers {
				l := connect()
				go func() {
					for l.far.Write(context.Background(), websocket.MessageBinary, message) == nil {
						taken.Add(int64(size))
					}
				}()
			}
			synctest.Wait()
			return int(taken.Load())
		}
		if taken := flood(100, 1); taken == 0 || taken > 2*smallMessage {
			t.Errorf("it took %d bytes of small messages", taken)
		}
		// With room for little more than one message of any size, the second large one must wait.
		first := connect()
		if !first.transport.space.TryAcquire(maxLarge - hostlib.MaxRead - smallMessage) {
			t.Fatal("small messages hold space")
		}
		if taken := flood(4*smallMessage, 3); taken != 4*smallMessage {
			t.Errorf("it took %d bytes of large messages", taken)
		}
	})
}

func TestAMessagePastTheLimitEndsTheConnection(t *testing.T) {
	withHost(t, func(t *testing.T, connect func() link) {
		l := connect()
		l.far.CloseRead(t.Context())
		go func() {
			_ = l.far.Write(context.Background(), websocket.MessageBinary, make([]byte, hostlib.MaxRead+1))
		}()
		if _, err := l.read(); !errors.Is(err, errTooBig) {
			t.Error(err)
		}
	})
}

func TestQuickMessagesArriveWholeAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := hostlib.New(hostlib.Config{}).Version(nil)
		near, far := net.Pipe()
		asked := make(chan *Transport)
		go func() { client, _ := Ask(t.Context(), v, far, url.URL{Host: "near"}, nil); asked <- client }()
		server, _, err := Answer(v, near)
		if err != nil {
			t.Fatal(err)
		}
		client := <-asked
		defer client.Close(t.Context(), false)
		defer server.Close(t.Context(), false)
		server.wire.quick = func(string) int { return 0 }
		for _, size := range []int{0, 125, 126, quickMessage} {
			message := strings.Repeat("x", size)
			if synctest.Wait(); !server.TrySend(message) || server.TrySend("too soon") {
				t.Fatalf("a full socket must take one message of %d bytes, and no more", size)
			}
			go func() { _ = server.Send("next") }()
			for _, want := range []string{message, "next"} {
				if kind, got, err := client.conn.Read(t.Context()); kind != websocket.MessageText || string(got) != want {
					t.Fatalf("%d bytes came in place of %d: %v", len(got), len(want), err)
				}
			}
		}
	})
}
