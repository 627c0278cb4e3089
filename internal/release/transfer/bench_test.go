package transfer

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"runtime"
	"runtime/metrics"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

func importAll(b *testing.B, s store.Store, content func() io.Reader) Want {
	hasher := sha256.New()
	size, _ := io.Copy(hasher, content())
	want := Want{Hash: blob.Hash(hasher.Sum(nil)), Size: size}
	if err := s.Import(want.Hash, content()); err != nil {
		b.Fatal(err)
	}
	return want
}

// peakHeap samples the heap, garbage included, while work runs.
func peakHeap(work func()) (peak uint64) {
	runtime.GC()
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	for {
		metrics.Read(sample)
		peak = max(peak, sample[0].Value.Uint64())
		select {
		case <-done:
			return peak
		case <-time.After(time.Millisecond):
		}
	}
}

// benchmarkFetch moves a blob between two stores on disk. The heap is that of both sides together.
func benchmarkFetch(b *testing.B, old, wanted func() io.Reader) {
	f := newFleet()
	p := f.add("a")
	f.store, p.store = openStore(b, b.TempDir()), openStore(b, b.TempDir())
	want := importAll(b, p.store, wanted)
	if old != nil {
		want.Like = []blob.Hash{importAll(b, f.store, old).Hash}
	}
	b.SetBytes(want.Size)
	var peak uint64
	for b.Loop() {
		var err error
		p.server = Server{}
		peak = max(peak, peakHeap(func() { err = Fetch(b.Context(), f.job(want)) }))
		if err == nil {
			err = f.store.Prune(func(h blob.Hash) bool { return h != want.Hash })
		}
		if err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(p.moved.Load())/float64(b.N)/1000, "KB-moved")
	b.ReportMetric(float64(peak)/(1<<20), "MiB-peak-heap")
}

func BenchmarkInsertInto100MB(b *testing.B) {
	file := func(inserted string) func() io.Reader {
		return func() io.Reader {
			return io.MultiReader(io.LimitReader(noise(1), 40e6), strings.NewReader(inserted), io.LimitReader(noise(2), 60e6))
		}
	}
	benchmarkFetch(b, file(""), file("a few bytes"))
}

func BenchmarkOneEntryOf2MBIndex(b *testing.B) {
	index := func(changed int) func() io.Reader {
		return func() io.Reader {
			var out []byte
			for i := range 20_000 {
				sum := blob.Sum(fmt.Append(nil, i, i == changed))
				out = append(out, sum[:]...)
				out = fmt.Appendf(out, "assets/levels/area-%03d/textures/surface-and-detail-%05d.png %7d", i/100, i, i*37)
			}
			return bytes.NewReader(out)
		}
	}
	benchmarkFetch(b, index(-1), index(12_345))
}

func BenchmarkFresh1GiB(b *testing.B) {
	benchmarkFetch(b, nil, func() io.Reader { return io.LimitReader(noise(1), 1<<30) })
}
