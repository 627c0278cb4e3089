package logbook

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func read(t *testing.T, b *Book, query Query) string {
	t.Helper()
	var lines []string
	if err := b.Read(context.Background(), query, func(entries []Entry) error {
		for _, e := range entries {
			lines = append(lines, fmt.Sprintf("%s:%s:%s:%d", e.Source, e.Level, e.Message, e.Count))
		}
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	return strings.Join(lines, " ")
}

func TestLinesSurviveARestartAndRepeatsAreFolded(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		var stdout, stderr bytes.Buffer
		b := Open(dir, nil)
		log, out := b.Logger(slog.New(slog.NewTextHandler(&stderr, nil))), b.Printer("stdout", &stdout)
		fmt.Fprint(out, "o")
		fmt.Fprint(out, "ld\r\n")
		time.Sleep(time.Hour)
		log.Debug("noise")
		log.Debug("detail", "source", "app")
		for range 120 {
			log.Error("boom", "traceback", "app.lua:1")
			time.Sleep(100 * time.Millisecond)
		}
		const all = "print:info:old:0 app:debug:detail:0 node:error:boom:120"
		if got := read(t, b, Query{}); got != all {
			t.Errorf("got %s", got)
		}
		b.Close()
		if lines := strings.Count(stderr.String(), "\n"); lines != 4 || stdout.String() != "old\r\n" {
			t.Errorf("passed on %q and %q", &stdout, &stderr)
		}

		b = Open(dir, nil)
		for query, want := range map[Query]string{
			{}:                                  all,
			{Since: time.Minute, Level: "info"}: "node:error:boom:120",
			{Tail: 1}:                           "node:error:boom:120",
		} {
			if got := read(t, b, query); got != want {
				t.Errorf("%+v: got %s", query, got)
			}
		}
	})
}

func TestAFloodIsBoundedAndAStuckFollowerOnlyMissesLines(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		b := Open(dir, nil)
		defer b.Close()
		batches := make(chan []Entry)
		go func() {
			_ = b.Read(t.Context(), Query{Follow: true}, func(entries []Entry) error { batches <- entries; return nil })
		}()
		synctest.Wait()
		out := b.Printer("stdout", io.Discard)
		for i := range 10000 {
			fmt.Fprintf(out, "%01000d\n", i)
		}
		<-batches
		if got := <-batches; !strings.Contains(got[0].Message, "were skipped") || !strings.HasSuffix(got[len(got)-1].Message, "9999") {
			t.Errorf("the follower got %.60q first", got[0].Message)
		}
	})
	names, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, name := range names {
		if info, err := os.Stat(name); err != nil || info.Size() > fileSize+2*flushSize || len(names) != 2 {
			t.Errorf("%s of %d files is too large: %v", name, len(names), err)
		}
	}
}

func TestTruncateKeepsWholeCharacters(t *testing.T) {
	for text, want := range map[string]string{"": "", "abcd": "abcd", "abcde": "abcd...", "abcé": "abc..."} {
		if got := Truncate(text, 4); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}
