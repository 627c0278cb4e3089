package transfer

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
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

func TestSmallFilesOnAThinLinkShowProgressEveryFewSeconds(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		one, other := random(1, store.SmallBlob), random(2, store.SmallBlob)
		link := make(chan struct{}, 1)
		f.add("a", one, other).tamper = func(_ context.Context, _, reply []byte) ([]byte, error) {
			link <- struct{}{}
			time.Sleep(time.Duration(len(reply)) * time.Second / slowestRate)
			<-link
			return reply, nil
		}
		job, last := f.job(wantOf(one), wantOf(other)), time.Now()
		job.Progress = func(int64, int64) {
			if gap := time.Since(last); gap > 5*time.Second {
				t.Errorf("nothing for %v", gap)
			}
			last = time.Now()
		}
		f.mustRun(t, job)
	})
}

func TestARequestIsNotGivenUpBecauseALaterReplyGotAhead(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		small, later := random(1, 100), random(2, alwaysWhole)
		f.add("a", small, later).tamper = func(ctx context.Context, _, reply []byte) ([]byte, error) {
			return reply, clock.Sleep(ctx, clock.System{}, alwaysWhole*time.Second/slowestRate)
		}
		job := f.job()
		job.Clock = clock.System{}
		ps := &peers{job: job, inFlight: make(chan struct{}, maxInFlight), known: map[string]*peer{}}
		p := ps.get("a")
		var asking sync.WaitGroup
		for _, data := range [][]byte{small, later} {
			asking.Go(func() {
				if _, err := ps.ask(t.Context(), p, query{request: newRequest(opWhole, blob.Sum(data)), size: len(data)}); err != nil {
					t.Errorf("the request for %d bytes: %v", len(data), err)
				}
			})
			synctest.Wait()
		}
		asking.Wait()
	})
}
