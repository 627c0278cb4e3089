package console

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/mattn/go-runewidth"
	"golang.org/x/term"
)

// Style is how text looks where there is colour.
type Style string

// The styles.
const (
	Plain  Style = ""
	Bold   Style = "1"
	Dim    Style = "2"
	Red    Style = "31"
	Green  Style = "32"
	Yellow Style = "33"
	Cyan   Style = "36"
)

// Span is text in one style. The text may come from anywhere: it is escaped when it is shown.
type Span struct {
	Style Style
	Text  string
}

// Row is one line of spans.
type Row []Span

// Text returns a row of one span.
func Text(style Style, format string, args ...any) Row {
	return Row{{style, fmt.Sprintf(format, args...)}}
}

// Screen is a writer, and what it can show.
type Screen struct {
	io.Writer
	// Size returns the columns and lines of a terminal. It is nil for anything else.
	Size   func() (width, height int)
	Colour bool
}

// Open finds out whether w is a terminal, and whether the user wants colour there.
func Open(w io.Writer) Screen {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" || !IsTerminal(file) || !enableEscapes(file) {
		return Screen{Writer: w}
	}
	return Screen{Writer: w, Colour: os.Getenv("NO_COLOR") == "", Size: func() (int, int) {
		if width, height, err := term.GetSize(int(file.Fd())); err == nil && width > 0 && height > 0 {
			return width, height
		}
		return 80, 24
	}}
}

// IsTerminal reports whether file is a terminal.
func IsTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// Terminal reports whether the screen can be redrawn.
func (s Screen) Terminal() bool { return s.Size != nil }

// Print writes rows in one piece. A failure is dropped, as there is nowhere to report it.
func (s Screen) Print(rows ...Row) {
	var out strings.Builder
	for _, row := range rows {
		out.WriteString(s.render(row, 0) + "\n")
	}
	_, _ = io.WriteString(s, out.String())
}

// PrintBlock writes text that has several lines.
func (s Screen) PrintBlock(style Style, text string) {
	_, _ = io.WriteString(s, s.paint(style, Indent(text, ""))+"\n")
}

// render cuts the row to width, if that is positive.
func (s Screen) render(row Row, width int) string {
	var out strings.Builder
	left := width
	for _, span := range row {
		text := Line(span.Text)
		if width > 0 {
			if left <= 0 {
				break
			}
			text, left = runewidth.Truncate(text, left, "…"), left-runewidth.StringWidth(text)
		}
		out.WriteString(s.paint(span.Style, text))
	}
	return out.String()
}

func (s Screen) paint(style Style, text string) string {
	if !s.Colour || style == Plain || text == "" {
		return text
	}
	return "\x1b[" + string(style) + "m" + text + "\x1b[0m"
}
