//go:build unix

package hostlib

import (
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

func TestAnEndedPipeClosesOnlyWhenItIsEmpty(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path, m := filepath.Join(t.TempDir(), "pipe"), NewReal(nil)
	m.pipes.linger = time.Millisecond
	defer m.Close()
	check(syscall.Mkfifo(path, 0o600))
	readToEnd := func(source Source, want string) {
		t.Helper()
		var stream Stream
		for !stream.Ended() {
			check(stream.Fill(t.Context(), source))
		}
		if got, _ := stream.Take(Frame{}); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	await := func(holds func() bool) {
		for done := false; !done; time.Sleep(time.Millisecond) {
			m.pipes.mu.Lock()
			done = holds()
			m.pipes.mu.Unlock()
		}
	}

	first, _, err := m.Open(path)
	check(err)
	check(os.WriteFile(path, []byte("a\n"), 0))
	readToEnd(first, "a\n")
	late, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(err)
	check(first.Close())
	_, err = io.WriteString(late, "b\n")
	check(err)
	check(late.Close())
	await(func() bool { return m.pipes.open[0].buffer.Len() > 0 })

	second, _, err := m.Open(path)
	check(err)
	readToEnd(second, "b\n")
	check(second.Close())
	await(func() bool { return len(m.pipes.open) == 0 })
}
