package crdt

import "iter"

// The most bytes that encoding adds to an entry's texts, and that a span takes.
const (
	entryOverhead = 48
	spanSize      = 28
)

// Delta is part of a store: live entries in the order of their dots, and dots that are live no more.
type Delta struct {
	Live []Entry
	Dead Spans
}

// Empty reports whether merging d would change no store.
func (d Delta) Empty() bool { return len(d.Live) == 0 && len(d.Dead) == 0 }

func (e *Entry) size() int { return entryOverhead + len(e.Object) + len(e.Key) + len(e.Value) }

// runs yields in order the dots that the store has seen: each live one with its entry, and each run of dead ones with nil.
func (s *Store) runs(dots Spans) iter.Seq2[Span, *sibling] {
	return func(yield func(Span, *sibling) bool) {
		for _, wanted := range dots {
			for span := range s.seen.within(wanted) {
				for live := range s.liveIn(span) {
					if span.First < live.seq && !yield(Span{span.Replica, span.First, live.seq - 1}, nil) || !yield(live.span(), live) {
						return
					}
					span.First = live.seq + 1
				}
				if span.First <= span.Last && !yield(span, nil) {
					return
				}
			}
		}
	}
}

// Delta returns what the store knows of some dots. It stops before the encoding would pass about
// budget bytes, and says whether it did. It takes the first entry whatever its size.
func (s *Store) Delta(dots Spans, budget int) (delta Delta, more bool) {
	for span, live := range s.runs(dots) {
		size := spanSize
		if live != nil {
			size = live.size()
		}
		if budget -= size; budget < 0 && !delta.Empty() {
			return delta, true
		}
		if live != nil {
			delta.Live = append(delta.Live, live.Entry)
		} else {
			delta.Dead = append(delta.Dead, span)
		}
	}
	return delta, false
}

// Dead is the Dead of a whole Delta, without the cost of copying entries.
func (s *Store) Dead(dots ...Span) (dead Spans) {
	for span, live := range s.runs(dots) {
		if live == nil {
			dead = append(dead, span)
		}
	}
	return dead
}

// Split cuts d into pieces of about budget bytes, or of one larger entry. The dead come last,
// so that a key that was overwritten is never missing between two pieces.
func (d Delta) Split(budget int) (pieces []Delta) {
	for !d.Empty() {
		live, room := 0, budget
		for ; live < len(d.Live) && (live == 0 || d.Live[live].size() <= room); live++ {
			room -= d.Live[live].size()
		}
		dead := 0
		if live == len(d.Live) {
			dead = min(len(d.Dead), max(room/spanSize, 1))
		}
		pieces = append(pieces, Delta{d.Live[:live], d.Dead[:dead]})
		d = Delta{d.Live[live:], d.Dead[dead:]}
	}
	return pieces
}
