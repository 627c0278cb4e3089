package delivery

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/luat-go/luat-go/internal/wire"
)

type frame struct {
	header []byte
	items  []Item[int]
}

// side is a node that sends the numbers 1, 2, 3…; multiples of 3 are durable.
type side struct {
	Session[int]
	self     Incarnation
	incoming []frame
	state    []int // goes back with a crash
	ran      []int // does not
	pushed   int
	promised []int // durable, and in a checkpoint

	savedMark  Mark
	savedItems []Item[int]
	savedState []int
}

func (s *side) push() {
	s.pushed++
	s.Push(s.self, Messages, &Item[int]{Value: s.pushed, Size: 50 << 10, Durable: s.pushed%3 == 0})
}

func (s *side) checkpoint() {
	s.savedMark, s.savedState, s.savedItems = s.Mark(), slices.Clone(s.state), nil
	for _, item := range s.Items(Messages) {
		s.savedItems = append(s.savedItems, *item)
		if item.Durable && !slices.Contains(s.promised, item.Value) {
			s.promised = append(s.promised, item.Value)
		}
	}
	s.Saved(s.savedMark)
}

func (s *side) restart(crash bool, nonce uint64) {
	s.self.Run++
	s.self.Nonce = nonce
	if crash {
		s.self.Crash = s.self.Run
	} else {
		s.checkpoint()
	}
	s.Session, s.state = Session[int]{}, slices.Clone(s.savedState)
	s.Restore(s.savedMark)
	for _, item := range s.savedItems {
		item.Sent = item.Sent || crash
		s.Requeue(Messages, &item)
	}
	s.Reconnect(false)
	s.checkpoint()
}

func (s *side) flush(to *side) {
	for {
		header, items, ok := s.Next(s.self, nil)
		if !ok {
			return
		}
		f := frame{header: header.Append(nil)}
		for _, item := range items {
			f.items = append(f.items, *item)
		}
		to.incoming = append(to.incoming, f)
	}
}

func (s *side) receive(t *testing.T, f frame) {
	r := wire.NewReader(f.header)
	header, err := ReadHeader(&r)
	if err != nil {
		t.Fatal(err)
	}
	outcome := s.Accept(s.self, &header)
	if outcome.LaterRun != 0 {
		s.self.Run = outcome.LaterRun + 1
		s.self.Crash = s.self.Run
		s.Renumber(s.self)
	}
	for _, item := range f.items {
		if outcome.Take && s.Fresh(header.Lane, item.Seq, item.Size) {
			s.state, s.ran = append(s.state, item.Value), append(s.ran, item.Value)
		}
	}
}

func drain(t *testing.T, sides [2]*side) {
	for range 200 {
		for i, s := range sides {
			s.checkpoint()
			s.Tick(false)
			s.flush(sides[1-i])
			for _, f := range s.incoming {
				s.receive(t, f)
			}
			s.incoming = nil
		}
	}
	if !sides[0].Idle() || !sides[1].Idle() {
		t.Fatal("the sessions never drained")
	}
}

func newSides() [2]*side {
	return [2]*side{{self: Incarnation{Birth: 1, Run: 1}}, {self: Incarnation{Birth: 2, Run: 1}}}
}

func runFaults(t *testing.T, seed uint64, crashes bool) [2]*side {
	random, sides := rand.New(rand.NewPCG(seed, 0)), newSides()
	for range 600 {
		i := random.IntN(2)
		s := sides[i]
		switch step := random.IntN(100); {
		case step < 20:
			s.push()
		case step < 45:
			s.flush(sides[1-i])
		case step < 80 && len(s.incoming) > 0:
			at := random.IntN(min(3, len(s.incoming)))
			if step < 74 {
				s.receive(t, s.incoming[at])
			}
			if step > 48 {
				s.incoming = slices.Delete(s.incoming, at, at+1)
			}
		case step < 92:
			s.Tick(false)
		case step < 96:
			s.checkpoint()
		case step < 98:
			s.Reconnect(false)
		default:
			s.restart(crashes && step == 99, random.Uint64())
		}
	}
	drain(t, sides)
	return sides
}

func TestWithoutACrashEverythingArrivesOnceAndInOrder(t *testing.T) {
	for seed := range uint64(200) {
		sides := runFaults(t, seed, false)
		for i, s := range sides {
			if got := sides[1-i].ran; len(got) != s.pushed || !slices.IsSorted(got) || len(slices.Compact(got)) != s.pushed {
				t.Fatalf("seed %d: sent 1..%d, got %v", seed, s.pushed, got)
			}
		}
	}
}

func TestACrashRepeatsNothingOrdinaryAndLosesNothingDurable(t *testing.T) {
	for seed := range uint64(500) {
		sides := runFaults(t, seed, true)
		for i, sender := range sides {
			receiver := sides[1-i]
			ordinary := slices.DeleteFunc(receiver.ran, func(n int) bool { return n%3 == 0 })
			for _, list := range [][]int{ordinary, receiver.state} {
				if !slices.IsSorted(list) || len(slices.Compact(slices.Clone(list))) != len(list) {
					t.Fatalf("seed %d: repeated or out of order: %v", seed, list)
				}
			}
			durable := slices.DeleteFunc(receiver.state, func(n int) bool { return n%3 != 0 })
			if !slices.Equal(durable, sender.promised) {
				t.Fatalf("seed %d: the state saw %v, want %v", seed, durable, sender.promised)
			}
		}
	}
}

func TestANodeRestoredFromABackupIsHeardAgain(t *testing.T) {
	sides := newSides()
	backup := *sides[0]
	sides[0].restart(false, 7)
	sides[0].push()
	drain(t, sides)

	*sides[0] = backup
	sides[0].pushed = 1
	sides[0].restart(false, 8)
	sides[0].push()
	drain(t, sides)
	if got := sides[1].ran; !slices.Equal(got, []int{1, 2}) {
		t.Fatalf("got %v", got)
	}
}
