package console

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/zone"
)

// LogLine is one record of a log.
type LogLine struct {
	Time  time.Time
	Level slog.Level
	// Node is left empty in a node's own log.
	Node      string
	Message   string
	Fields    []slog.Attr
	Traceback string
}

// Log writes a record on one line, without its empty fields, and its traceback indented below.
func (s Screen) Log(line LogLine) error {
	layout := "2006-01-02 15:04:05.000"
	if s.Terminal() && time.Since(line.Time).Abs() < 12*time.Hour {
		layout = "15:04:05.000"
	}
	row := Row{{Dim, line.Time.In(zone.Local()).Format(layout) + " "}, {levelStyle(line.Level), fmt.Sprintf("%-5s ", line.Level)}}
	if line.Node != "" {
		row = append(row, Span{Cyan, line.Node + " "})
	}
	row = append(row, Span{Text: strings.ReplaceAll(line.Message, "\t", "  ")})
	for _, field := range line.Fields {
		if value := field.Value.String(); value != "" {
			row = append(row, Span{Dim, " " + Word(field.Key) + "="}, Span{Text: Word(value)})
		}
	}
	text := s.render(row, 0) + "\n"
	if line.Traceback != "" {
		text += s.paint(Dim, Indent(line.Traceback, "    ")) + "\n"
	}
	_, err := io.WriteString(s, text)
	return err
}

func levelStyle(level slog.Level) Style {
	switch {
	case level >= slog.LevelError:
		return Red
	case level >= slog.LevelWarn:
		return Yellow
	case level >= slog.LevelInfo:
		return Green
	}
	return Dim
}

// NewTextHandler returns a handler that writes as Screen.Log does. An attribute called "traceback" is shown as the traceback.
func NewTextHandler(screen Screen, level slog.Level) slog.Handler {
	return textHandler{screen: screen, level: level, mu: new(sync.Mutex)}
}

// NewJSONHandler returns a handler that writes one JSON object a line.
func NewJSONHandler(w io.Writer, level slog.Level) slog.Handler {
	return slog.NewJSONHandler(jsonWriter{w}, &slog.HandlerOptions{Level: level})
}

type textHandler struct {
	screen Screen
	level  slog.Level
	mu     *sync.Mutex
	group  string
	base   LogLine
}

func (h textHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h textHandler) WithGroup(name string) slog.Handler {
	if name != "" {
		h.group += name + "."
	}
	return h
}

func (h textHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		h.base.add(h.group, attr)
	}
	h.base.Fields = slices.Clip(h.base.Fields)
	return h
}

func (h textHandler) Handle(_ context.Context, record slog.Record) error {
	line := h.base
	line.Time, line.Level, line.Message = record.Time, record.Level, record.Message
	for attr := range record.Attrs {
		line.add(h.group, attr)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.screen.Log(line)
}

func (l *LogLine) add(group string, attr slog.Attr) {
	switch value := attr.Value.Resolve(); {
	case value.Kind() == slog.KindGroup:
		if attr.Key != "" {
			group += attr.Key + "."
		}
		for _, member := range value.Group() {
			l.add(group, member)
		}
	case value.Kind() == slog.KindAny && value.Any() == nil:
	case attr.Key == "traceback":
		l.Traceback = value.String()
	default:
		l.Fields = append(l.Fields, slog.String(group+attr.Key, value.String()))
	}
}
