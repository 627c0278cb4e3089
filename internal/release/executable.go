package release

import (
	"bytes"
	"slices"
)

// programStarts are the first bytes of a script, of an ELF file, and of a Mach-O file for one processor or several.
var programStarts = []string{"#!", "\x7fELF", "\xcf\xfa\xed\xfe", "\xca\xfe\xba\xbe"}

// isProgram goes by a file's first bytes, because Windows and an embed.FS have no executable bit.
// It does so on every system, so that the same files make the same release everywhere.
func isProgram(head []byte) bool {
	return slices.ContainsFunc(programStarts, func(start string) bool { return bytes.HasPrefix(head, []byte(start)) })
}

const byteOrderMark = "\ufeff"

// isWindowsScript reports whether head starts a script that Unix cannot run, for its byte order mark or the CRLF after its first line.
func isWindowsScript(head []byte) bool {
	line, _, _ := bytes.Cut(head, []byte("\n"))
	return bytes.HasPrefix(line, []byte(byteOrderMark+"#!")) || bytes.HasPrefix(line, []byte("#!")) && bytes.HasSuffix(line, []byte("\r"))
}

func unixScript(text []byte) []byte {
	return bytes.ReplaceAll(bytes.TrimPrefix(text, []byte(byteOrderMark)), []byte("\r\n"), []byte("\n"))
}
