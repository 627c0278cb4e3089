package hostlib

import (
	"io"
	"log/slog"
	"strings"
)

// capture keeps a program's output, and calls full if there is too much.
type capture struct {
	text       strings.Builder
	full       func()
	overflowed bool
}

func (c *capture) Write(p []byte) (int, error) {
	if c.text.Len()+len(p) > maxOutput {
		c.overflowed = true
		c.full()
		return 0, io.ErrShortWrite
	}
	return c.text.Write(p)
}

// lineLogger logs each line that a program writes.
type lineLogger struct {
	logger  *slog.Logger
	program string
	line    []byte
}

func (l *lineLogger) Write(p []byte) (int, error) {
	for _, c := range p {
		if c == '\n' || c == '\r' {
			l.flush()
		} else if l.line = append(l.line, c); len(l.line) == maxLogText {
			l.flush()
		}
	}
	return len(p), nil
}

func (l *lineLogger) flush() {
	if len(l.line) > 0 {
		l.logger.Info(string(l.line), "source", "app", "program", l.program)
		l.line = l.line[:0]
	}
}
