package logbook

import (
	"cmp"
	"log/slog"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
)

// shortestSecret keeps a secret such as "1" from blanking out the whole log, and so from being read off it.
const shortestSecret = 4

// Secrets blanks out values in text that other machines may read. The zero value is ready, and safe for concurrent use.
type Secrets struct {
	mu       sync.Mutex
	forms    []string
	replacer atomic.Pointer[strings.Replacer]
}

// Add has a value hidden from now on: as it is, quoted, as part of a URL, and line by line.
func (s *Secrets) Add(value string) {
	quoted := strconv.Quote(value)
	forms := []string{value, quoted[1 : len(quoted)-1], url.QueryEscape(value), url.PathEscape(value)}
	for line := range strings.Lines(value) {
		forms = append(forms, strings.TrimSpace(line))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	known := len(s.forms)
	s.forms = append(s.forms, slices.DeleteFunc(forms, func(form string) bool { return len(form) < shortestSecret })...)
	// A replacer takes the first that matches, which must be the longest.
	slices.SortFunc(s.forms, func(a, b string) int { return cmp.Or(cmp.Compare(len(b), len(a)), cmp.Compare(a, b)) })
	s.forms = slices.Compact(s.forms)
	if len(s.forms) == known {
		return
	}
	var pairs []string
	for _, form := range s.forms {
		pairs = append(pairs, form, "[secret]")
	}
	s.replacer.Store(strings.NewReplacer(pairs...))
}

// Hide returns text without the values. A nil Secrets hides nothing.
func (s *Secrets) Hide(text string) string {
	if s == nil || s.replacer.Load() == nil {
		return text
	}
	return s.replacer.Load().Replace(text)
}

// hideIn returns a copy of record without the values. A field that holds none keeps its type.
func (s *Secrets) hideIn(record slog.Record) slog.Record {
	hidden := slog.NewRecord(record.Time, record.Level, s.Hide(record.Message), record.PC)
	record.Attrs(func(attr slog.Attr) bool {
		text := attr.Value.Resolve().String()
		if without := s.Hide(text); without != text {
			attr.Value = slog.StringValue(without)
		}
		hidden.AddAttrs(slog.Attr{Key: s.Hide(attr.Key), Value: attr.Value})
		return true
	})
	return hidden
}

// HideSecrets keeps secrets out of the entries that follow, and out of the records that Logger passes on,
// which a journal or a collector may store. What Printer passes on is the app's output, and stays as it is.
func (b *Book) HideSecrets(secrets *Secrets) { b.secrets.Store(secrets) }

// kept returns text as an entry holds it.
func (b *Book) kept(text string) string { return Truncate(b.secrets.Load().Hide(text), maxText) }
