package faults

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"
)

const maxViolations = 5

// transcript is what happened to one fleet, in the order of simulated time.
type transcript struct {
	began time.Time

	mu     sync.Mutex
	lines  []string
	broken []string
}

func (s *transcript) note(format string, args ...any) {
	line := fmt.Sprintf("%8.3fs  ", time.Since(s.began).Seconds()) + fmt.Sprintf(format, args...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lines = append(s.lines, line)
}

// violate records that the named promise was broken.
func (s *transcript) violate(promise, format string, args ...any) {
	text := "broken promise (" + promise + "): " + fmt.Sprintf(format, args...)
	s.mu.Lock()
	more := len(s.broken) < maxViolations
	if more {
		s.broken = append(s.broken, text)
	}
	s.mu.Unlock()
	if more {
		s.note("!! %s", promise)
	}
}

func (s *transcript) violations() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.broken)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Join(s.lines, "\n")
}

// nodeLog gives a node's log to the audit, since that is where a node reports a loss.
type nodeLog struct {
	audit *audit
	node  string
}

func (h nodeLog) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h nodeLog) WithAttrs([]slog.Attr) slog.Handler { return h }
func (h nodeLog) WithGroup(string) slog.Handler      { return h }

func (h nodeLog) Handle(_ context.Context, record slog.Record) error {
	text := record.Message
	record.Attrs(func(attr slog.Attr) bool {
		if attr.Key != "traceback" {
			text += " " + attr.String()
		}
		return true
	})
	if *onlySeed != 0 {
		h.audit.story.note("    %s: %s", h.node, text)
	}
	h.audit.logged(h.node, text)
	return nil
}
