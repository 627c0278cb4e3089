package link

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/trust"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func invite() *trust.Membership { return must(trust.NewFleet("test")).Invite("all", trust.Member) }

func endpoint(token *trust.Membership) *Endpoint {
	return NewEndpoint(Config{Membership: token, Key: trust.NewKey()})
}

func simulatedPair(t testing.TB, network *simnet.Net) (dialed, accepted net.Conn) {
	listener := must(network.Host("b").Listen(":1"))
	defer listener.Close()
	return must(network.Host("a").Dial(t.Context(), "b:1")), must(listener.Accept())
}

func tcpPair() (dialed, accepted net.Conn) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return must(net.Dial("tcp", listener.Addr().String())), must(listener.Accept())
}

type outcome struct {
	link *Link
	err  error
}

func shake(dialer, listener *Endpoint, dialed, accepted net.Conn) (a, b outcome) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		b.link, b.err = listener.Open(accepted, false)
	}()
	a.link, a.err = dialer.Open(dialed, true)
	<-done
	return a, b
}

func linked(t testing.TB, dialed, accepted net.Conn) (*Link, *Link) {
	return linkedIn(t, format, dialed, accepted)
}

// linkedIn has the listener speak no later format than that.
func linkedIn(t testing.TB, format int, dialed, accepted net.Conn) (*Link, *Link) {
	token := invite()
	listener := endpoint(token)
	listener.hello.Format = format
	a, b := shake(endpoint(token), listener, dialed, accepted)
	if a.err != nil || b.err != nil {
		t.Fatal(a.err, b.err)
	}
	t.Cleanup(a.link.Close)
	t.Cleanup(b.link.Close)
	return a.link, b.link
}

func TestBothEndsLearnWhyALinkWasRefused(t *testing.T) {
	revoke := func(e *Endpoint) { e.config.Revoked = func(string) bool { return true } }
	for name, each := range map[string]struct {
		spoil           func(dialer, listener *Endpoint)
		reason          Reason
		dialerIsRefused bool
	}{
		"another fleet":     {func(d, _ *Endpoint) { *d = *endpoint(invite()) }, OtherFleet, true},
		"revoked dialer":    {func(_, l *Endpoint) { revoke(l) }, Revoked, true},
		"revoked listener":  {func(d, _ *Endpoint) { revoke(d) }, Revoked, false},
		"newer dialer":      {func(d, _ *Endpoint) { d.hello.Format, d.hello.Oldest = format+2, format+1 }, NewerFormat, true},
		"newer listener":    {func(_, l *Endpoint) { l.hello.Format, l.hello.Oldest = format+2, format+1 }, OlderFormat, true},
		"copied credential": {func(d, l *Endpoint) { d.hello = l.hello }, BadCredential, true},
	} {
		t.Run(name, func(t *testing.T) {
			token := invite()
			dialer, listener := endpoint(token), endpoint(token)
			each.spoil(dialer, listener)
			dialed, accepted := tcpPair()
			a, b := shake(dialer, listener, dialed, accepted)
			for err, byPeer := range map[error]bool{a.err: each.dialerIsRefused, b.err: !each.dialerIsRefused} {
				if refusal, ok := errors.AsType[*Refusal](err); !ok || *refusal != (Refusal{each.reason, byPeer}) {
					t.Errorf("got %#v", err)
				}
			}
		})
	}
}

func TestNewerPeerThatStillSpeaksThisFormatLinks(t *testing.T) {
	token := invite()
	newer := endpoint(token)
	newer.hello.Format = format + 1
	dialed, accepted := tcpPair()
	defer dialed.Close()
	defer accepted.Close()
	if a, b := shake(newer, endpoint(token), dialed, accepted); a.err != nil || b.err != nil || b.link.Peer.Grant.ID != token.Grant.ID {
		t.Error(a.err, b.err)
	}
}

func TestStrangerIsNotShownTheCredential(t *testing.T) {
	network := simnet.New(1).SkipTLS() // so that the bytes can be read
	dialed, accepted := simulatedPair(t, network)
	listener := endpoint(invite())
	shake(endpoint(invite()), listener, dialed, accepted)
	if sent := network.Host("b").Sent(); sent > 32 {
		t.Errorf("the listener sent %d bytes", sent)
	}
}

func TestAResetIsNotTakenForAnotherProtocol(t *testing.T) {
	dialed, accepted := tcpPair()
	if err := errors.Join(dialed.(*net.TCPConn).SetLinger(0), dialed.Close()); err != nil {
		t.Fatal(err)
	}
	if _, err := endpoint(invite()).Open(accepted, false); err == nil || errors.Is(err, ErrNotALink) {
		t.Error(err)
	}
}

func TestGarbageAndSilenceEndAHandshake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dialed, accepted := simulatedPair(t, simnet.New(1))
		must(dialed.Write([]byte("SSH-2.0-OpenSSH\r\n")))
		if _, err := endpoint(invite()).Open(accepted, false); !errors.Is(err, ErrNotALink) {
			t.Error(err)
		}
		_, accepted = simulatedPair(t, simnet.New(1))
		start := time.Now()
		if _, err := endpoint(invite()).Open(accepted, false); err == nil || time.Since(start) != handshakeTimeout {
			t.Error(err, time.Since(start))
		}
	})
}

func TestFramesOfEverySizeArriveWholeAndInOrder(t *testing.T) {
	for format := oldestFormat; format <= int(records); format++ {
		t.Run(fmt.Sprint("format ", format), func(t *testing.T) { sendEverySize(t, format) })
	}
}

func sendEverySize(t *testing.T, format int) {
	dialed, accepted := tcpPair()
	a, b := linkedIn(t, format, dialed, accepted)
	go func() { _, _, _ = a.Receive() }()
	random, noise := rand.New(rand.NewPCG(1, 1)), make([]byte, MaxFrame)
	must(rand.NewChaCha8([32]byte{}).Read(noise))
	var want [lanes][][]byte
	sizes := []int{1, pieceSize - 1, pieceSize, pieceSize + 1, 2 * pieceSize, maxBatch, maxBatch + 1, MaxFrame}
	for i := range 2000 {
		size, priority := 1+random.IntN(1<<random.IntN(17)), Priority(random.IntN(lanes))
		if i < 2*len(sizes) {
			size, priority = sizes[i/2], Priority(i%2)
		}
		frame := noise[random.IntN(MaxFrame-size+1):][:size]
		split := 1 + random.IntN(size)
		if !a.Send(priority, frame[0], frame[1:split], frame[split:]) {
			t.Fatal("not sent")
		}
		if priority == Normal && format == 1 {
			priority = Urgent
		}
		want[priority] = append(want[priority], frame)
	}
	if a.Send(Urgent, 0, nil, noise) {
		t.Error("sent a frame over the limit")
	}
	for i := range 2000 {
		if i == 1000 {
			a.Finish()
		}
		frame, priority, err := b.Receive()
		if err != nil || !bytes.Equal(frame, want[priority][0]) {
			t.Fatal(len(frame), err)
		}
		want[priority] = want[priority][1:]
	}
	if _, _, err := b.Receive(); !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}

func TestUrgentPassesBulkAndFullQueueRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(1)
		dialed, accepted := simulatedPair(t, network)
		a, b := linked(t, dialed, accepted)
		large, queued := make([]byte, 8<<20), 0
		for a.Send(Bulk, 1, nil, large) {
			queued += len(large)
		}
		synctest.Wait()
		if queued > maxQueued || !a.Send(Urgent, 2, nil, nil) {
			t.Fatal("queued", queued)
		}
		if frame, _, _ := b.Receive(); frame[0] != 2 || network.Host("b").Received() > 512<<10 {
			t.Errorf("got kind %d after %d bytes", frame[0], network.Host("b").Received())
		}
	})
}

func TestOnlySilenceWhileListeningEndsALink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dialed, accepted := simulatedPair(t, simnet.New(1))
		a, b := linked(t, dialed, accepted)
		beat := func(times int, links ...*Link) {
			for range times {
				for _, l := range links {
					l.Beat()
					synctest.Wait()
				}
			}
		}
		beat(20, a) // its reader is busy elsewhere
		ended := make(chan error, 1)
		go func() {
			_, _, err := a.Receive()
			ended <- err
		}()
		beat(20, b, a)
		time.Sleep(time.Hour) // the process is paused
		beat(deadBeats-1, a)
		if len(ended) != 0 || !a.MissedHeartbeat() {
			t.Fatal("ended early, or missed no heartbeat")
		}
		beat(1, a)
		if err := <-ended; !errors.Is(err, ErrSilent) {
			t.Error(err)
		}
	})
}

func reader(f framing, data []byte) *frameReader {
	return &frameReader{in: bufio.NewReader(bytes.NewReader(data)), framing: f, limit: MaxFrame, onPing: func() {}, onPongs: func(uint64) error { return nil }}
}

func TestClaimedSizeCostsNoMemory(t *testing.T) {
	for _, f := range []framing{fixedPieces, records} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _, err := reader(f, f.appendHeader(nil, piece{Urgent, true, MaxFrame, MaxFrame})).next()
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, io.EOF) || used > 1<<20 {
			t.Error(err, used)
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(true, []byte{0, 11, 2, 'a', 1, 10, 1, 'u', 8, 11, 'b'})
	f.Add(false, []byte{0, 4, 'a', 'b', 3, 'c', 1})
	f.Add(false, append(fixedPieces.appendHeader(nil, piece{Bulk, true, pieceSize + 1, pieceSize}), append(make([]byte, pieceSize), 2, 'u', nextPiece, 'z')...))
	f.Fuzz(func(t *testing.T, inRecords bool, data []byte) {
		framing := fixedPieces
		if inRecords {
			framing = records
		}
		for r, total := reader(framing, data), 0; ; {
			frame, _, err := r.next()
			if err != nil {
				return
			}
			if total += len(frame); len(frame) == 0 || total > len(data) {
				t.Fatalf("%d bytes came out of %d", total, len(data))
			}
		}
	})
}
