package http

import (
	"net/url"
	"regexp"
	"strings"
)

var (
	percentEscape = regexp.MustCompile(`%[[:xdigit:]]{2}`)
	// escapeOrUnsafe finds each escape, and what may not stand in a path.
	escapeOrUnsafe = regexp.MustCompile("%[[:xdigit:]]{2}|[% \"<>\\\\^`{|}[:^ascii:]]")
	unsafeInQuery  = regexp.MustCompile(`[ [:^ascii:]]`)
)

// parseQuery returns the first value of each name, as a browser reads a query.
// url.ParseQuery drops a pair that holds ";" or a bare "%".
func parseQuery(query string) map[string]string {
	values := map[string]string{}
	for pair := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(pair, "=")
		name = unescape(name)
		if _, repeated := values[name]; !repeated && pair != "" {
			values[name] = unescape(value)
		}
	}
	return values
}

func unescape(text string) string {
	return percentEscape.ReplaceAllStringFunc(strings.ReplaceAll(text, "+", " "), func(escape string) string {
		plain, _ := url.PathUnescape(escape) // it is well formed
		return plain
	})
}

// EscapeURL escapes what cannot be sent as it is, and keeps the escapes that the URL has.
// net/url would send a query's spaces raw, and undo a "%2F" in a path that also has a space.
func EscapeURL(address string) string {
	path, query, hasQuery := strings.Cut(address, "?")
	path = escapeOrUnsafe.ReplaceAllStringFunc(path, func(part string) string {
		if percentEscape.MatchString(part) {
			return part
		}
		return url.PathEscape(part)
	})
	if !hasQuery {
		return path
	}
	return path + "?" + unsafeInQuery.ReplaceAllStringFunc(query, url.PathEscape)
}
