package transfer

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

// The peers here send without a window of their own, as those of the last release do.
func TestPeersBeyondOneThinLinkSendEachByteOnceAndQueueLittle(t *testing.T) {
	for _, rate := range []time.Duration{8000, 64_000} {
		inBubble(t, func(t *testing.T, f *testFleet) {
			var mu sync.Mutex
			var longest time.Duration
			start, free := time.Now(), time.Now()
			thin := func(ctx context.Context, _, reply []byte) ([]byte, error) {
				mu.Lock()
				wait := max(time.Until(free), 0) + time.Duration(len(reply))*time.Second/rate
				free, longest = time.Now().Add(wait), max(longest, wait)
				mu.Unlock()
				return reply, clock.Sleep(ctx, clock.System{}, wait+200*time.Millisecond)
			}
			data := random(1, 3<<20)
			var peers []*testPeer
			for _, name := range []string{"a", "b", "c", "d"} {
				p := f.add(name, data)
				p.tamper, peers = thin, append(peers, p)
			}
			f.mustRun(t, f.job(wantOf(data)))
			var moved int64
			for _, p := range peers {
				moved += p.moved.Load()
			}
			wire := time.Duration(len(data)) * time.Second / rate
			if moved > int64(len(data))*103/100 || time.Since(start) > wire*11/10 || longest > 5*time.Second {
				t.Errorf("%d bytes moved in %v, where the wire needs %v; the queue reached %v", moved, time.Since(start), wire, longest)
			}
		})
	}
}
