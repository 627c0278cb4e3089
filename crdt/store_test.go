package crdt

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func snapshot(s *Store) []byte { return s.Encode(s.Seen()) }

// join returns the snapshot of a new store that has loaded the records.
func join(t *testing.T, records ...[]byte) []byte {
	t.Helper()
	var joined Store
	for _, record := range records {
		if err := joined.Load(record); err != nil {
			t.Fatal(err)
		}
	}
	return snapshot(&joined)
}

func randomWrite(s *Store, writer Replica, random *rand.Rand) Spans {
	switch slot, roll := (Slot{"m", fmt.Sprint(random.IntN(4))}), random.IntN(20); {
	case roll < 10:
		return s.Put(writer, slot, fmt.Sprint(random.IntN(3)))
	case roll < 15:
		return s.Delete(slot)
	case roll < 16:
		return s.Clear("m")
	}
	touched, _ := s.Add(writer, "c", random.NormFloat64())
	return touched
}

// Three replicas write and see some of each other's deltas, which are then merged in other ways.
func TestMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var replicas [3]Store
		var deltas, snapshots [][]byte
		for range 30 {
			i := random.IntN(3)
			deltas = append(deltas, replicas[i].Encode(randomWrite(&replicas[i], Replica(i), random)))
			if err := replicas[random.IntN(3)].Load(deltas[random.IntN(len(deltas))]); err != nil {
				t.Fatal(err)
			}
		}
		equal := func(law string, a, b []byte) {
			if !bytes.Equal(a, b) {
				t.Fatalf("seed %d: not %s", seed, law)
			}
		}
		for i := range replicas {
			snapshots = append(snapshots, snapshot(&replicas[i]))
			if own, _ := replicas[i].Delta(replicas[i].Seen(), math.MaxInt); len(replicas[i].Merge(own)) > 0 {
				t.Fatalf("seed %d: merging itself was news", seed)
			}
		}
		pool := slices.Concat(snapshots, snapshots, snapshots, deltas)
		for range 10 {
			a, b, c := pool[random.IntN(len(pool))], pool[random.IntN(len(pool))], pool[random.IntN(len(pool))]
			equal("commutative", join(t, a, b), join(t, b, a))
			equal("associative", join(t, join(t, a, b), c), join(t, a, join(t, b, c)))
			equal("idempotent", join(t, a, a), a)
		}
		deliveries := slices.Repeat(deltas, 2)
		random.Shuffle(len(deliveries), func(i, j int) { deliveries[i], deliveries[j] = deliveries[j], deliveries[i] })
		equal("the same under any delivery", join(t, deliveries...), join(t, snapshots...))
	}
}

func send(from, to *Store, touched Spans) {
	delta, _ := from.Delta(touched, math.MaxInt)
	to.Merge(delta)
}

func TestConcurrentWritesHaveOneWinnerUntilALaterWrite(t *testing.T) {
	slot := Slot{"m", "k"}
	for later := range 2 {
		var stores [2]Store
		fromFirst, fromSecond := stores[0].Put(0, slot, "a"), stores[1].Put(1, slot, "b")
		send(&stores[0], &stores[1], fromFirst)
		send(&stores[1], &stores[0], fromSecond)
		first, _ := stores[0].Get(slot)
		if second, _ := stores[1].Get(slot); first != second {
			t.Errorf("the winners are %s and %s", first, second)
		}
		send(&stores[later], &stores[1-later], stores[later].Put(Replica(later), slot, "later"))
		if got, _ := stores[1-later].Get(slot); got != "later" {
			t.Errorf("a later write by %d lost to %s", later, got)
		}
	}
}

func TestRemovedKeysLeaveNothingBehind(t *testing.T) {
	var a, b Store
	for i := range 5000 {
		slot := Slot{"m", fmt.Sprint(i)}
		send(&a, &b, a.Put(1, slot, "value"))
		send(&b, &a, b.Delete(slot))
	}
	if size := len(snapshot(&a)); size > 32 || a.Size() > 32 {
		t.Errorf("an empty map takes %d bytes, and is estimated at %d", size, a.Size())
	}
}

func TestAnUnreadableRecordChangesNothing(t *testing.T) {
	var writer, reader Store
	good := writer.Encode(writer.Put(1, Slot{"s", "x"}, ""))
	for want, record := range map[string][]byte{
		"another type": {1, 'm', 0, 0}, "newer luat-go": {2}, "cut short": good[:len(good)-1], "stray": append(good, 0),
	} {
		if err := reader.Load(record); err == nil || !strings.Contains(err.Error(), want) || len(reader.Seen()) > 0 {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	var seed Store
	random := rand.New(rand.NewPCG(1, 0))
	for i := range 12 {
		f.Add(seed.Encode(randomWrite(&seed, Replica(i%3), random)))
	}
	base := snapshot(&seed)
	f.Add(base)
	f.Fuzz(func(t *testing.T, record []byte) {
		if new(Store).Load(record) != nil {
			return
		}
		if joined := join(t, base, record); !bytes.Equal(join(t, joined), joined) || !bytes.Equal(join(t, joined, record), joined) {
			t.Error("it does not read back, or is news twice")
		}
	})
}
