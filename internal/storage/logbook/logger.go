package logbook

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
)

var errStalled = errors.New("nobody reads it")

// Logger returns a logger that keeps its records, folds those that repeat, and passes them on to out.
func (b *Book) Logger(out *slog.Logger) *slog.Logger {
	h := &handler{book: b, out: out.Handler(), outlet: b.newOutlet("the console's log")}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.logger = h
	return slog.New(h)
}

// newOutlet returns an outlet whose losses are logged.
func (b *Book) newOutlet(stream string) *outlet {
	return &outlet{
		clock: b.clock,
		losing: func(cause error) {
			b.warn("dropping lines from "+stream+"; `luat-go logs` has them", slog.String("cause", cause.Error()))
		},
		lost: func(lines int) {
			b.warn("dropped lines from "+stream+"; `luat-go logs` has them", slog.Int("lines", lines))
		},
	}
}

// warn logs a line of the book's own. It waits for no reader.
func (b *Book) warn(message string, attr slog.Attr) {
	record := slog.NewRecord(b.clock.Now(), slog.LevelWarn, message, 0)
	record.AddAttrs(attr)
	entry, _ := (&handler{book: b}).entry(record)
	b.mu.Lock()
	b.add(entry)
	h := b.logger
	b.unlock()
	if ctx := context.Background(); h != nil && h.out.Enabled(ctx, record.Level) {
		h.outlet.post(&write{do: func() error { return h.out.Handle(ctx, record) }, size: entry.size()})
	}
}

type handler struct {
	book   *Book
	out    slog.Handler
	outlet *outlet
	attrs  []slog.Attr
}

func (*handler) Enabled(context.Context, slog.Level) bool { return true }

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &handler{h.book, h.out.WithAttrs(attrs), h.outlet, slices.Concat(h.attrs, attrs)}
}

func (h *handler) WithGroup(name string) slog.Handler {
	return &handler{h.book, h.out.WithGroup(name), h.outlet, h.attrs}
}

func (h *handler) Handle(ctx context.Context, record slog.Record) error {
	entry, size := h.entry(record)
	room := nodeBacklog
	if entry.Source == SourceApp {
		room = appBacklog
	}
	pass := func(record slog.Record) {
		if h.out.Enabled(ctx, record.Level) {
			record = h.book.secrets.Load().hideIn(record)
			h.outlet.put(&write{do: func() error { return h.out.Handle(ctx, record) }, size: size, lines: 1}, room)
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
	b.unlock()
	if fresh {
		pass(record)
	}
	return nil
}

// entry also returns about how many bytes the record holds, of which the entry may leave some out.
func (h *handler) entry(record slog.Record) (entry Entry, size int) {
	size = len(record.Message)
	entry = Entry{Time: h.book.clock.Now(), Level: strings.ToLower(record.Level.String()), Source: SourceNode, Message: h.book.kept(record.Message)}
	take := func(attr slog.Attr) bool {
		value := attr.Value.Resolve().String()
		size, value = size+len(attr.Key)+len(value), h.book.kept(value)
		switch {
		case attr.Key == "source" && value == SourceApp:
			entry.Source = SourceApp
		case attr.Key == "traceback":
			entry.Traceback = value
		case len(entry.Fields) < maxFields:
			if entry.Fields == nil {
				entry.Fields = map[string]string{}
			}
			entry.Fields[h.book.kept(attr.Key)] = value
		}
		return true
	}
	for _, attr := range h.attrs {
		take(attr)
	}
	record.Attrs(take)
	return entry, size
}
