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

// spansOf reads a mask as 32 dots of each of two replicas.
func spansOf(mask uint64) Spans {
	var list []Span
	for bit := range uint64(64) {
		if mask>>bit&1 != 0 {
			list = append(list, dot{Replica(bit / 32), bit%32 + 1}.span())
		}
	}
	slices.Reverse(list)
	return normalize(list)
}

func TestSpansBehaveAsSets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 2000 {
		a, b, bit := random.Uint64()|random.Uint64(), random.Uint64(), random.Uint64N(64)
		d, union := dot{Replica(bit / 32), bit%32 + 1}, spansOf(a)
		union.add(spansOf(b &^ a)...)
		if !slices.Equal(union, spansOf(a|b)) || !slices.Equal(spansOf(a).Minus(spansOf(b)), spansOf(a&^b)) ||
			!slices.Equal(spansOf(a).Until(d.span()), spansOf(a&(2<<bit-1))) || spansOf(a).has(d) != (a>>bit&1 != 0) {
			t.Fatalf("wrong for %b and %b at %d", a, b, bit)
		}
	}
}

func TestADotSetStaysAsSmallAsItsRuns(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var set DotSet
	var want uint64
	for range 10_000 {
		mask := uint64(1) << (2 * random.IntN(32))
		want |= mask
		if set.Add(spansOf(mask)...); len(set.list) > 200 {
			t.Fatalf("32 dots take %d runs", len(set.list))
		}
	}
	if got := set.Take(); !slices.Equal(got, spansOf(want)) || len(set.Take()) > 0 {
		t.Errorf("got %v", got)
	}
}

func TestPiecesFitTheirBudgetAndAddUpToTheWhole(t *testing.T) {
	const budget = 500
	random := rand.New(rand.NewPCG(1, 0))
	var whole, byHead, bySplit Store
	for range 2000 {
		whole.Put(Replica(random.IntN(3)), Slot{"o", fmt.Sprint(random.IntN(500))}, strings.Repeat("v", random.IntN(200)))
	}
	merge := func(into *Store, piece Delta) {
		if size := len(piece.Append(nil)); size > budget {
			t.Fatalf("a piece has %d bytes", size)
		}
		into.Merge(piece)
	}
	for more := true; more; {
		var piece Delta
		piece, more = whole.Delta(whole.Seen().Minus(byHead.Seen()), budget)
		merge(&byHead, piece)
	}
	all, _ := whole.Delta(whole.Seen(), math.MaxInt)
	for _, piece := range all.Split(budget) {
		merge(&bySplit, piece)
	}
	for _, copied := range []*Store{&byHead, &bySplit} {
		if !bytes.Equal(snapshot(copied), snapshot(&whole)) || copied.Digest() != whole.Digest() {
			t.Error("the pieces make another store")
		}
	}
}

func TestACounterIsTheSameHoweverItWasReadAlongTheWay(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var watched, unwatched Store
	for range 2000 {
		writer, amount := Replica(random.IntN(20)), random.NormFloat64()*math.Pow(10, float64(random.IntN(30)))
		for _, s := range []*Store{&watched, &unwatched} {
			if _, err := s.Add(writer, "c", amount); err != nil {
				t.Fatal(err)
			}
		}
		watched.Sum("c")
	}
	if got, want := watched.Sum("c"), unwatched.Sum("c"); got != want || got == 0 {
		t.Errorf("got %v, want %v", got, want)
	}
}
