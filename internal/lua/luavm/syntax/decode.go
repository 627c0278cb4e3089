package syntax

import (
	"bytes"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns a source file as plain text with LF line ends, no byte order
// mark and an empty line for a shebang. UTF-16 with a byte order mark becomes
// UTF-8; other bytes stay as they are, since Lua's strings may hold any.
func Decode(name string, raw []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	// Only the start is searched, since a string further on may hold a zero byte.
	if err != nil || bytes.IndexByte(text[:min(len(text), 4096)], 0) >= 0 {
		return nil, &Error{File: name, Message: "this is not text, since it has zero bytes: it may be bytecode, other binary data, " +
			"UTF-32, or UTF-16 without a byte order mark; save the Lua source as plain text in UTF-8"}
	}
	text = unixLines(bytes.TrimLeft(text, "\ufeff")) // some editors add a second mark
	if bytes.HasPrefix(text, []byte("#")) {
		line, _, _ := bytes.Cut(text, []byte("\n"))
		text = text[len(line):]
	}
	return text, nil
}

// unixLines counts line ends as Lua does: CR, LF, CRLF and LFCR are one each.
func unixLines(text []byte) []byte {
	if bytes.IndexByte(text, '\r') < 0 {
		return text
	}
	out := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '\r' || c == '\n' {
			if i+1 < len(text) && text[i+1] == '\r'+'\n'-c {
				i++
			}
			c = '\n'
		}
		out = append(out, c)
	}
	return out
}
