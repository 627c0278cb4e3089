package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

func inBubble(t *testing.T, test func(t *testing.T, f *testFleet)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newFleet()) })
}

func TestEverySizeArrivesWithSteadyProgress(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		p := f.add("a")
		var wanted []Want
		var total, last int64
		for i, size := range []int{0, 1, alwaysWhole + 1, store.SmallBlob, store.SmallBlob + 1, 3 << 20} {
			data := random(byte(i), size)
			p.store.PutBlob(data)
			wanted = append(wanted, wantOf(data, blob.Hash{1}), wantOf(data))
			total += int64(size)
		}
		job := f.job(wanted...)
		job.Progress = func(done, of int64) {
			if done <= last || of != total {
				t.Errorf("progress %d of %d after %d of %d", done, of, last, total)
			}
			last = done
		}
		f.mustRun(t, job)
		before := p.requests.Load()
		f.mustRun(t, f.job(wanted...))
		if last != total || p.requests.Load() != before {
			t.Errorf("progress ended at %d of %d; %d needless requests", last, total, p.requests.Load()-before)
		}
	})
}

func TestSmallBlobsShareRequestsAndAreCompressed(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		p := f.add("a")
		var wanted []Want
		for i := range 1000 {
			data := bytes.Repeat(fmt.Appendf(nil, "print(%04d)\n", i), 100)
			p.store.PutBlob(data)
			wanted = append(wanted, wantOf(data))
		}
		f.mustRun(t, f.job(wanted...))
		if p.requests.Load() > 25 || p.moved.Load() > 100_000 {
			t.Errorf("1.2 MB of text took %d requests and %d bytes", p.requests.Load(), p.moved.Load())
		}
	})
}

func TestAnEditMovesLittle(t *testing.T) {
	rng := rand.New(noise(1))
	for _, size := range []int{100 << 10, 200 << 10, 1 << 20, 4<<20 - 2} {
		inBubble(t, func(t *testing.T, f *testFleet) {
			old := random(1, size)
			edited := slices.Insert(slices.Clone(old), rng.IntN(size), []byte("edit")...)
			p := f.add("a", edited)
			f.mustRun(t, f.job(wantOf(edited, f.store.PutBlob(old))))
			if moved := p.moved.Load(); moved > int64(size/100+20<<10) {
				t.Errorf("an edit of %d bytes moved %d", size, moved)
			}
		})
	}
}

func TestAListOfSeveralPagesMatchesOnePass(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		old := random(1, pageSpan+1<<20)
		edited := append([]byte("edit"), old...)
		p := f.add("a", edited)
		f.mustRun(t, f.job(wantOf(edited, f.store.PutBlob(old))))
		if p.requests.Load() != 3 || p.moved.Load() > 100<<10 {
			t.Errorf("%d requests moved %d bytes; want two pages and one chunk", p.requests.Load(), p.moved.Load())
		}
	})
}

func TestChunksComeFromSeveralPeersOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		data := random(1, 6<<20)
		holders := []*testPeer{f.add("a", data), f.add("b", data), f.add("c", data)}
		f.add("lacking")
		for _, p := range holders {
			p.tamper = slow
		}
		f.mustRun(t, f.job(wantOf(data)))
		var total int64
		for i, p := range holders {
			if total += p.moved.Load(); p.moved.Load() < 1<<10 {
				t.Errorf("peer %d sent no chunk", i)
			}
		}
		if total > int64(len(data))*102/100 {
			t.Errorf("%d bytes moved for %d", total, len(data))
		}
	})
}

func TestACutDownloadResumesAfterACrash(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		data := random(1, 4<<20)
		p := f.add("a", data)
		memory := store.NewMemory()
		f.store = memory
		memory.CrashAtWrite(500)
		if err := Fetch(t.Context(), f.job(wantOf(data))); !errors.Is(err, store.ErrCrashed) {
			t.Fatalf("got %v", err)
		}
		f.store = memory.Crash()
		p.moved.Store(0)
		f.mustRun(t, f.job(wantOf(data)))
		if p.moved.Load() > 2<<20 {
			t.Errorf("resuming moved %d bytes of %d", p.moved.Load(), len(data))
		}
	})
}

func TestBadPeersAreSurvived(t *testing.T) {
	faults := map[string]struct {
		tamper func(context.Context, []byte, []byte) ([]byte, error)
		logged bool
	}{
		"corrupt": {flipLastByte, true},
		"silent":  {silent, false},
		"gone":    {func(context.Context, []byte, []byte) ([]byte, error) { return nil, io.EOF }, false},
		"empty":   {func(context.Context, []byte, []byte) ([]byte, error) { return nil, nil }, true},
		"cut":     {func(_ context.Context, _, reply []byte) ([]byte, error) { return reply[:len(reply)/2], nil }, true},
		"bomb":    {func(context.Context, []byte, []byte) ([]byte, error) { return understated(), nil }, true},
	}
	for name, fault := range faults {
		for _, role := range []string{"whole", "lead", "helper"} {
			t.Run(name+"/"+role, func(t *testing.T) {
				inBubble(t, func(t *testing.T, f *testFleet) {
					data := random(1, 2<<20)
					if role == "whole" {
						data = data[:500]
					}
					f.add("bad", data).tamper = fault.tamper
					f.add("good", data).tamper = slow
					if role == "helper" {
						slices.Reverse(f.order)
					}
					start := time.Now()
					f.mustRun(t, f.job(wantOf(data)))
					if logged := strings.Contains(f.log.String(), "peer=bad"); logged != fault.logged || time.Since(start) > 10*time.Second {
						t.Errorf("after %v the log is %q", time.Since(start), &f.log)
					}
				})
			})
		}
	}
}

// swapped offers other content under any hash.
type swapped struct {
	store.Store
	other blob.Hash
}

func (s swapped) OpenBlob(blob.Hash) (io.ReadSeekCloser, int64, error) {
	return s.Store.OpenBlob(s.other)
}

func TestALyingListIsFetchedAgainFromAnotherPeer(t *testing.T) {
	for _, size := range []int{100 << 10, 2 << 20} {
		inBubble(t, func(t *testing.T, f *testFleet) {
			data := random(1, size)
			liar := f.add("liar")
			liar.store, liar.tamper = swapped{liar.store, liar.store.PutBlob(random(2, size))}, slow
			f.add("honest", data)
			f.mustRun(t, f.job(wantOf(data, blob.Hash{1})))
			if !strings.Contains(f.log.String(), "peer=liar") {
				t.Errorf("the log is %q", &f.log)
			}
		})
	}
}

func TestALonePeerIsAskedAgainAfterAFault(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		data := random(1, 1<<20)
		var spoilt atomic.Bool
		f.add("a", data).tamper = func(ctx context.Context, request, reply []byte) ([]byte, error) {
			if opOf(request) == opRead && !spoilt.Swap(true) {
				return flipLastByte(ctx, request, reply)
			}
			return reply, nil
		}
		f.mustRun(t, f.job(wantOf(data)))
	})
}

func TestASlowLinkGetsThrough(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		data := random(1, 1<<20)
		f.add("a", data).tamper = func(ctx context.Context, _, reply []byte) ([]byte, error) {
			select {
			case <-time.After(time.Duration(len(reply)) * time.Second / 10_000):
				return reply, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
		f.mustRun(t, f.job(wantOf(data)))
	})
}

func TestWakeEndsTheWait(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		data := []byte("late")
		idle := f.add("idle")
		wake := make(chan struct{}, 1)
		job := f.job(wantOf(data))
		job.Wake = wake
		time.AfterFunc(time.Minute, func() { f.add("new", data); wake <- struct{}{} })
		start := time.Now()
		f.mustRun(t, job)
		if time.Since(start) != time.Minute || idle.requests.Load() > 20 {
			t.Errorf("done after %v and %d vain requests", time.Since(start), idle.requests.Load())
		}
	})
}

func TestPeersThatEachHoldAPartAreEnough(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		holders := []*testPeer{f.add("a"), f.add("b"), f.add("c")}
		var wanted []Want
		for i := range 30 {
			data := random(byte(i), alwaysWhole+1)
			holders[2-i/10].store.PutBlob(data)
			wanted = append(wanted, wantOf(data, blob.Hash{1}))
		}
		f.mustRun(t, f.job(wanted...))
	})
}

func TestFetchEndsWithItsContext(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		p := f.add("a")
		job := f.job(wantOf([]byte("nowhere")))
		closed := make(chan struct{})
		close(closed)
		job.Wake = closed
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := Fetch(ctx, job); !errors.Is(err, context.DeadlineExceeded) || p.requests.Load() > 20 {
			t.Errorf("got %v after %d requests", err, p.requests.Load())
		}
	})
}

func TestAFullDiskStopsOnlyLargeBlobs(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		small, large := random(1, 100<<10), random(2, 1<<20)
		f.add("a", small, large)
		memory := store.NewMemory()
		f.store = memory
		memory.SetFull(true)
		f.mustRun(t, f.job(wantOf(small, blob.Hash{1})))
		if err := Fetch(t.Context(), f.job(wantOf(large))); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("got %v", err)
		}
		memory.SetFull(false)
		f.mustRun(t, f.job(wantOf(large)))
	})
}

func TestTwoFetchesShareABlob(t *testing.T) {
	inBubble(t, func(t *testing.T, f *testFleet) {
		data := random(1, 1<<20)
		p := f.add("a", data)
		p.tamper = slow
		other := make(chan error)
		go func() { other <- Fetch(t.Context(), f.job(wantOf(data))) }()
		f.mustRun(t, f.job(wantOf(data)))
		if err := <-other; err != nil || p.moved.Load() > 1<<20+50<<10 {
			t.Errorf("got %v after %d bytes", err, p.moved.Load())
		}
	})
}

func TestHolds(t *testing.T) {
	f := newFleet()
	p := f.add("a")
	var hashes []blob.Hash
	for i := range 2*maxHashes + 1 {
		hashes = append(hashes, p.store.PutBlob(fmt.Append(nil, i)))
	}
	if !Holds(t.Context(), f.ask, "a", hashes) {
		t.Error("the peer denies blobs that it has")
	}
	if Holds(t.Context(), f.ask, "a", append(hashes, blob.Sum([]byte("absent")))) {
		t.Error("the peer claims a blob that it lacks")
	}
}
