package http

import (
	"encoding/hex"
	"iter"
	"net/url"
	"regexp"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

var (
	percentEscape = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`%[[:xdigit:]]{2}`) })
	// escapeOrUnsafe finds each escape, and what may not stand in a path.
	escapeOrUnsafe = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile("%[[:xdigit:]]{2}|[% \"<>\\\\^`{|}[:^ascii:]]") })
	unsafeInQuery  = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`[ [:^ascii:]]`) })
)

// QueryPairs yields names and values as a browser reads them. url.ParseQuery drops a pair that holds ";" or a bare "%".
func QueryPairs(query string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for pair := range strings.SplitSeq(query, "&") {
			if name, value, _ := strings.Cut(pair, "="); pair != "" && !yield(unescape(name, ' '), unescape(value, ' ')) {
				return
			}
		}
	}
}

// CookiePairs yields the cookies of a header. net/http drops one that holds a quote or is not ASCII, though browsers send those.
func CookiePairs(header string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for pair := range strings.SplitSeq(header, ";") {
			name, value, found := strings.Cut(pair, "=")
			value = strings.TrimSpace(value)
			if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
				value = value[1 : len(value)-1]
			}
			if found && !yield(strings.TrimSpace(name), unescape(value, '+')) {
				return
			}
		}
	}
}

// unescape returns a copy of text, with plus for each "+" and the byte for each well-formed escape.
func unescape(text string, plus byte) string {
	var plain strings.Builder
	plain.Grow(len(text))
	for i := 0; i < len(text); i++ {
		c := [1]byte{text[i]}
		if c[0] == '+' {
			c[0] = plus
		} else if c[0] == '%' && i+2 < len(text) {
			n, _ := hex.Decode(c[:], []byte(text[i+1:i+3])) // it leaves c alone unless both are digits
			i += 2 * n
		}
		plain.WriteByte(c[0])
	}
	return plain.String()
}

// Escape returns text as one segment of a path, one name or value of a query, or the value of a cookie.
func Escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

func escape(L *lua.LState) int {
	text, ok := luavm.ExactText(L.Get(1))
	if !ok {
		luavm.ArgError(L, "luat.http.escape", 1, "a string or a number")
	}
	return luavm.Push(L, lua.LString(Escape(text)))
}

// Query returns a setting that is a table of names and values as the text of a query, sorted by name.
func Query(o luavm.OptionTable, setting string) string {
	values := url.Values{}
	o.Each(setting, "a table of names and values", func(key, value lua.LValue) {
		name, ok := key.(lua.LString)
		if !ok {
			o.RefusePart(setting, "a key of "+setting, key, "a name")
		}
		add := func(item lua.LValue) {
			text, ok := luavm.ExactText(item)
			if item.Type() == lua.LTBool {
				text = item.String()
			} else if !ok {
				o.RefusePart(setting, luaval.Path(setting, key), item, "a string, a number, a boolean or a list of them")
			}
			values.Add(string(name), text)
		}
		list, isTable := value.(*lua.LTable)
		if !isTable {
			add(value)
			return
		}
		luavm.Each(list, func(index, item lua.LValue) bool {
			if index.Type() != lua.LTNumber {
				item = list
			}
			add(item)
			return true
		})
	})
	return strings.ReplaceAll(values.Encode(), "+", "%20")
}

// EscapeURL escapes what cannot be sent as it is, and keeps the escapes that the URL has.
// net/url would send a query's spaces raw, and undo a "%2F" in a path that also has a space.
func EscapeURL(address string) string {
	path, query, hasQuery := strings.Cut(address, "?")
	path = escapeOrUnsafe().ReplaceAllStringFunc(path, func(part string) string {
		if percentEscape().MatchString(part) {
			return part
		}
		return url.PathEscape(part)
	})
	if !hasQuery {
		return path
	}
	return path + "?" + unsafeInQuery().ReplaceAllStringFunc(query, url.PathEscape)
}
