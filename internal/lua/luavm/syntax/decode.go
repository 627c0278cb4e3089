package syntax

import (
	"bytes"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\xef\xbb\xbf"

// Decode returns a source file as plain text with LF line ends, no byte order
// mark and an empty line for a shebang. UTF-16 and UTF-32 become UTF-8; other
// bytes stay as they are, since Lua's strings may hold any.
func Decode(name string, raw []byte) ([]byte, error) {
	refuse := func(why string) ([]byte, error) { return nil, &Error{File: name, Message: why} }
	if bytes.HasPrefix(raw, []byte("\x1bLua")) || bytes.HasPrefix(raw, []byte("\x1bLJ")) {
		return refuse("this is compiled Lua bytecode; use the source file that it was made from")
	}
	if bytes.HasPrefix(raw, []byte(`{\rtf`)) {
		return refuse("this is a rich text (RTF) document; save it as plain text")
	}
	text, whole := narrow(raw)
	head := text[:min(len(text), 4096)]
	if bytes.IndexByte(head, 0) >= 0 || mostlyControls(head) {
		return refuse("this is binary data, not Lua source; save the program as plain text (UTF-8)")
	}
	if !whole {
		return refuse("this UTF-16 or UTF-32 text ends in the middle of a character; save it again as UTF-8")
	}
	for bytes.HasPrefix(text, []byte(byteOrderMark)) {
		text = text[len(byteOrderMark):]
	}
	text = unixLines(text)
	if bytes.HasPrefix(text, []byte("#")) {
		line, _, _ := bytes.Cut(text, []byte("\n"))
		text = text[len(line):]
	}
	return text, nil
}

func mostlyControls(head []byte) bool {
	controls := 0
	for _, c := range head {
		if c < ' ' && !isSpace(c) && c != 0x1b {
			controls++
		}
	}
	return controls > 2 && controls > len(head)/16
}

// narrow converts wide text to UTF-8. Without a byte order mark it relies on
// Lua source starting with an ASCII character.
func narrow(raw []byte) (text []byte, whole bool) {
	starts := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	encoding, width := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	switch {
	case len(raw) < 2:
		return raw, true
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		encoding, width = utf32.UTF32(utf32.BigEndian, utf32.UseBOM), 4
	case starts("\xfe\xff"), raw[0] == 0 && isText(raw[1]):
		encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), raw[1] == 0 && isText(raw[0]):
	default:
		return raw, true
	}
	text, err := encoding.NewDecoder().Bytes(raw)
	return text, err == nil && len(raw)%width == 0
}

func isText(c byte) bool { return isSpace(c) || c > ' ' && c < 0x7f }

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
