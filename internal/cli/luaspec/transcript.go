package luaspec

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	maxTranscript = 16 << 20
	entryCost     = 64
)

// transcript keeps the latest of what a test's nodes have printed and logged. It is safe for concurrent use.
type transcript struct {
	mu      sync.Mutex
	entries []entry
	size    int
	closed  bool
}

type entry struct {
	at      time.Duration
	who     string
	printed bool
	text    string
}

func (t *transcript) add(e entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return
	}
	t.entries, t.size = append(t.entries, e), t.size+len(e.text)+entryCost
	for t.size > maxTranscript && len(t.entries) > 1 {
		t.size -= len(t.entries[0].text) + entryCost
		t.entries[0], t.entries = entry{}, t.entries[1:]
	}
}

// close leaves out what the nodes say as they are shut down.
func (t *transcript) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
}

// of returns what one node has printed, or else what it has logged.
func (t *transcript) of(who string, printed bool) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var all strings.Builder
	for _, e := range t.entries {
		if e.who == who && e.printed == printed {
			all.WriteString(e.text)
		}
	}
	return all.String()
}

func (t *transcript) lines() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	lines := []string{}
	for _, e := range t.entries {
		for line := range strings.Lines(e.text) {
			lines = append(lines, fmt.Sprintf("%7.3fs %s: %s", e.at.Seconds(), e.who, strings.TrimSuffix(line, "\n")))
		}
	}
	return lines
}

// recorder is one node's part in a transcript.
type recorder struct {
	transcript *transcript
	who        string
	began      time.Time
	attrs      []slog.Attr
}

func (t *transcript) printer(who string, began time.Time) io.Writer {
	return recorder{transcript: t, who: who, began: began}
}

func (t *transcript) logger(who string, began time.Time) *slog.Logger {
	return slog.New(recorder{transcript: t, who: who, began: began})
}

func (v recorder) Write(text []byte) (int, error) {
	v.transcript.add(entry{time.Since(v.began), v.who, true, string(text)})
	return len(text), nil
}

func (recorder) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (v recorder) WithGroup(string) slog.Handler { return v }

func (v recorder) WithAttrs(attrs []slog.Attr) slog.Handler {
	v.attrs = slices.Concat(v.attrs, attrs)
	return v
}

func (v recorder) Handle(_ context.Context, r slog.Record) error {
	if strings.HasPrefix(r.Message, "no other node is in reach") {
		return nil // its advice on mDNS and --peer would mislead here
	}
	line, traceback := strings.ToLower(r.Level.String())+" "+r.Message, ""
	r = r.Clone()
	r.AddAttrs(v.attrs...)
	for attr := range r.Attrs {
		if value := attr.Value.String(); attr.Key == "traceback" && value != "" {
			traceback = value + "\n"
		} else if attr.Key != "source" && value != "" {
			line += " " + attr.Key + "=" + value
		}
	}
	v.transcript.add(entry{time.Since(v.began), v.who, false, line + "\n" + traceback})
	return nil
}
