package mesh

import (
	"context"
	"io"
	"net"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/simnet"
)

// lateWriter holds up each write.
type lateWriter struct{ io.Writer }

func (w lateWriter) Write(p []byte) (int, error) {
	time.Sleep(750 * time.Millisecond)
	return w.Writer.Write(p)
}

func TestACommandWaitsForANodeThatIsFarFromTheRelay(t *testing.T) {
	server := startNATS(t, "")
	far, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer far.Close()
	go func() {
		in, err := far.Accept()
		if err != nil {
			return
		}
		defer in.Close()
		if out, err := net.Dial("tcp", server.addr); err == nil {
			defer out.Close()
			go func() { _, _ = io.Copy(lateWriter{in}, out) }()
			_, _ = io.Copy(out, in)
		}
	}()
	f := newFleet(t, simnet.New(1))
	pi := f.start("pi", via("nats://"+far.Addr().String()))
	f.within(patience, "it is on the relay", func() bool { return pi.said("connected to the relay") > 0 })

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if err := f.site(2).start("cmd", client, via("nats://"+server.addr)).Settled(ctx); err != nil {
		t.Error(err)
	}
}
