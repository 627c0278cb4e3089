package crdt

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// Replica identifies a writer. Two must never share one, and one
// that goes back to an earlier copy of its store must take a new one.
type Replica uint64

// dot names one write: the seq-th of its replica, from 1.
type dot struct {
	replica Replica
	seq     uint64
}

func (d dot) compare(other dot) int {
	if d.replica != other.replica {
		return cmp.Compare(d.replica, other.replica)
	}
	return cmp.Compare(d.seq, other.seq)
}

func (d dot) span() Span { return Span{d.replica, d.seq, d.seq} }

// Span is a run of one replica's dots, both ends included.
type Span struct {
	Replica     Replica
	First, Last uint64
}

func (s Span) start() dot { return dot{s.Replica, s.First} }
func (s Span) end() dot   { return dot{s.Replica, s.Last} }

// Spans is a set of dots, as runs that are in order and do not overlap.
type Spans []Span

// DotSet collects dots in any order. Its memory follows the runs that they make, not how often they are added.
type DotSet struct {
	list   []Span
	normal int // the length of list when it was last normalized
}

// Add adds the dots of spans.
func (s *DotSet) Add(spans ...Span) {
	for _, span := range spans {
		s.list = gather(s.list, span)
	}
	if len(s.list) > 2*s.normal+64 {
		s.list = normalize(s.list)
		s.normal = len(s.list)
	}
}

// Take returns the dots, and leaves the set empty.
func (s *DotSet) Take() Spans {
	taken := normalize(s.list)
	*s = DotSet{}
	return taken
}

// gather adds span to a list that need not be in order, by extending the last run if it can.
func gather(list []Span, span Span) []Span {
	if n := len(list); n > 0 {
		if last := &list[n-1]; last.Replica == span.Replica && span.First <= last.Last+1 && last.First <= span.Last+1 {
			last.First, last.Last = min(last.First, span.First), max(last.Last, span.Last)
			return list
		}
	}
	return append(list, span)
}

// normalize turns any list into a set with the fewest runs. It reuses the list's memory.
func normalize(list []Span) Spans {
	slices.SortFunc(list, func(a, b Span) int { return a.start().compare(b.start()) })
	set := list[:0]
	for _, span := range list {
		set = gather(set, span)
	}
	return set
}

// search finds the first run that does not end before d.
func (s Spans) search(d dot) int {
	return sort.Search(len(s), func(i int) bool { return s[i].end().compare(d) >= 0 })
}

func (s Spans) has(d dot) bool {
	i := s.search(d)
	return i < len(s) && s[i].start().compare(d) <= 0
}

// within yields the parts of s that lie in span.
func (s Spans) within(span Span) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		for _, run := range s[s.search(span.start()):] {
			if run.start().compare(span.end()) > 0 || !yield(Span{span.Replica, max(run.First, span.First), min(run.Last, span.Last)}) {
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

// Until returns the dots of s up to the end of span.
func (s Spans) Until(span Span) Spans {
	last := span.end()
	i := s.search(last)
	head := slices.Clip(s[:i])
	if i < len(s) && s[i].start().compare(last) <= 0 {
		head = append(head, Span{last.replica, s[i].First, last.seq})
	}
	return head
}

// add joins dots that s lacks. It touches only their neighbors unless they are many.
func (s *Spans) add(fresh ...Span) {
	if len(fresh) > 64 {
		*s = normalize(append(*s, fresh...))
		return
	}
	for _, span := range fresh {
		from := s.search(dot{span.Replica, span.First - 1})
		to := from
		for ; to < len(*s) && (*s)[to].Replica == span.Replica && (*s)[to].First <= span.Last+1; to++ {
			span.First, span.Last = min(span.First, (*s)[to].First), max(span.Last, (*s)[to].Last)
		}
		*s = slices.Replace(*s, from, to, span)
	}
}
