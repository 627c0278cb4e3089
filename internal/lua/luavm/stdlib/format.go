package stdlib

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// directive is one conversion of C's printf.
type directive struct {
	flags            uint32 // see flagBit
	width, precision int    // precision is -1 if absent
	verb             byte
}

func (lib *stringLib) format(L *lua.LState) int {
	template, out, args := checkString(L, 1), builder{L: L, m: lib.m}, L.GetTop()
	for n := 1; ; {
		at := strings.IndexByte(template, '%')
		if at < 0 {
			out.add(template)
			return push(L, out.result())
		}
		out.add(template[:at])
		rest := template[at+1:]
		if strings.HasPrefix(rest, "%") {
			out.add("%")
			template = rest[1:]
			continue
		}
		n++
		if n > args {
			argError(L, n, "no value")
		}
		var d directive
		d, template = parseDirective(L, rest)
		d.write(&out, n)
	}
}

func parseDirective(L *lua.LState, text string) (d directive, rest string) {
	for rest = text; rest != "" && flagBit(rest[0]) != 0; rest = rest[1:] {
		d.flags |= flagBit(rest[0])
	}
	if len(text)-len(rest) > 5 {
		fail(L, "invalid format (repeated flags)")
	}
	number := func() (n int) {
		for digits := 1; rest != "" && rest[0] >= '0' && rest[0] <= '9'; digits++ {
			if digits > 2 {
				fail(L, "invalid format (width or precision too long)")
			}
			n, rest = n*10+int(rest[0]-'0'), rest[1:]
		}
		return n
	}
	d.width, d.precision = number(), -1
	if strings.HasPrefix(rest, ".") {
		rest = rest[1:]
		d.precision = number()
	}
	if rest == "" {
		fail(L, "invalid option '%%' to 'format'")
	}
	d.verb = rest[0]
	return d, rest[1:]
}

// flagBit returns a bit of its own for each flag, and 0 for any other byte.
func flagBit(c byte) uint32 {
	const all = 1<<('-'-' ') | 1<<('+'-' ') | 1<<('#'-' ') | 1<<('0'-' ') | 1
	return 1 << (c - ' ') & all
}

func (d directive) has(flag byte) bool { return d.flags&flagBit(flag) != 0 }

func (d directive) write(out *builder, n int) {
	L := out.L
	switch d.verb {
	case 'd', 'i', 'u', 'o', 'x', 'X':
		d.integer(out, checkNumber(L, n))
	case 'e', 'E', 'f', 'g', 'G':
		d.float(out, checkNumber(L, n))
	case 'c':
		d.pad(out, "", 0, string([]byte{byte(checkInt(L, n))}))
	case 's':
		s := engine.ToString(L, L.Get(n))
		if d.precision >= 0 {
			s = s[:min(len(s), d.precision)]
		}
		d.pad(out, "", 0, s)
	case 'q':
		quote(out, checkString(L, n))
	default:
		fail(L, "invalid option '%%%c' to 'format'", d.verb)
	}
}

// pad writes the prefix, zeros and the body, with spaces up to the width.
func (d directive) pad(out *builder, prefix string, zeros int, body string) {
	gap := d.width - len(prefix) - zeros - len(body)
	if gap > 0 && !d.has('-') {
		out.repeat(' ', gap)
	}
	if prefix != "" || zeros > 0 {
		out.add(prefix)
		out.repeat('0', zeros)
	}
	out.add(body)
	if gap > 0 && d.has('-') {
		out.repeat(' ', gap)
	}
}

// fill returns the zeros that the 0 flag puts before a number of that length.
func (d directive) fill(length int) int {
	if d.has('0') && !d.has('-') {
		return max(d.width-length, 0)
	}
	return 0
}

func (d directive) sign(negative bool) string {
	switch {
	case negative:
		return "-"
	case d.has('+'):
		return "+"
	case d.has(' '):
		return " "
	}
	return ""
}

func (d directive) integer(out *builder, f float64) {
	// Out of range, each processor converts differently; this is what x86-64 gives.
	bits, prefix, base := uint64(1<<63), "", 10
	if math.Abs(f) < 1<<63 {
		bits = uint64(int64(f))
	}
	if d.verb == 'd' || d.verb == 'i' {
		prefix = d.sign(int64(bits) < 0)
		if prefix == "-" {
			bits = -bits
		}
	} else if f >= 1<<64 {
		bits = 0
	} else if f >= 1<<63 {
		bits = uint64(f)
	}
	switch d.verb {
	case 'o':
		base = 8
	case 'x', 'X':
		base = 16
		if d.has('#') && bits != 0 {
			prefix = "0" + string(d.verb)
		}
	}
	digits := make([]byte, 0, 24)
	if bits != 0 || d.precision != 0 {
		digits = strconv.AppendUint(digits, bits, base)
	}
	zeros := max(d.precision-len(digits), 0)
	if d.precision < 0 {
		zeros = d.fill(len(prefix) + len(digits))
	}
	if d.verb == 'o' && d.has('#') && (bits != 0 || len(digits) == 0) {
		zeros = max(zeros, 1)
	} else if d.verb == 'X' {
		digits = bytes.ToUpper(digits)
	}
	d.pad(out, prefix, zeros, string(digits))
}

func (d directive) float(out *builder, f float64) {
	sign, f := d.sign(math.Signbit(f)), math.Abs(f)
	if math.IsNaN(f) || math.IsInf(f, 0) {
		body := engine.FormatNumber(lua.LNumber(f))
		if d.verb < 'a' {
			body = strings.ToUpper(body)
		}
		d.pad(out, sign, 0, body)
		return
	}
	if d.precision < 0 {
		d.precision = 6
	}
	var digits []byte
	if d.has('#') {
		digits = fmt.Appendf(nil, "%#.*"+string(d.verb), d.precision, f)
	} else {
		digits = strconv.AppendFloat(make([]byte, 0, 32), f, d.verb, d.precision, 64)
	}
	d.pad(out, sign, d.fill(len(sign)+len(digits)), string(digits))
}

func quote(out *builder, s string) {
	const special = "\"\\\n\r\x00"
	escapes := [len(special)]string{`\"`, `\\`, "\\\n", `\r`, `\000`}
	out.add(`"`)
	for i := strings.IndexAny(s, special); i >= 0; i = strings.IndexAny(s, special) {
		out.m.Poll()
		out.add(s[:i])
		out.add(escapes[strings.IndexByte(special, s[i])])
		s = s[i+1:]
	}
	out.add(s)
	out.add(`"`)
}
