package transfer

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// understated is a reply that says 100 bytes and unpacks to 1 MiB.
func understated() []byte {
	r := wire.NewReader(new(packer).pack(make([]byte, 1+maxContent)))
	_, _ = r.Uint(), r.Uint()
	return append(appendNumbers(nil, packedZstd, 100), r.Rest()...)
}

func TestAReplyMayNotUnpackPastItsStatedSize(t *testing.T) {
	for _, reply := range [][]byte{understated(), appendNumbers(nil, packedZstd, 1<<40), make([]byte, maxReply+1)} {
		if body, err := unpack(reply); !errors.Is(err, errCorrupt) {
			t.Errorf("got %d bytes and %v", len(body), err)
		}
	}
}

func TestCompressionIsSkippedOrLetGo(t *testing.T) {
	var p packer
	for _, body := range [][]byte{make([]byte, 100), random(1, 2000), random(1, 1<<20)} {
		if reply := p.pack(append(newReply(0), body...)); reply[0] != packedPlain || p.encoder.Value() != nil {
			t.Errorf("%d bytes that cannot gain went to the encoder", len(body))
		}
	}
	reply := p.pack(make([]byte, 1<<20))
	runtime.GC()
	if len(reply) > 1000 || p.encoder.Value() != nil {
		t.Errorf("packed to %d bytes; the idle encoder is %p", len(reply), p.encoder.Value())
	}
}

// Other cuts would still work, but no chunk would be shared with a node of another release.
func TestCutsAreStable(t *testing.T) {
	var lengths []int
	err := new(cutter).cut(bytes.NewReader(random(1, 16<<10)), 0, minBits, func(c chunk) bool {
		lengths = append(lengths, c.length)
		return true
	})
	if err != nil || !polynomial.Irreducible() || !slices.Equal(lengths, []int{1110, 4337, 3407, 2507, 1202, 3821}) {
		t.Errorf("got %#v, %v", lengths, err)
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	source := store.NewMemory()
	h := source.PutBlob(random(1, 2<<20))
	var s Server
	for name, request := range map[string][]byte{
		"empty":       nil,
		"unknown":     newRequest(99, h),
		"no hash":     newRequest(opList),
		"many hashes": newRequest(opHas, make([]blob.Hash, maxHashes+1)...),
		"tiny chunks": appendNumbers(newRequest(opList, h), 1, 0),
		"large range": appendNumbers(newRequest(opRead, h), 0, maxContent, 0, 1),
	} {
		if _, err := s.Serve(source, request); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := s.Serve(source, []byte{format + 1}); err == nil || !strings.Contains(err.Error(), "newer") {
		t.Errorf("got %v", err)
	}
}

func TestTheCacheOfListsIsBounded(t *testing.T) {
	var s Server
	for i := range 1000 {
		s.cachePage(pageKey{offset: int64(i)}, make([]byte, 10<<10))
	}
	if held := len(s.pages) * 10 << 10; held > maxCached || s.cachedPage(pageKey{offset: 999}) == nil {
		t.Errorf("the cache holds %d bytes", held)
	}
}

func TestAServerDropsItsDamagedCopyAndServesTheRepairedOne(t *testing.T) {
	data := random(1, 1<<20)
	flipped := slices.Clone(data)
	flipped[1000] ^= 1
	for _, damaged := range [][]byte{flipped, data[:len(data)/2], nil} {
		dir := t.TempDir()
		inBubble(t, func(t *testing.T, f *testFleet) {
			p := f.add("a")
			p.store = openStore(t, dir)
			h := p.store.PutBlob(data)
			path := filepath.Join(dir, "blobs", h.String())
			if err := errors.Join(os.Remove(path), os.WriteFile(path, damaged, 0o600)); err != nil {
				t.Fatal(err)
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			if err := Fetch(ctx, f.job(wantOf(data))); err == nil || p.store.Has(h) || p.moved.Load() > 2<<20 {
				t.Fatalf("got %v after %d bytes; still held: %v", err, p.moved.Load(), p.store.Has(h))
			}
			p.store.PutBlob(data)
			f.mustRun(t, f.job(wantOf(data)))
		})
	}
}

func openStore(t testing.TB, dir string) store.Store {
	t.Helper()
	s, err := store.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func FuzzServe(f *testing.F) {
	source := store.NewMemory()
	h := source.PutBlob(random(1, 20<<10))
	f.Add(newRequest(opWhole, h, h))
	f.Add(appendNumbers(newRequest(opList, h), int64(minBits), 0))
	f.Add(appendNumbers(newRequest(opRead, h), 0, 10, 100, 10))
	var s Server
	f.Fuzz(func(t *testing.T, request []byte) {
		if reply, err := s.Serve(source, request); err == nil && (len(reply) == 0 || len(reply) > maxReply) {
			t.Errorf("a reply of %d bytes", len(reply))
		}
	})
}

func FuzzReply(f *testing.F) {
	const size = 5000
	f.Add(understated())
	f.Add(appendChunk(newReply(0), chunk{length: size}))
	f.Fuzz(func(t *testing.T, reply []byte) {
		body, _ := unpack(reply)
		chunks, _ := parsePage(body, 0, size, minBits)
		if len(body) > maxReply || len(chunks) > 0 && chunks[len(chunks)-1].end() > size {
			t.Errorf("%d bytes gave %v", len(body), chunks)
		}
	})
}
