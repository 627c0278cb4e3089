package dots

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"slices"
	"sort"
)

// Replica identifies a writer.
type Replica uint64

// ReplicaOf returns the identity that follows from a writer's name.
func ReplicaOf(name string) Replica {
	sum := sha256.Sum256([]byte(name))
	return Replica(binary.BigEndian.Uint64(sum[:]))
}

// Dot names one write: the Seq-th of its replica, from 1.
type Dot struct {
	Replica Replica
	Seq     uint64
}

// Compare orders dots by replica, then by number.
func (d Dot) Compare(other Dot) int {
	if d.Replica != other.Replica {
		return cmp.Compare(d.Replica, other.Replica)
	}
	return cmp.Compare(d.Seq, other.Seq)
}

func (d Dot) span() Span { return Span{d.Replica, d.Seq, d.Seq} }

// Span is a run of one replica's dots, both ends included.
type Span struct {
	Replica     Replica
	First, Last uint64
}

// Start returns the span's first dot.
func (s Span) Start() Dot { return Dot{s.Replica, s.First} }

// End returns the span's last dot.
func (s Span) End() Dot { return Dot{s.Replica, s.Last} }

// Spans is a set of dots, as runs that are in order and do not overlap.
type Spans []Span

// Gather adds span to a list that need not be in order, by extending the last run if it can.
func Gather(list []Span, span Span) []Span {
	if n := len(list); n > 0 {
		if last := &list[n-1]; last.Replica == span.Replica && span.First <= last.Last+1 && last.First <= span.Last+1 {
			last.First, last.Last = min(last.First, span.First), max(last.Last, span.Last)
			return list
		}
	}
	return append(list, span)
}

// Normalize turns any list into a set with the fewest runs. It reuses the list's memory.
func Normalize(list []Span) Spans {
	slices.SortFunc(list, func(a, b Span) int { return a.Start().Compare(b.Start()) })
	set := list[:0]
	for _, span := range list {
		set = Gather(set, span)
	}
	return set
}

// search finds the first run that does not end before dot.
func (s Spans) search(dot Dot) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End().Compare(dot) >= 0 })
}

func (s Spans) has(dot Dot) bool {
	i := s.search(dot)
	return i < len(s) && s[i].Start().Compare(dot) <= 0
}

// within yields the parts of s that lie in span.
func (s Spans) within(span Span) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		for _, run := range s[s.search(span.Start()):] {
			if run.Start().Compare(span.End()) > 0 || !yield(Span{span.Replica, max(run.First, span.First), min(run.Last, span.Last)}) {
				return
			}
		}
	}
}

// Minus returns the dots of s that other lacks.
func (s Spans) Minus(other Spans) Spans {
	var rest Spans
	for _, span := range s {
		for cut := range other.within(span) {
			if cut.First > span.First {
				rest = append(rest, Span{span.Replica, span.First, cut.First - 1})
			}
			span.First = cut.Last + 1
		}
		if span.First <= span.Last {
			rest = append(rest, span)
		}
	}
	return rest
}

// Until returns the dots of s up to and including last.
func (s Spans) Until(last Dot) Spans {
	i := s.search(last)
	head := slices.Clip(s[:i])
	if i < len(s) && s[i].Start().Compare(last) <= 0 {
		head = append(head, Span{last.Replica, s[i].First, last.Seq})
	}
	return head
}

// add joins dots that s lacks. It touches only their neighbors unless they are many.
func (s *Spans) add(fresh ...Span) {
	if len(fresh) > 64 {
		*s = Normalize(append(*s, fresh...))
		return
	}
	for _, span := range fresh {
		from := s.search(Dot{span.Replica, span.First - 1})
		to := from
		for ; to < len(*s) && (*s)[to].Replica == span.Replica && (*s)[to].First <= span.Last+1; to++ {
			span.First, span.Last = min(span.First, (*s)[to].First), max(span.Last, (*s)[to].Last)
		}
		*s = slices.Replace(*s, from, to, span)
	}
}
