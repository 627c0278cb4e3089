package json

import (
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// MaxExact is the size up to which a double holds every whole number. Past it a whole number reaches Lua as a string
// of its digits. That goes for the few that a double does hold too, so that all ids of one length have one type.
const MaxExact = 1 << 53

// Number returns the value of a JSON number, or false if it is too large for a double.
func Number(text string) (lua.LValue, bool) {
	f, err := strconv.ParseFloat(text, 64)
	if digits := strings.TrimPrefix(text, "-"); math.Abs(f) >= MaxExact && strings.Trim(digits, "0123456789") == "" {
		if size, err := strconv.ParseUint(digits, 10, 64); err != nil || size > MaxExact {
			return lua.LString(text), true
		}
	}
	return lua.LNumber(f), err == nil
}

// appendNumber writes a whole number below 1e21 exactly, and any other with the fewest digits that read back as f.
func appendNumber(out []byte, f float64) []byte {
	switch size := math.Abs(f); {
	case size < MaxExact && f == math.Trunc(f):
		return strconv.AppendInt(out, int64(f), 10)
	case size < 1e-6 || size >= 1e21:
		return strconv.AppendFloat(out, f, 'e', -1, 64)
	case size >= MaxExact:
		return strconv.AppendFloat(out, f, 'f', 0, 64)
	}
	return strconv.AppendFloat(out, f, 'f', -1, 64)
}
