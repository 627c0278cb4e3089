package exec

import (
	"bytes"
	"log/slog"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

const (
	maxOutput = 16 << 20
	// maxLogLine is the length at which a line of stderr is logged in parts.
	maxLogLine = 16 << 10
)

// capture keeps a program's output, and calls full if there is too much.
type capture struct {
	hostlib.Stream
	full func()
}

func (c *capture) Write(p []byte) (int, error) {
	n, err := c.Stream.Write(p)
	if err != nil {
		c.full()
	}
	return n, err
}

// lineLogger logs each line that a program writes. CR ends a line too, as in a progress bar.
type lineLogger struct {
	stream  hostlib.Stream
	logger  *slog.Logger
	program string
}

func (l *lineLogger) Write(p []byte) (int, error) {
	n, err := l.stream.Write(bytes.ReplaceAll(p, []byte("\r"), []byte("\n")))
	for {
		line, ok, _ := l.stream.Until('\n')
		if !ok && len(l.stream.Unread()) < maxLogLine {
			return n, err
		} else if !ok {
			line = l.stream.Take(maxLogLine)
		}
		l.log(line)
	}
}

func (l *lineLogger) flush() { l.log(l.stream.Take(maxLogLine)) }

func (l *lineLogger) log(line string) {
	for ; line != ""; line = line[min(len(line), maxLogLine):] {
		l.logger.Info(line[:min(len(line), maxLogLine)], "source", "app", "program", l.program)
	}
}
