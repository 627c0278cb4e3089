package stdlib

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// directive is one conversion of C's printf.
type directive struct {
	flags            string
	width, precision int // precision is -1 if absent
	verb             byte
}

func (lib *stringLib) format(L *lua.LState) int {
	template, out, args := checkString(L, 1), builder{L: L, m: lib.m}, L.GetTop()
	for n := 1; ; {
		plain, rest, found := strings.Cut(template, "%")
		out.add(plain)
		if !found {
			return push(L, out.result())
		}
		template, found = strings.CutPrefix(rest, "%")
		if found {
			out.add("%")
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
	rest = strings.TrimLeft(text, "-+ #0")
	d.flags = text[:len(text)-len(rest)]
	if len(d.flags) > 5 {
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

func (d directive) has(flag byte) bool { return strings.IndexByte(d.flags, flag) >= 0 }

func (d directive) write(out *builder, n int) {
	L := out.L
	switch d.verb {
	case 'd', 'i', 'u', 'o', 'x', 'X':
		out.add(d.integer(checkNumber(L, n)))
	case 'e', 'E', 'f', 'g', 'G':
		out.add(d.float(checkNumber(L, n)))
	case 'c':
		out.add(d.pad("", string([]byte{byte(checkInt(L, n))}), false))
	case 's':
		s := engine.ToString(L, L.Get(n))
		if d.precision >= 0 {
			s = s[:min(len(s), d.precision)]
		}
		out.add(d.pad("", s, false))
	case 'q':
		quote(out, checkString(L, n))
	default:
		fail(L, "invalid option '%%%c' to 'format'", d.verb)
	}
}

func (d directive) pad(prefix, body string, allowZeros bool) string {
	switch gap := d.width - len(prefix) - len(body); {
	case gap <= 0:
		return prefix + body
	case d.has('-'):
		return prefix + body + strings.Repeat(" ", gap)
	case d.has('0') && allowZeros:
		return prefix + strings.Repeat("0", gap) + body
	default:
		return strings.Repeat(" ", gap) + prefix + body
	}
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

func (d directive) integer(f float64) string {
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
	digits := strconv.FormatUint(bits, base)
	if bits == 0 && d.precision == 0 {
		digits = ""
	}
	digits = strings.Repeat("0", max(d.precision-len(digits), 0)) + digits
	if d.verb == 'o' && d.has('#') && !strings.HasPrefix(digits, "0") {
		digits = "0" + digits
	} else if d.verb == 'X' {
		digits = strings.ToUpper(digits)
	}
	return d.pad(prefix, digits, d.precision < 0)
}

func (d directive) float(f float64) string {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		body := engine.FormatNumber(lua.LNumber(math.Abs(f)))
		if d.verb < 'a' {
			body = strings.ToUpper(body)
		}
		return d.pad(d.sign(math.Signbit(f)), body, false)
	}
	if d.precision < 0 {
		d.precision = 6 // without one, Go's %g would write every digit
	}
	return fmt.Sprintf("%"+d.flags+"*.*"+string(d.verb), d.width, d.precision, f)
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
