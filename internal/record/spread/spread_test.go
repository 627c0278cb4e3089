package spread

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

var owner, _ = trust.NewFleet("shop")

func newExchange() Exchange {
	return Exchange{Set: record.NewSet(owner.Fleet, trust.Revocations{}), Merged: func(string, record.Learnt, error) {}}
}

func write(t testing.TB, e *Exchange, name string, size int) {
	change := record.PlainSetting("till", "", name, strings.Repeat("x", size))
	records, err := e.Set.Sign(record.Signer{Membership: owner.Membership()}, record.Stamp{Version: e.Set.Next(record.Version{}, change)}, change)
	if err := errors.Join(err, e.Merge("", e.Set.Batch(records...))); err != nil {
		t.Fatal(err)
	}
}

func TestAChainAgreesThroughLossesAndThenIsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var requests, largest atomic.Int64
		var cut atomic.Bool
		nodes := map[string]*Gossip{}
		for _, id := range []string{"a", "b", "c"} {
			e := newExchange()
			e.Request = func(_ context.Context, to string, payload []byte) ([]byte, error) {
				requests.Add(1)
				if cut.Load() {
					return nil, errors.New("cut")
				}
				reply, err := nodes[to].Serve(id, payload, nil)
				if size := int64(max(len(payload), len(reply))); size > largest.Load() {
					largest.Store(size)
				}
				return reply, err
			}
			nodes[id] = NewGossip(e, clock.System{})
			defer nodes[id].Close()
		}
		agree := func(want int) {
			t.Helper()
			time.Sleep(time.Minute)
			for id, g := range nodes {
				if got := len(g.Set.List(record.Setting, "till")); got != want {
					t.Fatalf("%s has %d settings, want %d", id, got, want)
				}
			}
		}
		for i := range 20 {
			write(t, nodes["a"].Exchange, fmt.Sprint("a", i), 8<<10)
			write(t, nodes["c"].Exchange, fmt.Sprint("c", i), 8<<10)
		}
		nodes["a"].SetPartners([]string{"b"})
		nodes["b"].SetPartners([]string{"a", "c"})
		nodes["c"].SetPartners([]string{"b"})
		agree(40)
		cut.Store(true)
		write(t, nodes["a"].Exchange, "lost", 1)
		time.Sleep(time.Hour)
		cut.Store(false)
		agree(41)
		before := requests.Load()
		time.Sleep(24 * time.Hour)
		if more := requests.Load() - before; more > 0 || largest.Load() > 2*pageSize {
			t.Errorf("%d requests in an idle day, and the largest had %d bytes", more, largest.Load())
		}
	})
}

func FuzzExchange(f *testing.F) {
	e := newExchange()
	write(f, &e, "colour", 3)
	f.Add(wire.Marshal(request{Batch: e.Set.Batch(e.Set.All()...), Digest: []byte{1}, Want: joinIDs(e.Set.IDs(false))}))
	f.Add(wire.Marshal(reply{Differs: true, Have: make([]byte, 40), Answered: -1}))
	f.Fuzz(func(t *testing.T, data []byte) {
		e.Request = func(context.Context, string, []byte) ([]byte, error) { return data, nil }
		_, _ = e.Serve("peer", data, func() error { return nil })
		_ = e.Sync(t.Context(), "peer")
		if got := len(e.Set.All()); got != 1 {
			t.Errorf("the set has %d records", got)
		}
	})
}
