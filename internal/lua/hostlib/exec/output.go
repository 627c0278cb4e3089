package exec

import (
	"bytes"
	"io"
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
	hostlib.Buffer
	full func()
}

func (c *capture) Write(p []byte) (int, error) {
	if c.Len()+len(p) > maxOutput {
		c.full()
		return 0, io.ErrShortWrite
	}
	c.Add(p)
	return len(p), nil
}

// lineLogger logs each line that a program writes. CR ends a line too, as in a progress bar.
type lineLogger struct {
	buffer  hostlib.Buffer
	logger  *slog.Logger
	program string
}

func (l *lineLogger) Write(p []byte) (int, error) {
	l.buffer.Add(bytes.ReplaceAll(p, []byte("\r"), []byte("\n")))
	for {
		switch i := l.buffer.Index("\n"); {
		case i >= 0:
			l.log(l.buffer.Take(i + 1)[:i])
		case l.buffer.Len() >= maxLogLine:
			l.flush()
		default:
			return len(p), nil
		}
	}
}

func (l *lineLogger) flush() { l.log(l.buffer.Take(maxLogLine)) }

func (l *lineLogger) log(line string) {
	for ; line != ""; line = line[min(len(line), maxLogLine):] {
		l.logger.Info(line[:min(len(line), maxLogLine)], "source", "app", "program", l.program)
	}
}
