package lines

import (
	"context"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

// trickle gives its text in pieces of one size.
type trickle struct {
	*strings.Reader
	size int
}

func (s trickle) Read(_ context.Context, p []byte) (int, error) { return s.Reader.Read(p[:s.size]) }
func (trickle) Close() error                                    { return nil }

func FuzzLinesAreTheSameHoweverTheyArrive(f *testing.F) {
	f.Add(byteOrderMark+"a\r\n\nb\r", uint8(0))
	f.Add(byteOrderMark, uint8(1))
	f.Fuzz(func(t *testing.T, text string, step uint8) {
		if !utf8.ValidString(text[:min(len(text), 3)]) || len(text) > hostlib.MaxLine {
			return
		}
		var got, want []string
		for line := range strings.Lines(strings.TrimPrefix(text, byteOrderMark)) {
			want = append(want, strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"))
		}
		in := file{source: trickle{strings.NewReader(text), int(step) + 1}}
		for {
			line, ok, err := in.line()
			if ok {
				got = append(got, line)
			} else if err != nil || in.stream.Ended() || in.stream.Fill(t.Context(), in.source) != nil {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
