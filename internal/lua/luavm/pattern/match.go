package pattern

import (
	"errors"
	"strings"
)

const (
	pollEvery     = 1 << 14 // steps
	maxMemoryUsed = 64 << 20

	noMatch    = -1
	badPattern = -2 // the match reached an invalid item
)

// Capture is a part of the subject, or a position in it.
type Capture struct {
	Start, End int
	IsPosition bool
	Unfinished bool // the pattern never closes it
}

// Poller is called now and then during a long search, which it may end by panicking.
type Poller interface{ Poll() }

// Matcher searches one subject for one pattern, any number of times.
type Matcher struct {
	// Captures are those of the last match.
	Captures []Capture

	p       *Pattern
	subject string
	poller  Poller
	problem string

	steps     int // since the last poll
	untilMemo int // steps left before the search starts to memoize
	memos     []memo
	used      int
}

// memo caches the results of one item.
type memo struct {
	failed  []byte  // a bit for each position from which the match fails
	partner []int32 // for %b: where the pair that opens at a position ends, or 0
}

// Search prepares to search subject. It keeps the captures in scratch, if they fit.
func (p *Pattern) Search(subject string, poller Poller, scratch []Capture) Matcher {
	return Matcher{Captures: append(scratch[:0], p.captures...), p: p, subject: subject, poller: poller, untilMemo: len(subject) / 4}
}

// Find returns the first match that starts at or after from; start is -1 if there is none.
func (m *Matcher) Find(from int) (start, end int, err error) {
	for start = from; start <= len(m.subject); start++ {
		switch first := &m.p.items[0]; {
		case m.p.anchored:
		case first.kind != literal:
			start = m.p.skips.span(m.subject, start)
		default:
			skip := strings.Index(m.subject[start:], first.text)
			if skip < 0 {
				return -1, -1, nil
			}
			start += skip
		}
		end = m.match(0, start)
		switch {
		case end == badPattern:
			return -1, -1, errors.New(m.problem)
		case end != noMatch:
			return start, end, nil
		case m.p.anchored:
			return -1, -1, nil
		}
	}
	return -1, -1, nil
}

func (m *Matcher) work(steps int) {
	m.steps += steps
	if m.steps >= pollEvery {
		m.poll()
	}
}

func (m *Matcher) poll() {
	m.poller.Poll()
	if m.memos == nil {
		m.untilMemo -= m.steps
		if m.untilMemo < 0 {
			m.memos = make([]memo, len(m.p.items))
		}
	}
	m.steps = 0
}

func (m *Matcher) afford(bytes int) bool {
	if bytes < 0 || bytes > maxMemoryUsed-m.used {
		return false
	}
	m.used += bytes
	return true
}

func (m *Matcher) knownToFail(i, pos int) bool {
	if m.memos == nil {
		return false
	}
	failed := m.memos[i].failed
	return failed != nil && failed[pos>>3]&(1<<(pos&7)) != 0
}

// noteFailure records that item i fails at each position from first to last.
func (m *Matcher) noteFailure(i, first, last int) {
	if m.memos != nil && !m.p.backrefs {
		m.memoize(i, first, last)
	}
}

func (m *Matcher) memoize(i, first, last int) {
	memo := &m.memos[i]
	if size := len(m.subject)/8 + 1; memo.failed == nil {
		if !m.afford(size) {
			return
		}
		memo.failed = make([]byte, size)
	}
	for pos := first; pos <= last; pos++ {
		memo.failed[pos>>3] |= 1 << (pos & 7)
	}
}

func (m *Matcher) accepts(it *item, pos int) bool {
	return pos < len(m.subject) && it.set.has(m.subject[pos])
}

// mayMatch reports false only if the items from i on cannot match at pos.
func (m *Matcher) mayMatch(i, pos int) bool {
	return pos >= len(m.subject) || m.p.items[i].starts.has(m.subject[pos])
}

// match returns where the items from i on end, if they match at pos.
func (m *Matcher) match(i, pos int) int {
	for items := m.p.items; pos != noMatch; i++ {
		m.work(1)
		switch it := &items[i]; it.kind {
		case done:
			return pos
		case literal:
			pos = m.skip(it.text, pos)
		case single:
			if !m.accepts(it, pos) {
				return noMatch
			}
			pos++
		case optional:
			return m.matchOptional(i, pos)
		case greedy:
			if !it.final || m.memos != nil {
				return m.matchGreedy(i, pos)
			}
			last := it.set.span(m.subject, pos)
			m.steps += last - pos
			pos = last
		case lazy:
			return m.matchLazy(i, pos)
		case open:
			m.Captures[it.capture].Start = pos
		case closing:
			m.Captures[it.capture].End = pos
		case backref:
			c := m.Captures[it.capture]
			if c.IsPosition {
				return noMatch
			}
			pos = m.skip(m.subject[c.Start:c.End], pos)
		case balanced:
			pos = m.skipPair(i, pos)
		case frontier:
			if it.set.has(m.byteAt(pos-1)) || !it.set.has(m.byteAt(pos)) {
				return noMatch
			}
		case atEnd:
			if pos != len(m.subject) {
				return noMatch
			}
		case invalid:
			m.problem = it.text
			return badPattern
		}
	}
	return pos
}

func (m *Matcher) byteAt(pos int) byte {
	if pos < 0 || pos >= len(m.subject) {
		return 0
	}
	return m.subject[pos]
}

func (m *Matcher) skip(text string, pos int) int {
	if len(text) == 1 && pos < len(m.subject) && m.subject[pos] == text[0] {
		return pos + 1
	}
	m.steps += len(text) / 64
	if !strings.HasPrefix(m.subject[pos:], text) {
		return noMatch
	}
	return pos + len(text)
}

func (m *Matcher) matchOptional(i, pos int) int {
	if m.knownToFail(i, pos) {
		return noMatch
	}
	end := noMatch
	if m.accepts(&m.p.items[i], pos) {
		end = m.match(i+1, pos+1)
	}
	if end == noMatch {
		end = m.match(i+1, pos)
	}
	if end == noMatch {
		m.noteFailure(i, pos, pos)
	}
	return end
}

func (m *Matcher) matchGreedy(i, pos int) int {
	if m.knownToFail(i, pos) {
		return noMatch
	}
	it, last := &m.p.items[i], pos
	for m.accepts(it, last) && !m.knownToFail(i, last+1) {
		last++
	}
	m.work(last - pos)
	for next := last; next >= pos; next-- {
		if !m.mayMatch(i+1, next) {
			continue
		}
		if end := m.match(i+1, next); end != noMatch {
			m.noteFailure(i, next+1, last)
			return end
		}
	}
	m.noteFailure(i, pos, last)
	return noMatch
}

func (m *Matcher) matchLazy(i, pos int) int {
	last := pos
	for ; !m.knownToFail(i, last); last++ {
		m.work(1)
		if m.mayMatch(i+1, last) {
			if end := m.match(i+1, last); end != noMatch {
				return end
			}
		}
		if !m.accepts(&m.p.items[i], last) {
			break
		}
	}
	m.noteFailure(i, pos, last)
	return noMatch
}

func (m *Matcher) skipPair(i, pos int) int {
	opener, closer := m.p.items[i].text[0], m.p.items[i].text[1]
	if pos >= len(m.subject) || m.subject[pos] != opener {
		return noMatch
	}
	if partner := m.partners(i, opener, closer); partner != nil {
		if partner[pos] == 0 {
			return noMatch
		}
		return int(partner[pos])
	}
	for at, depth := pos+1, 1; at < len(m.subject); at++ {
		m.work(1)
		switch m.subject[at] {
		case closer:
			depth--
			if depth == 0 {
				return at + 1
			}
		case opener:
			depth++
		}
	}
	return noMatch
}

// partners pairs every bracket in one pass, once the search memoizes.
func (m *Matcher) partners(i int, opener, closer byte) []int32 {
	if m.memos == nil || opener == closer {
		return nil
	}
	memo := &m.memos[i]
	if memo.partner == nil && m.afford(4*len(m.subject)) {
		memo.partner = make([]int32, len(m.subject))
		var unpaired []int32
		for at := range int32(len(m.subject)) {
			if last := len(unpaired) - 1; m.subject[at] == closer && last >= 0 {
				memo.partner[unpaired[last]], unpaired = at+1, unpaired[:last]
			} else if m.subject[at] == opener {
				unpaired = append(unpaired, at)
			}
		}
	}
	return memo.partner
}
