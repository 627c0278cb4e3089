package console

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

type writes []string

func (w *writes) Write(p []byte) (int, error) { *w = append(*w, string(p)); return len(p), nil }

func TestABatchKeepsOrderAndHoldsNothingBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got writes
		out := NewBatch(&got)
		for i, to := range []io.Writer{out, out, out.Before(&got), out} {
			_, _ = to.Write([]byte{'a' + byte(i)})
		}
		time.Sleep(time.Second)
		synctest.Wait()
		if text := strings.Join(got, " "); text != "ab c d" {
			t.Errorf("got the writes %q", text)
		}
	})
}
