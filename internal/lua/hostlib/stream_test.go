package hostlib_test

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

func FuzzFramesAreTheSameHoweverTheyArrive(f *testing.F) {
	f.Add("a\r\n\r\r\nb\r", "\r\n", uint8(0), false)
	f.Add("aabaab", "ab", uint8(1), true)
	f.Add("12345", "", uint8(2), true)
	f.Fuzz(func(t *testing.T, text, delimiter string, step uint8, messages bool) {
		if len(text) > 4096 {
			return
		}
		frame, want := hostlib.Frame{Delimiter: delimiter}, strings.Split(text, delimiter)
		if delimiter == "" {
			frame, want = hostlib.Frame{Size: 2}, nil
			for part := range slices.Chunk([]byte(text), 2) {
				want = append(want, string(part))
			}
		} else if want[len(want)-1] == "" {
			want = want[:len(want)-1]
		}
		var got []string
		s := &hostlib.Stream{Messages: messages}
		takeAll := func() error {
			for {
				part, err := s.Take(frame)
				if err != nil {
					return err
				}
				got = append(got, part)
			}
		}
		for part := range slices.Chunk([]byte(text), int(step)+1) {
			s.Deliver(t.Context(), part)
			equal(t, takeAll(), hostlib.ErrPending)
		}
		s.Finish(io.EOF)
		if err := takeAll(); !errors.Is(err, io.EOF) || !slices.Equal(got, want) {
			t.Fatalf("got %q and %v, want %q", got, err, want)
		}
	})
}

func TestMessagesStayWhole(t *testing.T) {
	s := &hostlib.Stream{Messages: true}
	for _, message := range []string{"one", "", "two", "three", "four"} {
		s.Deliver(t.Context(), []byte(message))
	}
	var got []string
	for _, size := range []int{0, 0, 4, 0, 0} {
		got = append(got, must(s.Take(hostlib.Frame{Size: size})))
	}
	equal(t, strings.Join(got, "|"), "one||twot|hree|four")
}
