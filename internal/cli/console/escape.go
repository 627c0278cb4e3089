// Package console writes for people at a terminal: tables, live bars and log lines.
// Text from elsewhere stays text: it can neither move the cursor nor forge a line.
package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// isControl reports whether a terminal would act on r rather than show it.
func isControl(r rune) bool {
	return unicode.IsControl(r) || r >= utf8.RuneSelf && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Line returns text on one line, with control characters and stray bytes spelled out, as in \n and \x1b.
func Line(text string) string { return escape(text, "") }

// Block is Line that keeps line breaks and tabs.
func Block(text string) string { return escape(strings.ReplaceAll(text, "\r\n", "\n"), "\n\t") }

// Indent returns Block of text with prefix before each line, and no line break at the end.
func Indent(text, prefix string) string {
	text = strings.ReplaceAll(Block(strings.TrimRight(text, "\r\n")), "\n\t", "\n  ")
	return prefix + strings.ReplaceAll(text, "\n", "\n"+prefix)
}

func escape(text, kept string) string {
	var out strings.Builder
	out.Grow(len(text))
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 || isControl(r) && !strings.ContainsRune(kept, r) {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}

// Word returns text as it is if it reads as one word, and quoted otherwise.
func Word(text string) string {
	if text == "" || strings.ContainsAny(text, ` "=`) || Line(text) != text {
		return strconv.Quote(text)
	}
	return text
}

// WriteJSON writes value as one line of JSON.
func WriteJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(jsonWriter{w})
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// jsonWriter escapes the controls that JSON allows in a string. Each write must hold whole values.
type jsonWriter struct{ out io.Writer }

func (w jsonWriter) Write(text []byte) (int, error) {
	var safe bytes.Buffer
	safe.Grow(len(text))
	for _, r := range string(text) {
		if r > '~' && isControl(r) && utf16.RuneLen(r) == 1 {
			fmt.Fprintf(&safe, `\u%04x`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	if _, err := w.out.Write(safe.Bytes()); err != nil {
		return 0, err
	}
	return len(text), nil
}
