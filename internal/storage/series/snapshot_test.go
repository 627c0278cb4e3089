package series

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestASnapshotIsOfOneMomentWhateverFollows(t *testing.T) {
	for seed := range uint64(20) {
		random, stored := rand.New(rand.NewPCG(seed, 0)), records{}
		live := Series{NewSet(stored, "old/"), "a/b", 20000, math.Inf(-1)}
		work := func(adds int) {
			for range adds {
				check(live.Add(float64(random.IntN(500)), fmt.Appendf(nil, "%050d", random.Int())))
				if random.IntN(40) == 0 {
					live.Set.Save(stored.put)
				}
			}
		}
		work(500)
		want, snapshot, copied := must(live.Last(1000)), live.Set.Snapshot(), records{}
		work(30)
		check(snapshot.Each(func(key string, value []byte) error {
			copied.put("new/"+key, value)
			work(30)
			return CheckRecord(key, value)
		}))
		snapshot.Close()

		maps.Copy(stored, copied)
		live.Set.Switch("new/")
		if got := must(live.Last(1000)); !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: got %d entries, want %d others", seed, len(got), len(want))
		}
	}
}

func TestASnapshotThatFallsBehindFailsAndFreesItsMemory(t *testing.T) {
	stored := records{}
	live := Series{NewSet(stored, ""), "s", maxKept + 4<<20, math.Inf(-1)}
	fill := func() {
		for range 40 {
			check(live.Add(0, make([]byte, 1<<20)))
			live.Set.Save(stored.put)
		}
	}
	fill()
	snapshot := live.Set.Snapshot()
	fill()
	if err := snapshot.Each(func(string, []byte) error { return nil }); err == nil || snapshot.kept != nil {
		t.Errorf("got %v, and %d records are kept", err, len(snapshot.kept))
	}
}
