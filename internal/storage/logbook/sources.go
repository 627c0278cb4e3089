package logbook

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
)

// Printer returns a writer that passes everything on to out, one write at a time, and keeps each line.
// A failure of out is not the app's: it is ignored.
func (b *Book) Printer(out io.Writer) io.Writer { return &printer{book: b, out: out} }

type printer struct {
	book *Book
	mu   sync.Mutex
	out  io.Writer
}

func (p *printer) Write(text []byte) (int, error) {
	b := p.book
	b.mu.Lock()
	for line := range bytes.Lines(text) {
		b.partial = append(b.partial, line[:min(len(line), maxText+1-len(b.partial))]...)
		if line[len(line)-1] == '\n' {
			b.addPrinted()
		}
	}
	b.mu.Unlock()
	if p.out != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		_, _ = p.out.Write(text)
	}
	return len(text), nil
}

func (b *Book) addPrinted() {
	b.add(Entry{Time: b.clock.Now(), Level: "info", Source: SourcePrint, Message: Truncate(strings.TrimRight(string(b.partial), "\r\n"), maxText)})
	b.partial = b.partial[:0]
}

// Logger returns a logger that keeps its records, folds those that repeat, and passes them on to out.
func (b *Book) Logger(out *slog.Logger) *slog.Logger {
	return slog.New(&handler{book: b, out: out.Handler()})
}

type handler struct {
	book  *Book
	out   slog.Handler
	attrs []slog.Attr
}

func (*handler) Enabled(context.Context, slog.Level) bool { return true }

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &handler{h.book, h.out.WithAttrs(attrs), slices.Concat(h.attrs, attrs)}
}

func (h *handler) WithGroup(name string) slog.Handler {
	return &handler{h.book, h.out.WithGroup(name), h.attrs}
}

func (h *handler) Handle(ctx context.Context, record slog.Record) error {
	entry := h.entry(record)
	pass := func(record slog.Record) {
		if h.out.Enabled(ctx, record.Level) {
			_ = h.out.Handle(ctx, record) // as slog itself does
		}
	}
	b, fresh := h.book, true
	b.mu.Lock()
	if record.Level >= slog.LevelWarn {
		kept := record.Clone()
		fresh = b.admit(entry, func(count int) { kept.AddAttrs(slog.Int("repeats", count)); pass(kept) })
	}
	// The node's own debugging would crowd out what the app says.
	if fresh && (record.Level >= slog.LevelInfo || entry.Source == SourceApp) {
		b.add(entry)
	}
	b.mu.Unlock()
	if fresh {
		pass(record)
	}
	return nil
}

func (h *handler) entry(record slog.Record) Entry {
	entry := Entry{Time: h.book.clock.Now(), Level: strings.ToLower(record.Level.String()), Source: SourceNode, Message: Truncate(record.Message, maxText)}
	take := func(attr slog.Attr) bool {
		value := Truncate(attr.Value.Resolve().String(), maxText)
		switch {
		case attr.Key == "source" && value == SourceApp:
			entry.Source = SourceApp
		case attr.Key == "traceback":
			entry.Traceback = value
		case len(entry.Fields) < maxFields:
			if entry.Fields == nil {
				entry.Fields = map[string]string{}
			}
			entry.Fields[Truncate(attr.Key, maxText)] = value
		}
		return true
	}
	for _, attr := range h.attrs {
		take(attr)
	}
	record.Attrs(take)
	return entry
}
