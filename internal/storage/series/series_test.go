package series

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

type records map[string][]byte

func (r records) Get(key string) ([]byte, error) { return bytes.Clone(r[key]), nil }

func (r records) Keys(prefix string) ([]string, error) {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r)), func(key string) bool { return !strings.HasPrefix(key, prefix) }), nil
}

func (r records) put(key string, value []byte) {
	if r[key] = value; value == nil {
		delete(r, key)
	}
}

func (r records) size() (size int) {
	for _, value := range r {
		size += len(value)
	}
	return size
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func newSeries(r records) Series {
	return Series{Set: NewSet(r, "s/"), Name: "a", Size: DefaultSize, Earliest: math.Inf(-1)}
}

func texts(entries []Entry) (texts []string) {
	for _, e := range entries {
		texts = append(texts, fmt.Sprint(e.Time, " ", string(e.Value)))
	}
	return texts
}

func between(s Series, from, to float64) (entries []Entry) {
	for cursor := s.Cursor(from, to); ; {
		e, ok, err := cursor.Next()
		if check(err); !ok {
			return entries
		}
		entries = append(entries, e)
	}
}

func all(s Series) []Entry { return between(s, math.Inf(-1), math.Inf(1)) }

func TestASeriesIsItsAddsSortedByTime(t *testing.T) {
	for seed := range uint64(20) {
		random, disk := rand.New(rand.NewPCG(seed, 1)), records{}
		s, now := newSeries(disk), 0.0
		other := Series{Set: s.Set, Name: "a/0", Size: DefaultSize}
		var want, saved []Entry
		for i := range 1000 {
			now += float64(random.IntN(3))
			if random.IntN(30) == 0 {
				now -= float64(random.IntN(60))
			}
			e := Entry{Time: now, Value: fmt.Append(bytes.Repeat([]byte{'x'}, random.IntN(1<<random.IntN(13))), i)}
			check(cmp.Or(s.Add(e.Time, e.Value), other.Add(1, nil)))
			want = append(want, e)
			switch random.IntN(60) {
			case 0, 1, 2:
				s.Set.Save(disk.put)
				saved = slices.Clone(want)
			case 3:
				s.Set.Revert()
				want = slices.Clone(saved)
			}
		}
		slices.SortStableFunc(want, func(a, b Entry) int { return cmp.Compare(a.Time, b.Time) })
		from, to := want[len(want)/4].Time, want[len(want)/2].Time
		part := slices.DeleteFunc(slices.Clone(want), func(e Entry) bool { return e.Time < from || e.Time >= to })
		if !slices.Equal(texts(all(s)), texts(want)) || !slices.Equal(texts(between(s, from, to)), texts(part)) ||
			!slices.Equal(texts(must(s.Last(70))), texts(want[len(want)-70:])) || must(s.Count()) != len(want) {
			t.Fatalf("seed %d: the series differs from its model", seed)
		}
	}
}

func TestTheOldestGoWhenItIsFullEvenIfTheDateWentBack(t *testing.T) {
	disk := records{}
	s := newSeries(disk)
	s.Size = 20_000
	for i := range 5000 {
		check(s.Add(float64(1e9+i), []byte("right")))
	}
	if got := all(s); got[len(got)-1].Time-got[0].Time+1 != float64(len(got)) || len(got) < 1000 {
		t.Fatalf("%d entries are left, from %v", len(got), got[0].Time)
	}
	for i := range 500 {
		check(s.Add(float64(i), []byte("wrong")))
	}
	s.Set.Save(disk.put)
	if got := between(s, 0, 500); len(got) != 500 || must(s.Last(1))[0].Time != 1e9+4999 || disk.size() > 20_000 {
		t.Errorf("%d of the new entries are left, in %d bytes", len(got), disk.size())
	}
	if err := s.Add(1, make([]byte, 20_000)); err == nil || !strings.Contains(err.Error(), "raise its size") {
		t.Errorf("got %v", err)
	}
}

func TestExpiredEntriesAreHiddenAtOnceAndDeletedSlowly(t *testing.T) {
	s := newSeries(records{})
	for i := range 1000 {
		check(s.Add(float64(i), nil))
	}
	s.Earliest = 700
	if must(s.Count()) != 300 || len(all(s)) != 300 || len(must(s.Last(500))) != 300 {
		t.Errorf("%d are left", must(s.Count()))
	}
	s.Earliest = 1e9
	check(s.Add(1e9, nil))
	if got := must(s.Count()); got != 1 {
		t.Errorf("%d are left with the date ahead", got)
	}
	s.Earliest = 0
	if got := must(s.Count()); got != 999 {
		t.Errorf("%d are left with the date right again", got)
	}
}

func TestAWalkEndsThoughItAdds(t *testing.T) {
	s := newSeries(records{})
	for i := range 500 {
		check(s.Add(float64(i), nil))
	}
	steps := 0
	for cursor := s.Cursor(0, math.Inf(1)); ; steps++ {
		e, ok, err := cursor.Next()
		if check(err); !ok {
			break
		}
		check(s.Add(e.Time+1000, nil))
	}
	if steps != 500 {
		t.Errorf("%d steps", steps)
	}
}

func TestAnAddWritesLittle(t *testing.T) {
	disk := records{}
	s := newSeries(disk)
	s.Size = 1 << 20
	for i := range 100_000 {
		check(s.Add(float64(i), []byte("21.5")))
	}
	s.Set.Save(disk.put)
	check(s.Add(1e6, []byte("21.5")))
	written := records{}
	s.Set.Save(written.put)
	if written.size() > 2*chunkSize {
		t.Errorf("%d bytes", written.size())
	}
}

func FuzzChunk(f *testing.F) {
	f.Add(encodeChunk([]Entry{{Time: 1, Value: []byte("a"), seq: 1}, {Time: 1, seq: 2}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		s := newSeries(records{"s/a/000000000001": data})
		if count, err := s.Count(); err == nil && count != len(all(s)) {
			t.Errorf("counted %d", count)
		}
	})
}
