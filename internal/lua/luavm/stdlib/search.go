package stdlib

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/lua/luavm/pattern"
)

const (
	maxCachedPatterns = 256
	maxCachedLength   = 256
)

func (lib *stringLib) compilePattern(source string) *pattern.Pattern {
	p := lib.patterns[source]
	if p != nil {
		return p
	}
	p = pattern.Compile(source)
	if len(source) <= maxCachedLength {
		if lib.patterns == nil || len(lib.patterns) == maxCachedPatterns {
			lib.patterns = map[string]*pattern.Pattern{}
		}
		lib.patterns[source] = p
	}
	return p
}

// search is a Matcher and its last match.
type search struct {
	pattern.Matcher
	subject    string
	start, end int
}

// begin starts a search. Its captures go in scratch, if they fit.
func (s *search) begin(m *engine.Machine, subject string, p *pattern.Pattern, scratch []pattern.Capture) {
	s.Matcher, s.subject = p.Search(subject, m, scratch), subject
}

func (s *search) next(L *lua.LState, from int) bool {
	var err error
	if s.start, s.end, err = s.Find(from); err != nil {
		fail(L, "%v", err)
	}
	return s.start >= 0
}

// after returns where the next search starts: an empty match moves it on by a byte.
func (s *search) after() int { return max(s.end, s.start+1) }

// capture counts from 0. A pattern without captures has its whole match as one.
func (s *search) capture(L *lua.LState, i int) lua.LValue {
	if i >= len(s.Captures) {
		if i > 0 {
			fail(L, "invalid capture index")
		}
		return part(s.subject, s.subject[s.start:s.end])
	}
	c := s.Captures[i]
	if c.Unfinished {
		fail(L, "unfinished capture")
	}
	if c.IsPosition {
		return integer(engine.Of(L), c.Start+1)
	}
	return part(s.subject, s.subject[c.Start:c.End])
}

func (s *search) pushCaptures(L *lua.LState, atLeast int) int {
	n := max(len(s.Captures), atLeast)
	for i := range n {
		L.Push(s.capture(L, i))
	}
	return n
}

func searchArgs(L *lua.LState) (subject, source string, from int) {
	subject, source = checkString(L, 1), checkString(L, 2)
	return subject, source, min(max(fromStart(optInt(L, 3, 1), subject)-1, 0), len(subject))
}

func isPlain(source string) bool {
	for _, c := range []byte(source) {
		switch c {
		case '^', '$', '*', '+', '?', '.', '(', '[', '%', '-':
			return false
		}
	}
	return true
}

func (lib *stringLib) find(L *lua.LState) int {
	subject, source, from := searchArgs(L)
	if L.ToBool(4) || isPlain(source) {
		if i := strings.Index(subject[from:], source); i >= 0 {
			return push(L, integer(lib.m, from+i+1), integer(lib.m, from+i+len(source)))
		}
		return push(L, lua.LNil)
	}
	var s search
	s.begin(lib.m, subject, lib.compilePattern(source), lib.captures[:])
	if s.next(L, from) {
		push(L, integer(lib.m, s.start+1), integer(lib.m, s.end))
		return 2 + s.pushCaptures(L, 0)
	}
	return push(L, lua.LNil)
}

func (lib *stringLib) match(L *lua.LState) int {
	subject, source, from := searchArgs(L)
	var s search
	s.begin(lib.m, subject, lib.compilePattern(source), lib.captures[:])
	if s.next(L, from) {
		return s.pushCaptures(L, 1)
	}
	return push(L, lua.LNil)
}

func (lib *stringLib) gmatch(L *lua.LState) int {
	subject, source, from := checkString(L, 1), checkString(L, 2), 0
	if strings.HasPrefix(source, "^") { // no anchor here
		source = "%" + source
	}
	var s search
	s.begin(lib.m, subject, lib.compilePattern(source), nil)
	return push(L, L.NewFunction(func(L *lua.LState) int {
		if !s.next(L, from) {
			return 0
		}
		from = s.after()
		return s.pushCaptures(L, 1)
	}))
}

func (lib *stringLib) gsub(L *lua.LState) int {
	subject, p := checkString(L, 1), lib.compilePattern(checkString(L, 2))
	replacement, most := L.Get(3), optInt(L, 4, math.MaxInt32)
	template, isText := engine.Text(replacement)
	if kind := replacement.Type(); !isText && kind != lua.LTTable && kind != lua.LTFunction {
		argError(L, 3, "string/function/table expected")
	}
	if p.Anchored() {
		most = min(most, 1)
	}
	var s search
	s.begin(lib.m, subject, p, nil)
	out, plain := builder{L: L, m: lib.m}, isText && !strings.Contains(template, "%")
	count, copied := 0, 0
	for from := 0; count < most && s.next(L, from); from = s.after() {
		lib.m.Poll()
		out.add(subject[copied:s.start])
		switch {
		case plain:
			out.add(template)
		case isText:
			s.expand(&out, template)
		default:
			out.add(s.lookUp(L, replacement))
		}
		count, copied = count+1, s.end
	}
	if count == 0 {
		if original := L.Get(1); original.Type() == lua.LTString {
			return push(L, original, lua.LNumber(0))
		}
		return push(L, lua.LString(subject), lua.LNumber(0))
	}
	out.add(subject[copied:])
	return push(L, out.result(), integer(lib.m, count))
}

func (s *search) expand(out *builder, template string) {
	for {
		plain, rest, escaped := strings.Cut(template, "%")
		out.add(plain)
		if !escaped {
			return
		}
		if rest == "" {
			rest = "\x00" // PUC Lua reads the end of its C string here
		}
		switch c := rest[0]; {
		case c == '0':
			out.add(s.subject[s.start:s.end])
		case c >= '1' && c <= '9':
			text, _ := engine.Text(s.capture(out.L, int(c-'1')))
			out.add(text)
		default:
			out.add(rest[:1])
		}
		template = rest[1:]
	}
}

// lookUp returns what a table or a function puts in place of the match.
func (s *search) lookUp(L *lua.LState, replacement lua.LValue) string {
	var v lua.LValue
	if replacement.Type() == lua.LTTable {
		v = engine.Index(L, replacement, s.capture(L, 0))
	} else {
		L.Push(replacement)
		L.Call(s.pushCaptures(L, 1), 1)
		v = L.Get(-1)
		L.Pop(1)
	}
	if lua.LVIsFalse(v) {
		return s.subject[s.start:s.end]
	}
	text, ok := engine.Text(v)
	if !ok {
		fail(L, "invalid replacement value (a %v)", v.Type())
	}
	return text
}
