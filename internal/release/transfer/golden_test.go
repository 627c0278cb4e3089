package transfer

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// Fetch asks as version 1 did and reads its replies, and a Server gives replies with the same content.
func TestATransferOfVersion1(t *testing.T) {
	var large []byte
	for line := range 3000 {
		large = fmt.Appendf(large, "line %d\n", line)
	}
	edited := slices.Concat(large[:15000], []byte("an edit"), large[15000:])
	source, target := store.NewMemory(), store.NewMemory()
	small, changed, like := source.PutBlob([]byte("hello")), source.PutBlob(edited), target.PutBlob(large)

	var server Server
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	steps := []string{"has", "whole", "list", "read"}
	ask := func(_ context.Context, _ string, request []byte) ([]byte, error) {
		name := "transfer-" + steps[0]
		steps = steps[1:]
		golden.Frame(t, name, request)
		served, err := server.Serve(source, request)
		reply := golden.File(t, "frames/"+name+"-reply")
		got, _ := unpack(served)
		if want, _ := unpack(reply); err != nil || len(want) == 0 || !bytes.Equal(got, want) {
			t.Errorf("%s is answered with %.100q, %v; want %.100q", name, got, err, want)
		}
		if t.Failed() {
			cancel()
		}
		return reply, nil
	}

	if Holds(ctx, ask, "peer", []blob.Hash{small, like}) {
		t.Fatal("the peer holds a blob that it said it lacks")
	}
	for _, want := range []Want{{Hash: small, Size: 5}, {Hash: changed, Size: int64(len(edited)), Like: []blob.Hash{like}}} {
		err := Fetch(ctx, Job{Store: target, Wanted: []Want{want}, Peers: func() []string { return []string{"peer"} }, Ask: ask})
		if err != nil || target.VerifyBlob(want.Hash) != nil {
			t.Fatalf("fetching %d bytes: %v", want.Size, err)
		}
	}
}
