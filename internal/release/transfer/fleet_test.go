package transfer

import (
	"bytes"
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// testPeer is a server whose replies a test may replace.
type testPeer struct {
	store  store.Store
	server Server
	tamper func(ctx context.Context, request, reply []byte) ([]byte, error)

	requests, moved atomic.Int64
}

// testFleet is one receiver and the peers that it can ask.
type testFleet struct {
	store store.Store
	log   bytes.Buffer

	mu    sync.Mutex
	order []string
	peers map[string]*testPeer
}

func newFleet() *testFleet {
	return &testFleet{store: store.NewMemory(), peers: map[string]*testPeer{}}
}

func (f *testFleet) add(name string, blobs ...[]byte) *testPeer {
	p := &testPeer{store: store.NewMemory()}
	for _, data := range blobs {
		p.store.PutBlob(data)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.order, f.peers[name] = append(f.order, name), p
	return p
}

func (f *testFleet) ask(ctx context.Context, name string, request []byte) ([]byte, error) {
	f.mu.Lock()
	p := f.peers[name]
	f.mu.Unlock()
	reply, err := p.server.Serve(p.store, request)
	if err == nil && p.tamper != nil {
		reply, err = p.tamper(ctx, request, reply)
	}
	p.requests.Add(1)
	p.moved.Add(int64(len(request) + len(reply)))
	return reply, err
}

func (f *testFleet) job(wanted ...Want) Job {
	return Job{
		Store: f.store, Wanted: wanted, Ask: f.ask, Logger: slog.New(slog.NewTextHandler(&f.log, nil)),
		Peers: func() []string {
			f.mu.Lock()
			defer f.mu.Unlock()
			return f.order
		},
	}
}

// mustRun runs a job, and checks that the store then has every blob intact.
func (f *testFleet) mustRun(t testing.TB, job Job) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	if err := Fetch(ctx, job); err != nil {
		t.Fatalf("%v\n%s", err, &f.log)
	}
	for _, want := range job.Wanted {
		if err := f.store.VerifyBlob(want.Hash); err != nil {
			t.Fatal(err)
		}
	}
}

func wantOf(data []byte, like ...blob.Hash) Want {
	return Want{Hash: blob.Sum(data), Size: int64(len(data)), Like: like}
}

func noise(seed byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{seed}) }

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = noise(seed).Read(data)
	return data
}

func opOf(request []byte) byte { return request[1] }

func slow(_ context.Context, _, reply []byte) ([]byte, error) {
	time.Sleep(10 * time.Millisecond)
	return reply, nil
}

func silent(ctx context.Context, _, _ []byte) ([]byte, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func flipLastByte(_ context.Context, request, reply []byte) ([]byte, error) {
	if op := opOf(request); op == opRead || op == opWhole {
		reply[len(reply)-1] ^= 1
	}
	return reply, nil
}
