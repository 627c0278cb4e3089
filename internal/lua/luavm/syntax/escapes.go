package syntax

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// escape reads what follows a backslash, and stops on its last byte.
func (l *lexer) escape(value *strings.Builder) {
	c := l.at(0)
	extended := l.dialect == Extended && (c == 'x' || c == 'u' || c == 'z')
	l.extended = l.extended || extended
	switch named := strings.IndexByte("abfnrtv", c); {
	case named >= 0:
		value.WriteByte("\a\b\f\n\r\t\v"[named])
	case isDigit(c):
		value.WriteByte(l.decimalEscape())
	case extended && c == 'x':
		value.WriteByte(l.hexEscape())
	case extended && c == 'u':
		value.WriteRune(l.unicodeEscape())
	case extended:
		for isSpace(l.at(1)) {
			l.pos++
			l.countLine()
		}
	default:
		l.countLine()
		value.WriteByte(c)
	}
}

func (l *lexer) countLine() {
	if l.at(0) == '\n' {
		l.line++
	}
}

func (l *lexer) decimalEscape() byte {
	start, code := l.pos, int(l.at(0)-'0')
	for l.pos < start+2 && isDigit(l.at(1)) {
		l.pos++
		code = code*10 + int(l.at(0)-'0')
	}
	if code > 255 {
		l.failAt(l.line, "escape sequence too large"+near(l.src[start-1:l.pos+1]))
	}
	return byte(code)
}

// badEscape shows length bytes from the backslash on.
func (l *lexer) badEscape(length int, rule string) {
	text := l.src[l.pos-1 : min(l.pos-1+length, len(l.src))]
	l.failAt(l.line, "invalid escape sequence"+near(text)+"; "+rule+`, and a backslash is written \\`)
}

func (l *lexer) hexEscape() byte {
	code, err := strconv.ParseUint(string([]byte{l.at(1), l.at(2)}), 16, 8)
	if err != nil {
		l.badEscape(4, `\x takes two hex digits, as in \x41`)
	}
	l.pos += 2
	return byte(code)
}

func (l *lexer) unicodeEscape() rune {
	rest, opened := strings.CutPrefix(l.src[l.pos+1:], "{")
	digits, _, closed := strings.Cut(rest, "}")
	code, err := strconv.ParseUint(digits, 16, 31)
	if !opened || !closed || err != nil || !utf8.ValidRune(rune(code)) {
		l.badEscape(min(len(digits), 8)+4, `\u takes a Unicode character's hex number in braces, as in \u{20AC}`)
	}
	l.pos += len(digits) + 2
	return rune(code)
}
