package engine

import (
	"errors"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// FormatNumber writes n as C's "%.14g" does.
func FormatNumber(n lua.LNumber) string { return string(appendNumber(make([]byte, 0, 24), float64(n))) }

func appendNumber(text []byte, f float64) []byte {
	switch {
	case f == math.Trunc(f) && math.Abs(f) < 1e14 && f != 0:
		return strconv.AppendInt(text, int64(f), 10)
	case math.IsNaN(f) && math.Signbit(f):
		return append(text, "-nan"...)
	case math.IsNaN(f):
		return append(text, "nan"...)
	case math.IsInf(f, 1):
		return append(text, "inf"...)
	case math.IsInf(f, -1):
		return append(text, "-inf"...)
	}
	return strconv.AppendFloat(text, f, 'g', 14, 64)
}

// ParseNumber reads a decimal or hexadecimal number, with spaces around it.
func ParseNumber(s string) (lua.LNumber, bool) {
	if n, ok := parseShortDecimal(s); ok {
		return n, true
	}
	s = strings.Trim(s, " \t\n\v\f\r")
	// ParseFloat allocates its error, so ordinary words are refused before it.
	if s == "" || strings.IndexByte("0123456789+-.iInN", s[0]) < 0 || strings.Contains(s, "_") {
		return 0, false
	}
	if strings.ContainsAny(s, "xX") && !strings.ContainsAny(s, "pP") {
		s += "p0"
	}
	f, err := strconv.ParseFloat(s, 64)
	return lua.LNumber(f), err == nil || errors.Is(err, strconv.ErrRange)
}

// parseShortDecimal reads up to 15 digits with at most one point among them.
// Both sides of its division are exact, so the result is rounded correctly.
func parseShortDecimal(s string) (lua.LNumber, bool) {
	if s == "" || s == "." || len(s) > 15 {
		return 0, false
	}
	var digits, scale int64
	for _, c := range []byte(s) {
		switch {
		case c >= '0' && c <= '9':
			digits, scale = digits*10+int64(c-'0'), scale*10
		case c == '.' && scale == 0:
			scale = 1
		default:
			return 0, false
		}
	}
	return lua.LNumber(digits) / lua.LNumber(max(scale, 1)), true
}

// ToNumber returns a number, or the number that a string spells.
func ToNumber(v lua.LValue) (lua.LNumber, bool) {
	switch v := v.(type) {
	case lua.LNumber:
		return v, true
	case lua.LString:
		return ParseNumber(string(v))
	}
	return 0, false
}

// Text returns a string, or the text of a number.
func Text(v lua.LValue) (string, bool) {
	switch v := v.(type) {
	case lua.LString:
		return string(v), true
	case lua.LNumber:
		return FormatNumber(v), true
	}
	return "", false
}

// ToString returns what Lua's tostring makes of v. It raises an error if a
// __tostring metamethod does, or if that returns no text.
func ToString(L *lua.LState, v lua.LValue) string {
	if handler := Metamethod(L, v, "__tostring"); !isNil(handler) {
		v = Apply(L, handler, v)
		if !lua.LVCanConvToString(v) {
			Raisef(L, "'__tostring' must return a string")
		}
	}
	if s, ok := Text(v); ok {
		return s
	}
	return v.String()
}

// Pow is math.Pow, but exact for powers of ten, as C's is.
func Pow(x, y float64) float64 {
	if x == 10 && y == math.Trunc(y) && math.Abs(y) > 22 && math.Abs(y) < 400 {
		f, _ := strconv.ParseFloat("1e"+strconv.Itoa(int(y)), 64)
		return f
	}
	return math.Pow(x, y)
}
