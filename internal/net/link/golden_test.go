package link

import (
	"bytes"
	"crypto/ed25519"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/trust"
)

// tappedConn skips TLS, as a simulated connection does, and keeps what is written to it.
type tappedConn struct {
	net.Conn
	written bytes.Buffer
}

func (*tappedConn) SharedMemory() *sync.Map { return new(sync.Map) }

func (c *tappedConn) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.written.Write(p)
	return c.Conn.Write(p)
}

// Each end writes the bytes of version 1, so each also reads them.
func TestALinkOfVersion1(t *testing.T) {
	golden.Record[hello](t, "hello")
	endpoint := func(role string, seed byte, client bool) *Endpoint {
		membership, err := trust.ParseToken(string(golden.File(t, "tokens/"+role)))
		if err != nil {
			t.Fatal(err)
		}
		key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
		e := NewEndpoint(Config{Membership: membership, Key: key, Client: client, Boot: uint64(seed)})
		e.hello.Format = 1
		return e
	}
	near, far := net.Pipe()
	dialer, listener := &tappedConn{Conn: near}, &tappedConn{Conn: far}
	command, node := endpoint("publisher", 1, true), endpoint("member", 2, false)
	bulk := bytes.Repeat([]byte("two pieces"), 2000)
	var sender sync.WaitGroup
	sender.Go(func() {
		link, err := command.Open(dialer, true)
		if err != nil {
			t.Error(err)
			return
		}
		defer link.Close()
		link.writing = true // until both frames are queued
		link.Send(Bulk, 17, nil, bulk)
		link.Send(Urgent, 16, []byte("head "), []byte("body"))
		link.writeNow([]byte{})
		_, _ = io.Copy(io.Discard, near) // until the other end hangs up
	})

	link, err := node.Open(listener, false)
	if err != nil {
		t.Fatal(err)
	}
	if peer := link.Peer; peer.Grant.Name != "desk" || !peer.Client || peer.Boot != 1 {
		t.Errorf("the peer is %+v", peer)
	}
	for lane, want := range []string{Urgent: "\x10head body", Bulk: "\x11" + string(bulk)} {
		if frame, priority, err := link.Receive(); err != nil || string(frame) != want || priority != Priority(lane) {
			t.Errorf("lane %d gave %.40q, %v, %v", lane, frame, priority, err)
		}
	}
	link.Close()
	sender.Wait()
	golden.Frame(t, "link-dialer", dialer.written.Bytes())
	golden.Frame(t, "link-listener", listener.written.Bytes())
}
