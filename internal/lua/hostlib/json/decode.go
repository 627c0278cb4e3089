package json

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const byteOrderMark = "\xef\xbb\xbf"

var errUTF16 = errors.New("the text is UTF-16; save it as UTF-8")

func isUTF16(s string) bool {
	return strings.HasPrefix(s, "\xff\xfe") || strings.HasPrefix(s, "\xfe\xff")
}

// decoder reads JSON straight into Lua values, which keeps the order of keys and makes no second copy.
type decoder struct {
	null  lua.LValue
	mark  *luaval.ArrayMark
	text  string
	at    int
	depth int
}

// Decode returns the value of a JSON text. JSON's null becomes null, and each array gets the mark.
func Decode(text string, null lua.LValue, mark *luaval.ArrayMark) (lua.LValue, error) {
	d := decoder{text: text, null: null, mark: mark}
	if isUTF16(d.text) {
		return nil, errUTF16
	}
	d.text = strings.TrimPrefix(d.text, byteOrderMark)
	v, err := d.value()
	if err != nil {
		return nil, err
	}
	if d.skipSpace(); d.at < len(d.text) {
		return nil, d.unexpected("the end of the text")
	}
	return v, nil
}

func (d *decoder) errorf(format string, args ...any) error {
	before := d.text[:d.at]
	column := utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]) + 1
	return fmt.Errorf("line %d, column %d: %s", strings.Count(before, "\n")+1, column, fmt.Sprintf(format, args...))
}

func (d *decoder) unexpected(wanted string) error {
	if d.at == len(d.text) {
		return d.errorf("the text ends, wanted %s", wanted)
	}
	_, size := utf8.DecodeRuneInString(d.text[d.at:])
	return d.errorf("found %q, wanted %s", d.text[d.at:d.at+size], wanted)
}

// peek returns the next byte, or 0 at the end.
func (d *decoder) peek() byte {
	if d.at < len(d.text) {
		return d.text[d.at]
	}
	return 0
}

func (d *decoder) take(word string) bool {
	found := strings.HasPrefix(d.text[d.at:], word)
	if found {
		d.at += len(word)
	}
	return found
}

func (d *decoder) skipSpace() {
	for c := d.peek(); c == ' ' || c == '\n' || c == '\r' || c == '\t'; c = d.peek() {
		d.at++
	}
}

func (d *decoder) value() (lua.LValue, error) {
	d.skipSpace()
	switch c := d.peek(); {
	case c == '"':
		return d.quoted()
	case c == '-' || isDigit(c):
		return d.number()
	case c == '{':
		t := luaval.NewTable()
		return t, d.entries("}", func(int) error { return d.member(t) })
	case c == '[':
		t := d.mark.On(luaval.NewTable())
		return t, d.entries("]", func(i int) error {
			v, err := d.value()
			if err == nil {
				luavm.Set(t, lua.LNumber(i), v)
			}
			return err
		})
	case d.take("true"):
		return lua.LTrue, nil
	case d.take("false"):
		return lua.LFalse, nil
	case d.take("null"):
		return d.null, nil
	}
	return nil, d.unexpected("a value")
}

// entries reads from an opening bracket to the closing one, and calls entry for each, counted from 1.
func (d *decoder) entries(closing string, entry func(i int) error) error {
	if d.depth++; d.depth > maxDepth {
		return d.errorf("nested more than %d deep", maxDepth)
	}
	d.at++
	d.skipSpace()
	for i := 1; !d.take(closing); i++ {
		if i > 1 && !d.take(",") {
			return d.unexpected(`"," or "` + closing + `"`)
		}
		if err := entry(i); err != nil {
			return err
		}
		d.skipSpace()
	}
	d.depth--
	return nil
}

func (d *decoder) member(t *lua.LTable) error {
	if d.skipSpace(); d.peek() != '"' {
		return d.unexpected("a key in double quotes")
	}
	name, err := d.quoted()
	if err != nil {
		return err
	}
	if d.skipSpace(); !d.take(":") {
		return d.unexpected(`":"`)
	}
	v, err := d.value()
	if err == nil {
		luavm.Set(t, name, v)
	}
	return err
}

func (d *decoder) digits() bool {
	start := d.at
	for isDigit(d.peek()) {
		d.at++
	}
	return d.at > start
}

func (d *decoder) number() (lua.LValue, error) {
	start := d.at
	d.take("-")
	ok := d.take("0") || d.digits()
	if ok && d.take(".") {
		ok = d.digits()
	}
	if ok && (d.take("e") || d.take("E")) {
		_ = d.take("+") || d.take("-")
		ok = d.digits()
	}
	if !ok {
		return nil, d.unexpected("a digit")
	}
	f, err := strconv.ParseFloat(d.text[start:d.at], 64)
	if err != nil {
		d.at = start
		return nil, d.errorf("the number is too large")
	}
	return lua.LNumber(f), nil
}

// quoted copies a string out of the text, so that a short one does not keep a long text alive.
func (d *decoder) quoted() (lua.LValue, error) {
	var out strings.Builder
	d.at++
	for plain := d.at; ; {
		switch c := d.peek(); {
		case c == '"':
			out.WriteString(d.text[plain:d.at])
			d.at++
			return lua.LString(out.String()), nil
		case c == '\\':
			out.WriteString(d.text[plain:d.at])
			d.at++
			r, err := d.escape()
			if err != nil {
				return nil, err
			}
			out.WriteRune(r)
			plain = d.at
		case c < ' ':
			return nil, d.unexpected("the closing quote of a string")
		case c < utf8.RuneSelf:
			d.at++
		default:
			_, size := utf8.DecodeRuneInString(d.text[d.at:])
			if size == 1 {
				return nil, d.unexpected("UTF-8 text")
			}
			d.at += size
		}
	}
}

func (d *decoder) escape() (rune, error) {
	if i := strings.IndexByte(`"\/bfnrt`, d.peek()); i >= 0 {
		d.at++
		return rune("\"\\/\b\f\n\r\t"[i]), nil
	}
	r, ok := d.codeUnit("u")
	if !ok {
		return 0, d.unexpected(`an escape such as \\, \n or \u00e9`)
	}
	if !utf16.IsSurrogate(r) {
		return r, nil
	}
	afterFirst := d.at
	second, _ := d.codeUnit(`\u`)
	if r = utf16.DecodeRune(r, second); r == utf8.RuneError {
		d.at = afterFirst
	}
	return r, nil
}

// codeUnit takes prefix and four hexadecimal digits, or nothing.
func (d *decoder) codeUnit(prefix string) (rune, bool) {
	rest, ok := strings.CutPrefix(d.text[d.at:], prefix)
	if !ok || len(rest) < 4 {
		return 0, false
	}
	n, err := strconv.ParseUint(rest[:4], 16, 16)
	if err != nil {
		return 0, false
	}
	d.at += len(prefix) + 4
	return rune(n), true
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
