// Package pattern matches Lua 5.1 patterns. A search backtracks, but once it
// has done much work it remembers where it failed, so its time is in line with
// the subject's length times the pattern's. Only a back-reference defeats that.
package pattern

import "strings"

const (
	maxCaptures = 32
	maxItems    = 10000 // bounds the matcher's recursion
)

type kind uint8

const (
	literal  kind = iota // text
	single               // one byte of set
	optional             // set?
	greedy               // set*
	lazy                 // set-
	open                 // capture starts
	closing              // capture ends
	backref              // %1
	balanced             // %b, with both bytes in text
	frontier             // %f set
	atEnd                // $
	done                 // the pattern's end
	invalid              // text says why; Lua reports it only if the match gets this far
)

type item struct {
	kind    kind
	capture int
	text    string
	set     byteSet

	// starts holds each byte at which the items from this one on may match.
	starts byteSet
	// final is set on a greedy item that has no reason to give a byte back.
	final bool
}

type byteSet [4]uint64

func (s *byteSet) has(c byte) bool { return s[c>>6]&(1<<(c&63)) != 0 }

func (s *byteSet) addRange(first, last byte) {
	for c := int(first); c <= int(last); c++ {
		s[c>>6] |= 1 << (c & 63)
	}
}

func (s *byteSet) add(other *byteSet) {
	for i := range s {
		s[i] |= other[i]
	}
}

func (s *byteSet) overlaps(other *byteSet) bool {
	return s[0]&other[0]|s[1]&other[1]|s[2]&other[2]|s[3]&other[3] != 0
}

// span returns where the run of the set's bytes that starts at text[pos] ends.
func (s *byteSet) span(text string, pos int) int {
	for uint(pos) < uint(len(text)) && s.has(text[pos]) {
		pos++
	}
	return pos
}

func (s *byteSet) invert() {
	for i := range s {
		s[i] = ^s[i]
	}
}

// classRanges has, for the letter of each class, the pairs of first and last bytes that make it up.
var classRanges = map[byte]string{
	'a': "azAZ", 'c': "\x00\x1f\x7f\x7f", 'd': "09", 'l': "az", 'p': "!/:@[`{~",
	's': "\t\r  ", 'u': "AZ", 'w': "azAZ09", 'x': "09afAF", 'z': "\x00\x00",
}

// addEscape adds what a percent sign and c stand for.
func (s *byteSet) addEscape(c byte) {
	ranges := classRanges[c|0x20]
	if ranges == "" {
		s.addRange(c, c)
		return
	}
	var class byteSet
	for i := 0; i < len(ranges); i += 2 {
		class.addRange(ranges[i], ranges[i+1])
	}
	if c < 'a' {
		class.invert()
	}
	s.add(&class)
}

// Pattern is a compiled pattern. It never changes.
type Pattern struct {
	items    []item
	anchored bool
	skips    byteSet   // the bytes at which no match starts
	captures []Capture // without their offsets
	backrefs bool
}

// Anchored reports whether the pattern matches only where the search starts.
func (p *Pattern) Anchored() bool { return p.anchored }

type compiler struct {
	Pattern
	rest    string
	plain   []byte // literal bytes that are not yet an item
	pending []int  // captures that are open
}

// Compile never fails: a mistake is reported by the Find that reaches it.
func Compile(source string) *Pattern {
	c := &compiler{}
	c.rest, c.anchored = strings.CutPrefix(source, "^")
	problem := ""
	for c.rest != "" && problem == "" {
		problem = c.next()
		if len(c.items) > maxItems {
			c, problem = &compiler{}, "pattern too complex"
		}
	}
	if problem != "" {
		c.add(item{kind: invalid, text: problem})
	}
	c.add(item{kind: done})
	c.lookAhead()
	return &c.Pattern
}

// lookAhead works out what may follow each item, so that a search tries only what can match.
func (p *Pattern) lookAhead() {
	var follows byteSet
	cannotFail := true
	for i := len(p.items) - 1; i >= 0; i-- {
		it := &p.items[i]
		switch it.kind {
		case literal, balanced:
			it.starts.addRange(it.text[0], it.text[0])
		case single, frontier:
			it.starts = it.set
		case optional, greedy, lazy, open, closing:
			it.starts = it.set
			it.starts.add(&follows)
			it.final = it.kind == greedy && (cannotFail || !it.set.overlaps(&follows))
		case backref, done, invalid:
			it.starts.invert()
		}
		follows = it.starts
		cannotFail = cannotFail && (it.kind >= optional && it.kind <= closing || it.kind == done)
	}
	p.skips = follows
	p.skips.invert()
}

func (c *compiler) flush() {
	if len(c.plain) > 0 {
		c.items, c.plain = append(c.items, item{kind: literal, text: string(c.plain)}), nil
	}
}

func (c *compiler) add(it item) {
	c.flush()
	c.items = append(c.items, it)
}

func (c *compiler) accept(prefix string) (found bool) {
	c.rest, found = strings.CutPrefix(c.rest, prefix)
	return found
}

func (c *compiler) next() (problem string) {
	switch {
	case c.accept("("):
		if len(c.captures) == maxCaptures {
			return "too many captures"
		}
		c.add(item{kind: open, capture: len(c.captures)})
		isPosition := c.accept(")")
		if !isPosition {
			c.pending = append(c.pending, len(c.captures))
		}
		c.captures = append(c.captures, Capture{IsPosition: isPosition, Unfinished: !isPosition})
	case c.accept(")"):
		last := len(c.pending) - 1
		if last < 0 {
			return "invalid pattern capture"
		}
		c.add(item{kind: closing, capture: c.pending[last]})
		c.captures[c.pending[last]].Unfinished = false
		c.pending = c.pending[:last]
	case c.rest == "$":
		c.rest = ""
		c.add(item{kind: atEnd})
	case c.accept("%b"):
		if len(c.rest) < 2 {
			return "unbalanced pattern"
		}
		c.add(item{kind: balanced, text: c.rest[:2]})
		c.rest = c.rest[2:]
	case c.accept("%f"):
		if !c.accept("[") {
			return "missing '[' after '%f' in pattern"
		}
		set, problem := c.bracket()
		if problem != "" {
			return problem
		}
		c.add(item{kind: frontier, set: set})
	case len(c.rest) > 1 && c.rest[0] == '%' && c.rest[1] >= '0' && c.rest[1] <= '9':
		n := int(c.rest[1]) - '1'
		if n < 0 || n >= len(c.captures) || c.captures[n].Unfinished {
			return "invalid capture index"
		}
		c.add(item{kind: backref, capture: n})
		c.rest, c.backrefs = c.rest[2:], true
	default:
		return c.repeatable()
	}
	return ""
}

// repeatable reads an item of one byte, and the quantifier after it.
func (c *compiler) repeatable() (problem string) {
	var set byteSet
	plain := ""
	switch {
	case c.accept("."):
		set.invert()
	case c.accept("["):
		set, problem = c.bracket()
		if problem != "" {
			return problem
		}
	case c.accept("%"):
		if c.rest == "" {
			return "malformed pattern (ends with '%')"
		}
		set.addEscape(c.rest[0])
		if classRanges[c.rest[0]|0x20] == "" {
			plain = c.rest[:1]
		}
		c.rest = c.rest[1:]
	default:
		plain, c.rest = c.rest[:1], c.rest[1:]
		set.addRange(plain[0], plain[0])
	}
	switch {
	case c.accept("?"):
		c.add(item{kind: optional, set: set})
	case c.accept("-"):
		c.add(item{kind: lazy, set: set})
	case c.accept("+"):
		c.add(item{kind: single, set: set})
		fallthrough
	case c.accept("*"):
		c.add(item{kind: greedy, set: set})
	case plain != "":
		c.plain = append(c.plain, plain...)
	default:
		c.add(item{kind: single, set: set})
	}
	return ""
}

// bracket reads a set whose "[" is already consumed.
func (c *compiler) bracket() (set byteSet, problem string) {
	negated := c.accept("^")
	end := 0
	for ; end < len(c.rest) && (end == 0 || c.rest[end] != ']'); end++ {
		if c.rest[end] == '%' {
			end++
		}
	}
	if end >= len(c.rest) {
		return set, "malformed pattern (missing ']')"
	}
	for i := 0; i < end; i++ {
		switch first := c.rest[i]; {
		case first == '%':
			i++
			set.addEscape(c.rest[i])
		case i+2 < end && c.rest[i+1] == '-':
			i += 2
			set.addRange(first, c.rest[i])
		default:
			set.addRange(first, first)
		}
	}
	c.rest = c.rest[end+1:]
	if negated {
		set.invert()
	}
	return set, ""
}
