package fifo

import (
	"slices"
	"testing"
)

func TestOrderHoldsWhileTheRingGrowsAndShrinks(t *testing.T) {
	var q Queue[int]
	next := 0
	pop := func() {
		if got := q.Pop(); got != next {
			t.Fatalf("got %d, want %d", got, next)
		}
		next++
	}
	for i := range 100000 {
		if q.Push(i); i%3 == 0 {
			pop()
		}
	}
	for q.Len() > 2 {
		pop()
	}
	if len(q.ring) > 1024 {
		t.Errorf("2 items keep a ring of %d", len(q.ring))
	}
	if rest := slices.Collect(q.Drain()); !slices.Equal(rest, []int{99998, 99999}) || q.Len() != 0 {
		t.Errorf("drained %v, leaving %d", rest, q.Len())
	}
}

func TestPopBackTakesTheNewest(t *testing.T) {
	var q Queue[int]
	for i := range smallRing + 3 { // so that the back wraps around
		if q.Push(i); q.Len() > 5 {
			q.Pop()
		}
	}
	got := []int{q.PopBack(), q.PopBack(), q.PopBack(), q.PopBack(), q.Pop()}
	if want := []int{18, 17, 16, 15, 14}; !slices.Equal(got, want) || q.Len() != 0 {
		t.Errorf("got %v, leaving %d; want %v", got, q.Len(), want)
	}
}
