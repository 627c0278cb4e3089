package syntax

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// hint explains the mistake at the current token, if it is a habit from a
// later Lua or another language.
func (p *parser) hint() string {
	const dialect = "; this is Lua 5.1, which has no "
	t, before := p.tok, p.prev
	rest, joined := p.src[t.start:], p.src[t.start:]
	if before.end == t.start {
		joined = p.src[before.start:]
	}
	at := func(symbols ...string) bool {
		for _, symbol := range symbols {
			if strings.HasPrefix(rest, symbol) || strings.HasPrefix(joined, symbol) {
				return true
			}
		}
		return false
	}
	r, _ := utf8.DecodeRuneInString(rest)
	switch {
	case t.kind == endToken:
		return ""
	case at("<<<<<<<", "=======", ">>>>>>>"):
		return "; this looks like an unresolved merge conflict"
	case at(`{\rtf`):
		return "; the file is rich text: save it as plain text"
	case at("//") && before.kind == "/":
		return dialect + "// operator: write math.floor(a / b), or -- for a comment"
	case at("//", "/*"):
		return "; a comment starts with --"
	case at("!="):
		return "; write ~= for 'not equal'"
	case at("&&", "||", "!"):
		return "; write 'and', 'or' and 'not'"
	case at("+=", "-=", "*=", "/=", "..=", "++"):
		return "; Lua has no compound assignment: write x = x + 1"
	case at("&", "|", "<<", ">>") || t.kind == "~":
		return dialect + "bitwise operators: use band, bor, bxor, bnot, lshift and rshift from require \"bit\""
	case t.kind == "::":
		return "; a label stands between statements, and not after return or break: write `do return end`"
	case t.kind == "<" && regexp.MustCompile(`^<\s*(const|close)\s*>`).MatchString(rest):
		return dialect + "<const> or <close>: remove it"
	case before.kind == nameToken && before.text == "continue":
		return "; Lua has no continue: write `goto continue`, and `::continue::` at the end of the loop"
	case t.kind == stringToken || r >= ' ' && r <= '~':
		return ""
	case r == utf8.RuneError:
		return "; the file is not UTF-8 here, and names must be ASCII"
	case unicode.In(r, unicode.Pi, unicode.Pf):
		return "; this is a typographic quote: write \" or '"
	case unicode.IsSpace(r) || !unicode.IsGraphic(r):
		return fmt.Sprintf("; this is the invisible character %U: delete it", r)
	}
	return "; outside strings and comments, Lua allows only ASCII"
}
