package crdt_test

import (
	"bytes"
	"encoding"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/crdt"
)

type replicated[T any] interface {
	*T
	Merge(*T) bool
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

func encoded(value encoding.BinaryMarshaler) []byte {
	data, _ := value.MarshalBinary()
	return data
}

func join[T any, P replicated[T]](parts ...P) P {
	joined := P(new(T))
	for _, part := range parts {
		joined.Merge(part)
	}
	return joined
}

// checkLaws lets three replicas write and see some of each other's deltas, then merges those in other ways.
func checkLaws[T any, P replicated[T]](t *testing.T, write func(P, string, *rand.Rand) P) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		replicas, deltas := []P{new(T), new(T), new(T)}, []P{}
		for range 30 {
			i := random.IntN(3)
			deltas = append(deltas, write(replicas[i], fmt.Sprint(i), random))
			replicas[random.IntN(3)].Merge(deltas[random.IntN(len(deltas))])
		}
		equal := func(law string, a, b P) {
			if !bytes.Equal(encoded(a), encoded(b)) {
				t.Fatalf("seed %d: not %s", seed, law)
			}
		}
		pool := slices.Concat(replicas, replicas, replicas, deltas)
		for range 10 {
			a, b, c := pool[random.IntN(len(pool))], pool[random.IntN(len(pool))], pool[random.IntN(len(pool))]
			equal("commutative", join(a, b), join(b, a))
			equal("associative", join(join(a, b), c), join(a, join(b, c)))
			equal("idempotent", join(a, a), a)
			if P.Merge(a, a) {
				t.Fatalf("seed %d: merging itself was news", seed)
			}
			decoded := P(new(T))
			if err := decoded.UnmarshalBinary(encoded(a)); err != nil {
				t.Fatal(err)
			}
			equal("read back", decoded, a)
		}
		deliveries := slices.Repeat(deltas, 2)
		random.Shuffle(len(deliveries), func(i, j int) { deliveries[i], deliveries[j] = deliveries[j], deliveries[i] })
		equal("the same under any delivery", join(deliveries...), join(replicas...))
	}
}

func TestCounterLaws(t *testing.T) {
	checkLaws(t, func(c *crdt.Counter, replica string, random *rand.Rand) *crdt.Counter {
		delta, _ := c.Add(replica, random.NormFloat64())
		return delta
	})
}

func TestSetLaws(t *testing.T) {
	checkLaws(t, func(s *crdt.Set, replica string, random *rand.Rand) *crdt.Set {
		if element := fmt.Sprint(random.IntN(4)); random.IntN(3) > 0 {
			return s.Add(replica, element)
		}
		return s.Remove(fmt.Sprint(random.IntN(4)))
	})
}

func TestMapLaws(t *testing.T) {
	checkLaws(t, func(m *crdt.Map, replica string, random *rand.Rand) *crdt.Map {
		if key := fmt.Sprint(random.IntN(4)); random.IntN(3) > 0 {
			return m.Set(replica, key, fmt.Append(nil, random.Int()))
		}
		return m.Delete(fmt.Sprint(random.IntN(4)))
	})
}

func TestCounterRefusesWhatIsNotFinite(t *testing.T) {
	var counter crdt.Counter
	if _, err := counter.Add("a", math.MaxFloat64); err != nil {
		t.Fatal(err)
	}
	for _, amount := range []float64{math.NaN(), math.Inf(-1), math.MaxFloat64} {
		if _, err := counter.Add("a", amount); err == nil || counter.Value() != math.MaxFloat64 {
			t.Errorf("adding %v gives %v, %v", amount, counter.Value(), err)
		}
	}
}

func TestConcurrentWritesHaveOneWinnerUntilALaterWrite(t *testing.T) {
	var a, b crdt.Map
	fromA, fromB := a.Set("a", "k", []byte("a")), b.Set("b", "k", []byte("b"))
	a.Merge(fromB)
	b.Merge(fromA)
	atA, _ := a.Get("k")
	if atB, _ := b.Get("k"); !bytes.Equal(atA, atB) {
		t.Errorf("the winners are %s and %s", atA, atB)
	}
	for name, writer := range map[string]*crdt.Map{"a": &a, "b": &b} {
		if got, _ := join(fromA, fromB, writer.Set(name, "k", []byte("later"))).Get("k"); string(got) != "later" {
			t.Errorf("a later write by %s lost to %s", name, got)
		}
	}
}

func TestRemovedKeysLeaveNothingBehind(t *testing.T) {
	var a, b crdt.Map
	for i := range 5000 {
		b.Merge(a.Set("a", fmt.Sprint(i), []byte("value")))
		a.Merge(b.Delete(fmt.Sprint(i)))
	}
	if size := len(encoded(&a)); size > 32 {
		t.Errorf("an empty map takes %d bytes", size)
	}
}

func TestUnreadableDataChangesNothing(t *testing.T) {
	var set crdt.Set
	good := encoded(set.Add("a", "x"))
	for want, data := range map[string][]byte{
		"another type": encoded(&crdt.Map{}), "newer luat-go": {2}, "cut short": good[:len(good)-1], "stray": append(good, 0),
	} {
		if err := set.UnmarshalBinary(data); err == nil || !strings.Contains(err.Error(), want) || !set.Has("x") {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func FuzzUnmarshalMap(f *testing.F) {
	var seed crdt.Map
	for _, key := range []string{"a", "b", "a"} {
		seed.Set(key, key, []byte("value"))
	}
	f.Add(encoded(&seed))
	f.Fuzz(func(t *testing.T, data []byte) {
		var m, again crdt.Map
		if m.UnmarshalBinary(data) != nil {
			return
		}
		if err := again.UnmarshalBinary(encoded(&m)); err != nil || !bytes.Equal(encoded(join(&again, &seed)), encoded(join(&m, &seed))) {
			t.Errorf("it does not read back: %v", err)
		}
	})
}

func BenchmarkMapMergeDelta(b *testing.B) {
	for _, keys := range []int{100, 100_000} {
		b.Run(fmt.Sprint(keys, "keys"), func(b *testing.B) {
			var writer, reader crdt.Map
			for i := range keys {
				writer.Set("a", fmt.Sprint(i), nil)
			}
			reader.Merge(&writer)
			for i := 0; b.Loop(); i++ {
				reader.Merge(writer.Set("a", fmt.Sprint(i*7919%keys), nil))
			}
		})
	}
}
