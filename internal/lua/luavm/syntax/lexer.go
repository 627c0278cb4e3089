package syntax

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// A token's kind is its own text, but for these four.
const (
	nameToken   = "<name>"
	numberToken = "<number>"
	stringToken = "<string>"
	endToken    = "<eof>"
)

type token struct {
	kind       string
	text       string // a name, or a string's value
	number     float64
	line       int
	start, end int
}

type lexer struct {
	file, src string
	pos, line int
	dialect   Dialect
	extended  bool // the text so far has syntax that Lua 5.1 lacks
}

func isSpace(c byte) bool  { return c == ' ' || c >= '\t' && c <= '\r' }
func isDigit(c byte) bool  { return c >= '0' && c <= '9' }
func isLetter(c byte) bool { return c == '_' || c|0x20 >= 'a' && c|0x20 <= 'z' }

func isKeyword(word string) bool {
	switch word {
	case "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in",
		"local", "nil", "not", "or", "repeat", "return", "then", "true", "until", "while":
		return true
	}
	return false
}

// near quotes source for a message, short and on one line.
func near(text string) string {
	const longest = 40
	text, _, _ = strings.Cut(text, "\n")
	if len(text) > longest {
		text = text[:longest] + "..."
	}
	return " near '" + strings.Map(func(r rune) rune {
		if r < ' ' || r == 0x7f {
			return utf8.RuneError
		}
		return r
	}, text) + "'"
}

func (l *lexer) failAt(line int, message string) { panic(&Error{l.file, line, message}) }

func (l *lexer) at(offset int) byte {
	if l.pos+offset < len(l.src) {
		return l.src[l.pos+offset]
	}
	return 0
}

func (l *lexer) scan() token {
	l.skipBlanks()
	t := token{line: l.line, start: l.pos}
	switch c := l.at(0); {
	case l.pos == len(l.src):
		t.kind = endToken
	case isLetter(c):
		for isLetter(l.at(0)) || isDigit(l.at(0)) {
			l.pos++
		}
		t.kind, t.text = nameToken, l.src[t.start:l.pos]
		if isKeyword(t.text) {
			t.kind = t.text
		}
	case isDigit(c) || c == '.' && isDigit(l.at(1)):
		t.kind, t.number = numberToken, l.number()
	case c == '"' || c == '\'':
		t.kind, t.text = stringToken, l.quoted()
	case l.longLevel() >= 0:
		t.kind, t.text = stringToken, l.long("string")
	default:
		_, size := utf8.DecodeRuneInString(l.src[l.pos:])
		for _, symbol := range [...]string{"...", "..", "==", "~=", "<=", ">=", "::"} {
			if symbol[0] == c && strings.HasPrefix(l.src[l.pos:], symbol) {
				size = len(symbol)
				break
			}
		}
		l.pos += size
		t.kind = l.src[t.start:l.pos]
	}
	t.end = l.pos
	return t
}

func (l *lexer) skipBlanks() {
	for {
		switch c := l.at(0); {
		case isSpace(c):
			l.pos++
			if c == '\n' {
				l.line++
			}
		case c == '-' && l.at(1) == '-':
			l.pos += 2
			if l.longLevel() >= 0 {
				l.long("comment")
			} else {
				line, _, _ := strings.Cut(l.src[l.pos:], "\n")
				l.pos += len(line)
			}
		default:
			return
		}
	}
}

func (l *lexer) number() float64 {
	start := l.pos
	for isDigit(l.at(0)) || l.at(0) == '.' {
		l.pos++
	}
	if l.at(0)|0x20 == 'e' && (l.at(1) == '+' || l.at(1) == '-') {
		l.pos += 2
	}
	for isLetter(l.at(0)) || isDigit(l.at(0)) {
		l.pos++
	}
	n, ok := engine.ParseNumber(l.src[start:l.pos])
	if !ok {
		l.failAt(l.line, "malformed number"+near(l.src[start:l.pos]))
	}
	return float64(n)
}

// longLevel returns the number of = in the long bracket that starts here, or -1.
func (l *lexer) longLevel() int {
	if l.at(0) != '[' {
		return -1
	}
	level := 0
	for l.at(level+1) == '=' {
		level++
	}
	if l.at(level+1) != '[' {
		return -1
	}
	return level
}

func (l *lexer) long(what string) string {
	level := l.longLevel()
	closer := "]" + strings.Repeat("=", level) + "]"
	body, _, closed := strings.Cut(l.src[l.pos+level+2:], closer)
	if !closed {
		l.failAt(l.line, fmt.Sprintf("unfinished long %s near '%s'", what, endToken))
	}
	l.pos += len(body) + 2*len(closer)
	l.line += strings.Count(body, "\n")
	return strings.TrimPrefix(body, "\n")
}

func (l *lexer) quoted() string {
	start, quote := l.pos, l.at(0)
	var value strings.Builder
	for l.pos++; ; l.pos++ {
		switch c := l.at(0); {
		case l.pos >= len(l.src):
			l.failAt(l.line, "unfinished string"+near(endToken))
		case c == '\n':
			l.failAt(l.line, "unfinished string"+near(l.src[start:l.pos]))
		case c == quote:
			l.pos++
			return value.String()
		case c == '\\':
			l.pos++
			l.escape(&value)
		default:
			value.WriteByte(c)
		}
	}
}
