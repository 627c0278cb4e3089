package hostlib_test

import (
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

func TestNoFrameSpansAnInterruption(t *testing.T) {
	for _, c := range []struct {
		frame      hostlib.Frame
		sent, want string // each | in sent is an interruption
	}{
		{hostlib.Frame{Delimiter: "\r\n"}, "|a\r\nb\r\nc\r|\nd||e\r\n|f\r\n", "a b e f"},
		{hostlib.Frame{Size: 2}, "aab|c|dd|eef", "aa dd ee"},
		{hostlib.Frame{}, "a|", "a"},
	} {
		for _, eager := range []bool{false, true} {
			var s hostlib.Stream
			var got []string
			takeAll := func() {
				for frame, err := s.Take(c.frame); err == nil; frame, err = s.Take(c.frame) {
					got = append(got, frame)
				}
			}
			for part := range strings.SplitSeq(c.sent, "|") {
				s.Interrupt()
				s.Deliver(t.Context(), []byte(part))
				if eager {
					takeAll()
				}
			}
			takeAll()
			equal(t, strings.Join(got, " "), c.want)
		}
	}
}
