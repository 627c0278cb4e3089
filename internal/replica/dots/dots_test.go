package dots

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
			list = append(list, Dot{Replica(bit / 32), bit%32 + 1}.span())
		}
	}
	slices.Reverse(list)
	return Normalize(list)
}

func TestSpansBehaveAsSets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 2000 {
		a, b, bit := random.Uint64()|random.Uint64(), random.Uint64(), random.Uint64N(64)
		dot, union := Dot{Replica(bit / 32), bit%32 + 1}, spansOf(a)
		union.add(spansOf(b &^ a)...)
		if !slices.Equal(union, spansOf(a|b)) || !slices.Equal(spansOf(a).Minus(spansOf(b)), spansOf(a&^b)) ||
			!slices.Equal(spansOf(a).Until(dot), spansOf(a&(2<<bit-1))) || spansOf(a).has(dot) != (a>>bit&1 != 0) {
			t.Fatalf("wrong for %b and %b at %d", a, b, bit)
		}
	}
}

func TestPiecesFitTheirBudgetAndAddUpToTheWhole(t *testing.T) {
	const budget = 500
	random := rand.New(rand.NewPCG(1, 0))
	var whole, byHead, bySplit Store
	for range 2000 {
		whole.Put(nil, Replica(random.IntN(3)), Slot{"o", fmt.Sprint(random.IntN(500))}, strings.Repeat("v", random.IntN(200)))
	}
	merge := func(into *Store, piece Delta) {
		if size := len(AppendDelta(nil, piece)); size > budget {
			t.Fatalf("a piece has %d bytes", size)
		}
		into.Merge(piece)
	}
	for more := true; more; {
		var piece Delta
		piece, more = whole.Head(whole.Seen().Minus(byHead.Seen()), budget)
		merge(&byHead, piece)
	}
	for _, piece := range whole.Slice(whole.Seen()).Split(budget) {
		merge(&bySplit, piece)
	}
	for _, copied := range []*Store{&byHead, &bySplit} {
		if !bytes.Equal(copied.Encode(0), whole.Encode(0)) || copied.Digest() != whole.Digest() {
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
			if _, err := s.Add(nil, writer, "c", amount); err != nil {
				t.Fatal(err)
			}
		}
		watched.Sum("c")
	}
	if got, want := watched.Sum("c"), unwatched.Sum("c"); got != want || got == 0 {
		t.Errorf("got %v, want %v", got, want)
	}
}
